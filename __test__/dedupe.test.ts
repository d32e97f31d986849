import * as fs from 'node:fs'
import { describe, expect, onTestFinished, test } from 'vitest'
import { AbortError, DedupeAbortError, type DedupeOptions, dedupe, dedupeSync, findDuplicates } from 'watchpoint'
import { needsMounts, withMounts } from './support/mounts.js'
import { cli, cliPath, needs, node, start } from './support/processes.js'
import { random, seeds } from './support/random.js'
import { tree } from './support/tree.js'

type Tree = ReturnType<typeof tree>
const group = (t: Tree, ...names: string[]): { paths: string[] } => ({ paths: names.map(t.at) })

function copies(): Tree {
  const t = tree({ 'dir/old': 'same', middle: 'same', new: 'same' })
  for (const [index, name] of ['dir/old', 'middle', 'new'].entries()) fs.utimesSync(t.at(name), index + 1, index + 1)
  return t
}

test.for([
  [undefined, 'dir/old'],
  ['newest', 'new'],
  ['shortestPath', 'new'],
  [({ paths }) => paths[1] as string, 'middle'],
] satisfies [DedupeOptions['keep'], string][])('keep %s', async ([keep, kept]) => {
  const t = copies()
  const groups = await findDuplicates(t.root)
  const planned = dedupeSync(groups, { action: 'remove', keep, dryRun: true })
  const changed = groups[0]?.paths.filter((path) => path !== t.at(kept)).map((path) => ({ path, kept: t.at(kept) }))
  expect([planned, t.list().length]).toStrictEqual([{ changed, skipped: [], freedBytes: 8 }, 4])
  expect(await dedupe(groups, { action: 'remove', keep })).toStrictEqual(planned)
  expect(t.list()).toEqual(['dir', kept])
})

test('all names of a copy become hard links, and a file with a name elsewhere frees nothing', async () => {
  const [t, outside] = [copies(), tree()]
  t.hardLink('middle', 'twin')
  fs.linkSync(t.at('new'), outside.at('f'))
  const groups = await findDuplicates(t.root)
  const planned = await dedupe(groups, { action: 'hardlink', dryRun: true })
  expect(await dedupe(groups, { action: 'hardlink' })).toStrictEqual(planned)
  expect([planned.freedBytes, t.stat('dir/old').nlink, t.list().length]).toEqual([4, 4, 5])
})

test('a wrong request changes nothing', async () => {
  const t = copies()
  const groups = await findDuplicates(t.root)
  await expect(dedupe(groups, {} as DedupeOptions)).rejects.toThrow('action must be one of')
  await expect(dedupe(groups, { action: 'remove', keep: () => t.at('other') })).rejects.toThrow("one of the group's")
  await expect(dedupe([...groups, null] as typeof groups, { action: 'remove' })).rejects.toThrow('each group must be')
  expect(t.list()).toHaveLength(4)
})

