import * as fs from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import {
  compare,
  type FsError,
  type LiveMirror,
  type MirrorResult,
  type WatchMirrorOptions,
  watchMirror,
} from 'watchpoint'
import { churn, rsyncWouldDo } from './support/churn.js'
import { needsMounts, withMounts } from './support/mounts.js'
import { cli, giveToNobody, inNode, MOUNTS, needs } from './support/processes.js'
import { random, seeds } from './support/random.js'
import { collect, tree } from './support/tree.js'

type Tree = ReturnType<typeof tree>

/** A ready mirror of S to D. Unless the options say otherwise, only `drain` ends its window. */
async function mirroring(t: Tree, options: WatchMirrorOptions = {}): Promise<{ live: LiveMirror; errors: string[] }> {
  const errors: string[] = []
  const onError = ({ code }: FsError): number => errors.push(code)
  const live = watchMirror(t.at('S'), t.at('D'), { delete: true, debounceMs: 60_000, onError, ...options })
  onTestFinished(() => live.close())
  await live.ready
  return { live, errors }
}

test.for(seeds(24))('after churn and drain, the mirror equals its source: seed %i', async (seed, context) => {
  needs(context, 'rsync')
  const [t, dice] = [tree({ 'S/anchor': '' }), random(seed)]
  const [hardLinks, isFiltered] = [dice.oneIn(4), dice.oneIn(4)]
  const change = (): void => churn(dice, t.at('S'), { hardLinks })
  for (let count = 0; count < 20; count++) change()
  const backend = dice.oneIn(5) ? 'poll' : 'auto'
  const options = {
    debounceMs: dice.pick([0, 3, 60_000]),
    backend,
    pollIntervalMs: 5,
    ignore: isFiltered ? '*.log' : [],
  } as const
  const { live } = await mirroring(t, options)
  for (let round = 0; round < 6; round++) {
    for (let count = dice.below(30); count >= 0; count--) {
      change()
      if (dice.oneIn(4)) await new Promise((resolve) => setTimeout(resolve, dice.below(4)))
    }
    await live.drain()
    expect(await compare(t.at('S'), t.at('D'), { by: 'content', ignore: options.ignore })).toEqual([])
    // A write through a name that is gone by the end of a window is one that a watcher may not see.
    if (!isFiltered && !hardLinks) expect(rsyncWouldDo(t.at('S'), t.at('D'))).toBe('')
  }
})

test.for(seeds(8))(
  'after churn and drain, it has just the files that include shows: seed %i',
  async (seed, context) => {
    needs(context, 'Unix')
    const [t, dice] = [tree({ 'S/anchor': '' }), random(seed)]
    const include = ({ type }: { type: string }): boolean => type === 'file'
    const { live } = await mirroring(t, { include, debounceMs: dice.pick([0, 60_000]) })
    const files = (root: string): string[] =>
      t.list(root).flatMap((name) => (t.stat(name).isFile() ? [`${name.slice(2)} ${t.read(name)}`] : []))
    for (let round = 0; round < 6; round++) {
      for (let count = 0; count < 20; count++) churn(dice, t.at('S'), { hardLinks: false })
      await live.drain()
      expect(files('D')).toEqual(files('S'))
    }
  },
)

test('a move is a rename, also with changes inside what moved', async () => {
  const t = tree({ 'S/d/kept': 'k', 'S/d/gone': '', 'S/d/out': 'o', 'S/f': 'f' })
  const { live } = await mirroring(t)
  const results: MirrorResult[] = []
  const loop = collect(live, results)
  const inodes = ['D/d/kept', 'D/d/out', 'D/f'].map((name) => t.stat(name).ino)
  t.move('S/d', 'S/e')
  t.remove('S/e/gone')
  t.move('S/e/out', 'S/out')
  t.mkdir('S/new')
  t.move('S/f', 'S/new/f')
  await live.drain()
  expect(['D/e/kept', 'D/out', 'D/new/f'].map((name) => t.stat(name).ino)).toEqual(inodes)
  expect(await compare(t.at('S'), t.at('D'))).toEqual([])
  await expect.poll(() => results.length).toBe(2)
  expect(results[1]).toMatchObject({ copied: ['e', 'e/kept', 'new', 'new/f', 'out'], bytes: 0 })
  await live.close()
  await loop
})

test('it follows without a loop or a drain, and sees a write that keeps size and mtime', async () => {
  const t = tree({ 'S/f': 'old' })
  fs.utimesSync(t.at('S/f'), 1, 1)
  await mirroring(t, { debounceMs: 5 })
  t.write('S/f', 'new')
  fs.utimesSync(t.at('S/f'), 1, 1)
  await expect.poll(() => t.read('D/f')).toBe('new')
})

test.for<[string, (t: Tree) => void, string]>([
  ['is renamed', (t) => t.move('S', 'away'), 'ENOENT'],
  ['is deleted', (t) => t.remove('S'), 'ENOENT'],
  ['is emptied', (t) => ['S/a', 'S/d'].forEach(t.remove), 'ERR_EMPTY_SOURCE'],
])('a source that %s deletes nothing, and is caught up with', async ([, vanish, code]) => {
  const t = tree({ 'S/a': '', 'S/d/b': '' })
  const { live, errors } = await mirroring(t)
  vanish(t)
  await live.drain()
  await live.drain()
  expect([t.list('D'), errors]).toEqual([['D/a', 'D/d', 'D/d/b'], [code]])
  t.write('S/back')
  await live.drain()
  expect(t.list('D')).toEqual(['D/back'])
})

