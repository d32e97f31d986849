import { execFileSync } from 'node:child_process'
import * as fs from 'node:fs'
import { describe, expect, test } from 'vitest'
import { Snapshot, SnapshotError, takeSnapshot, takeSnapshotSync, watch } from 'watchpoint'
import { giveToNobody, inNode, needs } from './support/processes.js'
import { files, listing, replay, tree, watching } from './support/tree.js'

test('a snapshot answers questions, also after saving and loading', async () => {
  const t = tree({ 'R/d/f': 'abc', 'R/skip': '' })
  const taken = await takeSnapshot(t.at('R'), { ignore: 'skip', hash: true })
  await taken.save(t.at('saved'))
  const { size, mtimeMs, mode } = t.stat('R/d/f')
  const inode = fs.statSync(t.at('R/d/f'), { bigint: true }).ino
  for (const snapshot of [taken, await Snapshot.load(t.at('saved'))]) {
    expect([snapshot.roots, snapshot.paths, snapshot.size]).toEqual([[t.at('R')], [t.at('R/d'), t.at('R/d/f')], 2])
    const hash = '6437b3ac38465133ffb63b75273a8db548c558465d79db03fd359c6cd5bd9d85'
    expect(snapshot.stat(t.at('R/d/f'))).toStrictEqual({ type: 'file', size, mtimeMs, mode, inode, hash })
    expect([snapshot.pathForInode(inode), snapshot.pathForInode(-inode), snapshot.stat(t.at('R'))]).toEqual([
      t.at('R/d/f'),
      undefined,
      undefined,
    ])
    expect(snapshot.diff(taken)).toEqual([])
  }
  expect(fs.readdirSync(t.root)).toEqual(['R', 'saved'])
})

test("diff follows the watcher's rules", async () => {
  const t = tree({ 'a/f': '', gone: '', edited: '1' })
  const before = takeSnapshotSync(t.root)
  t.move('a', 'z')
  t.add({ edited: '2', new: '' }).remove('gone')
  expect(t.lines(before.diff(await takeSnapshot(t.root)))).toEqual([
    'deleted gone',
    'modified edited',
    'created new',
    'moved a/ z/',
    'moved a/f z/f',
  ])
})

test('with hashes on both sides, content decides', async () => {
  const t = tree({ same: 'x', other: 'x' })
  const before = await takeSnapshot(t.root, { hash: true })
  t.add({ same: 'x', other: 'y' })
  expect(t.lines(before.diff(await takeSnapshot(t.root, { hash: true })))).toEqual(['modified other'])
  expect(t.lines(before.diff(await takeSnapshot(t.root)))).toEqual(['modified other', 'modified same'])
})

test('a failed save leaves nothing, and a missing root or file is ENOENT', async () => {
  const t = tree({ 'taken/f': '' })
  await expect((await takeSnapshot(t.root)).save(t.at('taken'))).rejects.toBeInstanceOf(SnapshotError)
  expect(t.list()).toEqual(['taken', 'taken/f'])
  await expect(takeSnapshot(t.at('no'))).rejects.toMatchObject({ name: 'SnapshotError', code: 'ENOENT' })
  await expect(Snapshot.load(t.at('no'))).rejects.toMatchObject({ name: 'SnapshotError', code: 'ENOENT' })
})

describe('the file', () => {
  const fixture = new URL('fixtures/version-1.snapshot', import.meta.url)

  test('of version 1 opens whole', async (context) => {
    needs(context, 'Unix')
    const snapshot = await Snapshot.load(fixture)
    expect(snapshot.roots).toEqual(['/srv/example'])
    expect(snapshot.paths).toEqual(
      ['bad\udcff', 'docs', 'docs/abc.txt', 'link', 'pipe', '日本語'].map((name) => `/srv/example/${name}`),
    )
    expect(snapshot.paths.map((path) => snapshot.stat(path).type)).toEqual([
      'file',
      'directory',
      'file',
      'symlink',
      'other',
      'file',
    ])
    expect(snapshot.stat('/srv/example/docs/abc.txt')).toEqual({
      type: 'file',
      size: 3,
      mtimeMs: 1_700_000_000_500,
      mode: 0o100640,
      inode: 4n,
      hash: '6437b3ac38465133ffb63b75273a8db548c558465d79db03fd359c6cd5bd9d85',
    })
  })

  const patched = (at, value) => (bytes) => bytes.fill(value, at, at + 1)
  test.for([
    ['cut short', 'ERR_SNAPSHOT_TRUNCATED', (bytes) => bytes.subarray(0, 100)],
    ['cut short', 'ERR_SNAPSHOT_TRUNCATED', () => ''],
    ['altered', 'ERR_SNAPSHOT_DAMAGED', patched(100, 0xaa)],
    ['newer', 'ERR_SNAPSHOT_VERSION', patched(8, 2)],
    ['not a watchpoint snapshot', 'ERR_SNAPSHOT_FORMAT', () => '{ "some": "json" }'],
  ])('that is %s says so', async ([words, code, damage]) => {
    const t = tree({ file: damage(fs.readFileSync(fixture)) })
    const message = expect.stringContaining(words)
    await expect(Snapshot.load(t.at('file'))).rejects.toMatchObject({
      name: 'SnapshotError',
      code,
      message,
      path: t.at('file'),
    })
  })

  test('of another root says so', async () => {
    const [other, t] = [await Snapshot.load(fixture), tree()]
    await expect(watch(t.root, { since: other }).ready).rejects.toMatchObject({
      name: 'SnapshotError',
      code: 'ERR_SNAPSHOT_ROOT',
    })
    expect(() => other.diff(takeSnapshotSync(t.root))).toThrow('another root')
  })
})