describe.for(['hardlink', 'remove'] as const)('%s', (action) => {
  const keep = ({ paths }: { paths: string[] }): string => paths[0] as string

  test('trusts no group', async (context) => {
    needs(context, 'Linux')
    const t = tree({ 'd/kept': 'same', other: 'diff', open: 'same', link: '-> d/kept', alias: '-> d' })
    const writer = fs.openSync(t.at('open'), 'r+')
    onTestFinished(() => fs.closeSync(writer))
    const before = t.list()
    const groups = [
      group(t, 'd/kept', 'd/kept', 'other', 'open', 'link', 'alias/kept', 'gone', 'd'),
      group(t, 'link', 'd/kept'),
      group(t, 'open', 'd/kept'),
    ]
    const { changed, skipped } = await dedupe(groups, { action, keep })
    const reasons = ['differs', 'writing', 'regular', 'another name', 'ENOENT', 'regular', 'to keep', 'writing']
    expect(skipped.map(({ reason }) => reason)).toEqual(reasons.map((word) => expect.stringContaining(word)))
    expect([changed, t.list(), t.stat('d/kept').nlink]).toEqual([[], before, 1])
  })

  test('groups that contradict each other leave a copy', async () => {
    const t = tree({ a: 'same', b: 'same' })
    const { changed } = await dedupe([group(t, 'a', 'b'), group(t, 'b', 'a')], { action, keep })
    expect([changed.length, t.read('a')]).toEqual([1, 'same'])
  })

  test.for(['rename,renameat,renameat2', 'unlink,unlinkat'])(
    'a kill at %s leaves the content',
    async (calls, context) => {
      needs(context, 'strace')
      const t = tree({ a: 'same', b: 'same' })
      const via = ['strace', '-fo', '/dev/null', '-e', `inject=${calls}:signal=KILL`]
      const data = { groups: [group(t, 'a', 'b')], action }
      const { signal } = await node(({ wp, groups, action }) => wp.dedupe(groups, { action }), data, { via }).ended
      expect([signal, new Set(t.list().map(t.read)), t.exists('a') || t.exists('b')]).toEqual([
        'SIGKILL',
        new Set(['same']),
        true,
      ])
      if (action === 'hardlink') expect([t.read('a'), t.read('b')]).toEqual(['same', 'same'])
    },
  )

  test('a write that comes between the comparison and the act is not lost', async (context) => {
    needs(context, 'strace')
    const t = tree({ a: 'same', b: 'same' })
    const calls = 'rename,renameat,renameat2'
    const via = ['strace', '-f', '-e', `trace=${calls}`, '-e', `inject=${calls}:delay_enter=2000000:when=1`]
    const data = { groups: [group(t, 'a', 'b')], action }
    const run = node(({ wp, groups, action }) => wp.dedupe(groups, { action }), data, { via })
    await run.says('rename')
    t.append('b', ' and more')
    await run.ended
    expect([t.read('a'), t.read('b'), t.list()]).toEqual(['same', 'same and more', ['a', 'b']])
  })
})

test('hardlink skips a file whose mode differs', async (context) => {
  needs(context, 'Unix')
  const t = tree({ a: 'same', b: 'same' })
  fs.chmodSync(t.at('b'), 0o600)
  const { skipped } = await dedupe([group(t, 'a', 'b')], { action: 'hardlink' })
  expect([skipped[0]?.reason, t.stat('a').nlink]).toEqual([expect.stringContaining('mode'), 1])
})

test('the one file is not removed for its own view', async (context) => {
  needsMounts(context, 'mergerfs')
  const t = tree({ 'disk/f': 'film', 'pool/': '' })
  const code = `import('watchpoint').then((wp) => wp.dedupe([{ paths: [process.argv[1] + '/pool/f', process.argv[1] + '/disk/f'] }], { action: 'remove' })).then((result) => console.log(result.skipped[0].reason))`
  const script = `mergerfs "$PWD/disk" pool; root=$PWD; cd "\${CLI%/*}"; "$NODE" -e "${code}" "$root"`
  expect([await withMounts(t.root, script), t.read('disk/f')]).toEqual([
    expect.stringContaining('another name'),
    'film',
  ])
})

test('reflink shares the blocks, and leaves each file its own', async (context) => {
  needsMounts(context, 'xfs', 'ext4')
  const output = await withMounts(
    tree().root,
    `disk xfs x; disk ext4 e; head -c 20000001 /dev/urandom >x/a; cp --reflink=never x/a x/b; chmod 600 x/b; cp x/? e
    watchpoint dupes x --reflink --yes --keep shortest-path; watchpoint dupes x | tail -1
    stat -c '%a %h' x/b; cmp x/a x/b; status watchpoint dupes e --reflink --yes`,
  )
  expect(output).toMatch(/freed 19.1 MiB\n1 group, 0 B wasted in total\n600 1\n.*has no reflinks\n.*\nexit 1\n$/)
})

test('dupes only says what it would do until --yes', async () => {
  const t = copies()
  const run = (...flags: string[]): Promise<{ code: number; stdout: string }> =>
    cli(['dupes', ...flags], { cwd: t.root }).ended
  expect([(await run('--remove')).stdout, t.list().length]).toEqual([
    expect.stringMatching(/^would remove middle .*--yes\n$/s),
    4,
  ])
  expect([(await run('--remove', '--hardlink', '--yes')).code, (await run('--yes')).code]).toEqual([2, 2])
  expect(JSON.parse((await run('--remove', '--keep', 'newest', '--yes', '--json')).stdout).freedBytes).toBe(8)
  expect(t.list()).toEqual(['dir', 'new'])
})