test('a source that is unmounted deletes nothing', async (context) => {
  needs(context, 'user namespaces')
  const t = tree({ 'S/': '' })
  const errors = await inNode(
    async ({ wp, sh, root }) => {
      const errors: string[] = []
      sh('mount -t tmpfs none "$1/S"; mkdir "$1/S/d"; touch "$1/S/d/f"', root)
      const onError = ({ code }: FsError): number => errors.push(code)
      const live = wp.watchMirror(`${root}/S`, `${root}/D`, { delete: true, onError })
      await live.ready
      sh('umount -l "$1/S"', root)
      await live.drain().finally(() => live.close())
      return errors
    },
    { root: t.root },
    { via: MOUNTS },
  )
  expect([errors, t.list('D')]).toEqual([['ERR_EMPTY_SOURCE'], ['D/d', 'D/d/f']])
})

test('it waits for a missing source, and makes directories only for what include shows', async () => {
  const t = tree()
  const { live, errors } = await mirroring(t, { allowMissing: true, include: ({ name }) => name.endsWith('.ts') })
  t.add({ 'S/a/b/x.ts': '', 'S/c/y.js': '' })
  await live.drain()
  expect(t.list('D')).toEqual(['D/a', 'D/a/b', 'D/a/b/x.ts'])
  t.move('S/a', 'S/e')
  await live.drain()
  expect([t.list('D'), errors]).toEqual([['D/e', 'D/e/b', 'D/e/b/x.ts'], []])
  t.remove('S/e')
  await live.drain()
  expect(t.list('D')).toEqual([])
})

test('what cannot be read is not deleted, and arrives once it can', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'S/d/f': 'f', 'S/g': 'old' })
  giveToNobody(t)
  const seen = await inNode(
    async ({ wp, fs, root, becomeNobody }) => {
      becomeNobody()
      process.chdir(root)
      const live = wp.watchMirror('S', 'D', { delete: true, debounceMs: 60_000, onError() {} })
      const state = (): Promise<string> =>
        live.drain().then(() => fs.readFileSync('D/d/f', 'utf8') + fs.readFileSync('D/g', 'utf8'))
      await live.ready
      fs.writeFileSync('S/g', 'new')
      for (const name of ['S/d', 'S/g']) fs.chmodSync(name, 0)
      const before = await state()
      for (const name of ['S/d', 'S/g']) fs.chmodSync(name, 0o755)
      return [before, await state().finally(() => live.close())]
    },
    { root: t.root },
  )
  expect(seen).toEqual(['fold', 'fnew'])
})

test('what a .gitignore comes to hide stays, and a destination that was deleted is made anew', async () => {
  const t = tree({ 'S/build/out': '', 'S/f': '' })
  const { live } = await mirroring(t, { gitignore: true })
  t.write('S/.gitignore', 'build')
  await live.drain()
  await live.drain()
  expect(t.exists('D/build/out')).toBe(true)
  t.remove('D')
  await live.drain()
  expect(t.list('D')).toEqual(['D/.gitignore', 'D/f'])
})

test('a failure to start rejects ready and the loop, and a signal ends the loop', async () => {
  const t = tree({ 'S/f': '' })
  const refused = watchMirror(t.at('S'), t.at('S/D'))
  await expect(refused.ready).rejects.toMatchObject({ code: 'EINVAL' })
  await expect(collect(refused)).rejects.toMatchObject({ code: 'EINVAL' })
  const controller = new AbortController()
  for await (const { copied } of watchMirror(t.at('S'), t.at('D'), { signal: controller.signal })) {
    expect(copied).toEqual(['f'])
    controller.abort()
  }
})

test('a full destination ends it, and onError hears of that', async (context) => {
  needs(context, 'user namespaces')
  const t = tree({ 'S/f': '', 'D/': '' })
  const code = await inNode(
    async ({ wp, fs, sh, root }) => {
      sh('mount -t tmpfs -o size=1m none "$1/D"', root)
      return new Promise((resolve) => {
        const live = wp.watchMirror(`${root}/S`, `${root}/D`, { onError: (error: FsError) => resolve(error.code) })
        live.ready.then(() => fs.writeFileSync(`${root}/S/big`, Buffer.alloc(2 << 20, 1)))
      })
    },
    { root: t.root },
    { via: MOUNTS },
  )
  expect(code).toBe('ENOSPC')
})

test('on a disk that folds case, a new spelling loses nothing and a twin replaces nothing', async (context) => {
  needsMounts(context, 'exfat')
  const t = tree({ 'S/notes': 'one' })
  const output = await withMounts(
    t.root,
    `disk exfat usb; watchpoint mirror S usb/D --delete --watch >log 2>&1 &
    await() { until "$@" 2>/dev/null; do sleep 0.02; done; }
    await grep -q copied log; mv S/notes S/Notes; touch S/mark; await test -e usb/D/mark
    echo two >S/NOTES; await grep -q 'takes it for' log; ls usb/D; cat usb/D/notes`,
  )
  expect(output).toBe('Notes\nmark\none')
})

test('mirror --watch prints each change', async () => {
  const t = tree({ 'S/f': '' })
  const run = cli(['mirror', 'S', 'D', '--watch'], { cwd: t.root })
  await run.says('copied 1 entry')
  t.write('S/new')
  await run.says('copied  new\n')
})