describe('resuming', () => {
  test("since reports what changed, with today's filters on both sides", async () => {
    const t = tree({ 'a/keep': '', 'a/x.log': '', 'a/old': '', 'b/f': '' })
    const since = await takeSnapshot(t.at('a'))
    t.move('a/old', 'a/new')
    t.remove('a/x.log')
    const { changes } = await watching(t, { since, ignore: '*.log', initial: true }, ['a', 'b'])
    expect(await changes()).toEqual(['moved a/old a/new', 'created b/f'])
  })

  test.for([0, 1, 2, 3, 4, 5, 6, 7])(
    'a checkpoint after %i events of a batch misses and repeats nothing',
    async (count) => {
      const t = tree({ ...files(2, (index) => `a/b/${index}`), edited: '', gone: '' })
      const set = new Set(listing(t.root))
      const { watcher } = await watching(t)
      t.move('a', 'z')
      t.add({ edited: 'x', 'z/b/1': 'x' }).remove('gone')
      await watcher.setIgnore([])
      const [loop, events] = [watcher[Symbol.asyncIterator](), []]
      while (events.length < count) events.push((await loop.next()).value)
      if (count % 2) await watcher.close()
      const since = await watcher.snapshot()
      expect(since.paths).toEqual([...replay(new Set(set), events)].sort())
      events.push(...(await (await watching(t, { since })).watcher.drain()))
      expect([...replay(set, events)].sort()).toEqual(listing(t.root))
      expect(t.lines(events).filter((line) => line.startsWith('modified'))).toEqual([
        'modified edited',
        'modified z/b/1',
      ])
    },
  )

  test('a watcher that is closed before it is ready hands its starting point on', async () => {
    const t = tree(files(500, (index) => `${index}/f`))
    const since = await takeSnapshot(t.root)
    t.write('new')
    const watcher = watch(t.root, { since })
    await watcher.close()
    expect((await watcher.snapshot()).paths).toEqual(since.paths)
  })
})

test('saving does not replace a FIFO or a device', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'R/': '' })
  execFileSync('mkfifo', [t.at('pipe')])
  await expect((await takeSnapshot(t.at('R'))).save(t.at('pipe'))).rejects.toMatchObject({ code: 'EINVAL' })
  expect(fs.statSync(t.at('pipe')).isFIFO()).toBe(true)
})

test.for([
  [0o000, {}, ['deleted d/gone', 'modified d/e/changed']],
  [0o444, {}, ['deleted d/gone', 'modified d/e/changed']],
  [0o000, { include: 'changed' }, ['modified d/e/changed']],
])(
  'since takes a directory of mode %i as unchanged until it can be read (%j)',
  async ([mode, filters, expected], context) => {
    needs(context, 'Linux')
    const t = tree({ 'd/same': '', 'd/gone': '', 'd/e/changed': '', 'd/e/same': '', 'd-other': '' })
    giveToNobody(t)
    const { blind, seeing, sizes } = await inNode(
      async ({ wp, fs, root, mode, filters, becomeNobody }) => {
        becomeNobody()
        const since = await wp.takeSnapshot(root, filters)
        fs.appendFileSync(`${root}/d/e/changed`, 'x')
        fs.chmodSync(`${root}/d`, mode)
        const watcher = wp.watch(root, { since, onError() {}, ...filters })
        const blind = await watcher.drain()
        const sizes = [(await watcher.snapshot()).size - since.size, watcher.stats().entries - since.size]
        fs.chmodSync(`${root}/d`, 0o755)
        fs.unlinkSync(`${root}/d/gone`)
        const seeing = await watcher.drain()
        await watcher.close()
        return { blind, seeing, sizes }
      },
      { root: t.root, mode, filters },
    )
    expect([blind, sizes, t.lines(seeing).sort()]).toEqual([[], [0, 0], expected])
  },
)

test('saving to a link replaces its target, and keeps the link', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'data/a': '', 'store/old': 'old', latest: '-> store/old' })
  await (await takeSnapshot(t.at('data'))).save(t.at('latest'))
  expect(t.stat('latest').isSymbolicLink()).toBe(true)
  expect((await Snapshot.load(t.at('store/old'))).size).toBe(1)
})