describe('an abort', () => {
  const PAIRS = 2000
  const pairs = () => tree(Object.fromEntries(Array.from({ length: 2 * PAIRS }, (_, at) => [at, `${at % PAIRS}`])))
  const gone = (t) => Array.from({ length: 2 * PAIRS }, (_, at) => t.at(`${at}`)).filter((path) => !fs.existsSync(path))
  const pathsOf = ({ changed }) => changed.map(({ path }) => path).sort()

  test.for([dedupe, dedupeSync])('of $name tells exactly which files are gone', async (run) => {
    const [t, controller] = [pairs(), new AbortController()]
    const groups = await findDuplicates(t.root)
    const onProgress = ({ filesDone }) => filesDone > 0 && controller.abort('enough')
    const call = async () => run(groups, { action: 'remove', signal: controller.signal, onProgress })
    const error = await call().catch((thrown) => thrown)
    expect(error).toBeInstanceOf(AbortError)
    expect(error).toMatchObject({ name: 'AbortError', cause: 'enough', result: { skipped: [] } })
    expect(error.result.changed.length).toBeGreaterThan(0)
    expect(pathsOf(error.result)).toEqual(gone(t).sort())
  })

  test('before the start has an empty result', async () => {
    const t = copies()
    const call = dedupe([group(t, 'middle', 'new')], { action: 'remove', signal: AbortSignal.abort() })
    await expect(call).rejects.toBeInstanceOf(DedupeAbortError)
    await expect(call).rejects.toMatchObject({ result: { changed: [], skipped: [], freedBytes: 0 } })
  })

  test('of the command prints the files that are gone', async (context) => {
    needs(context, 'Linux', 'strace')
    const t = pairs()
    // The signal comes with the tenth removal, and each later one is slow enough for it to arrive.
    const injections = ['-e', 'inject=/^unlink:signal=SIGTERM:when=10', '-e', 'inject=fsync:delay_exit=20000']
    const words = [cliPath, 'dupes', t.root, '--remove', '--yes', '--json', '--concurrency', '1']
    const command = start('strace', ['-f', '-o', '/dev/null', ...injections, process.execPath, ...words])
    expect(await command.ended).toMatchObject({ code: 143, stderr: '' })
    expect(gone(t).length).toBeLessThan(PAIRS)
    expect(pathsOf(command.json()[0])).toEqual(gone(t).sort())
  })
})

test.for(seeds(12))('with concurrent writes, no content is lost: seed %i', async (seed, context) => {
  needs(context, 'Linux')
  const dice = random(seed)
  const action = dice.pick(['hardlink', 'remove'] as const)
  const names = Array.from({ length: 40 }, (_, index) => `${index}`)
  // Without dedupe, this is what each file would hold.
  const expected = new Map(names.map((name) => [name, `${dice.below(5)}`.repeat(100_000)]))
  const t = tree(Object.fromEntries(expected))
  const groups = await findDuplicates(t.root)
  const kept = new Set(groups.map(({ paths }) => t.name(paths[0])))
  const unwritten = names.filter((name) => !kept.has(name))
  const running = dedupe(groups, { action, keep: ({ paths }) => paths[0] as string })
  for (let count = 0; count < 20; count++) {
    const [name] = unwritten.splice(dice.below(unwritten.length), 1) as [string]
    const content = `${name} `.repeat(100_000).slice(0, 100_000)
    // A write in place would rightly show in every name once they are linked, so there it replaces the file.
    if (action === 'remove' && dice.oneIn(2)) t.write(name, content)
    else {
      t.write('saving', content)
      t.move('saving', name)
    }
    expected.set(name, content)
    if (dice.oneIn(2)) await new Promise((resolve) => setTimeout(resolve))
  }
  await running
  const brief = (contents: Iterable<string>): Set<string> =>
    new Set([...contents].map((content) => content.slice(0, 8)))
  expect(brief(t.list().map(t.read))).toEqual(brief(expected.values()))
})
