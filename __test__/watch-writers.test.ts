// The watcher beside loggers, uploaders and handlers that touch what they are told of.

import { execFileSync } from 'node:child_process'
import * as fs from 'node:fs'
import { describe, expect, onTestFinished, test } from 'vitest'
import { Snapshot, takeSnapshot, watch, watchRaw, watchSync } from 'watchpoint'
import { cli, inNode, needs, node, start } from './support/processes.js'
import { collect, following, tree, watching } from './support/tree.js'

const NEVER = 600_000
const BACKENDS = ['auto', 'poll']

/** Lets several debounce windows and quiet periods pass, by waiting for files of its own. */
async function outlast(t, w, rounds = 3) {
  for (let round = 0; round < rounds; round++) {
    const name = `clock${w.events.length}`
    t.write(name)
    t.move(name, `R/${name}`)
    await w.sees(`created R/${name}`)
  }
}
const about = (w, name) => w.lines().filter((line) => line.endsWith(name))

describe.for(BACKENDS)('with the %s back end', (backend) => {
  const options = { backend, pollIntervalMs: 5 }

  test('a file that never goes quiet holds back no other, and a drain has it', async (context) => {
    needs(context, 'Unix')
    const t = tree({ 'R/log': '' })
    const w = await following(t, { ...options, debounceMs: 300, maxWaitMs: NEVER }, ['R'])
    start('sh', ['-c', 'while :; do echo x >>R/log; sleep 0.005; done'], { cwd: t.root })
    await expect.poll(() => t.stat('R/log').size).toBeGreaterThan(0)
    await outlast(t, w, 2)
    // The loop may be handed it first.
    const drained = t.lines(await w.watcher.drain())
    await expect.poll(() => [...drained, ...w.lines()]).toContain('modified R/log')
  })

  test('a handler that sets the mode that a file has does not call itself for ever', async (context) => {
    needs(context, 'Unix')
    const t = tree({ f: 'old' })
    const { changes } = await watching(t, options)
    t.append('f')
    let calls = 0
    while ((await changes()).length > 0 && ++calls < 10) fs.chmodSync(t.at('f'), t.stat('f').mode)
    expect(calls).toBe(backend === 'auto' && process.platform === 'linux' ? 1 : 2)
  })

  test('a write that keeps size and mtime is not taken for such a chmod', async (context) => {
    needs(context, 'Unix')
    const t = tree({ f: 'aaa' })
    fs.utimesSync(t.at('f'), 1, 1)
    const { changes } = await watching(t, options)
    for (const content of ['bbb', 'ccc', 'bbb']) {
      fs.writeFileSync(t.at('f'), content, { flag: 'r+' })
      fs.utimesSync(t.at('f'), 1, 1)
      fs.chmodSync(t.at('f'), t.stat('f').mode)
      expect(await changes()).toEqual(['modified f'])
    }
  })

  test('compareContent reports a file only if its bytes differ from those last reported', async () => {
    const t = tree({ f: 'one', 'd/g': 'two' })
    const { changes } = await watching(t, { ...options, compareContent: true })
    t.add({ f: 'one', saved: 'two' }).move('saved', 'd/g')
    expect(await changes()).toEqual([])
    t.add({ f: 'ONE', new: 'three' })
    expect(await changes()).toEqual(['modified f', 'created new'])
    t.add({ f: 'one', new: 'three', 'd/g': 'two' }).move('d', 'e')
    expect(await changes()).toEqual(['moved d/ e/', 'moved d/g e/g', 'modified f'])
    t.add({ 'e/g': 'two', f: 'other' }).write('f', 'one')
    expect(await changes()).toEqual([])
  })

  test('a file that was open for writing before the start is held until it is closed', async (context) => {
    needs(context, 'Linux')
    const t = tree({ 'R/': '' })
    const file = fs.openSync(t.at('R/upload'), 'w')
    fs.writeSync(file, 'half')
    const w = await following(t, { ...options, initial: true, awaitWriteFinish: { quietMs: 20 } }, ['R'])
    await outlast(t, w)
    expect(about(w, 'upload')).toEqual([])
    fs.closeSync(file)
    await w.sees('created R/upload')
  })

  test('afterCloseMs holds a file that its writer opens again for each piece', async () => {
    const t = tree()
    const patient = await watching(t, { ...options, awaitWriteFinish: { quietMs: 0, afterCloseMs: NEVER } })
    const brisk = await following(t, { ...options, awaitWriteFinish: { quietMs: 30, afterCloseMs: 30 } })
    t.append('upload')
    await brisk.sees('created upload')
    t.append('upload')
    await brisk.sees('modified upload')
    expect(await patient.changes()).toEqual([])
  })
})

test('the default maxWaitMs does not cut a long debounce short', async () => {
  const t = tree()
  const patient = await following(t, { debounceMs: NEVER, maxWaitMs: undefined })
  const clock = await following(t, { debounceMs: 1500, maxWaitMs: 1500 })
  t.write('f')
  await clock.sees('created f')
  expect(patient.lines()).toEqual([])
})

test('a write that raises no modify event is seen when its file is closed', async (context) => {
  needs(context, 'Linux', 'python3')
  const t = tree({ f: 'old' })
  fs.utimesSync(t.at('f'), 1, 1)
  const w = await following(t)
  execFileSync('python3', ['-c', "import mmap; f = open('f', 'r+b'); mmap.mmap(f.fileno(), 0)[:] = b'new'"], {
    cwd: t.root,
  })
  await w.sees('modified f')
})

test('compareContent covers added roots, keeps attribute changes, and goes into checkpoints', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'a/same': '1', 'a/other': '2', 'b/f': '3' })
  const { watcher, changes } = await watching(t, { compareContent: true, attributes: true }, ['a'])
  await watcher.add(t.at('b'))
  t.write('b/f', '3')
  expect(await changes()).toEqual([])
  fs.chmodSync(t.at('b/f'), 0o400)
  expect(await changes()).toEqual(['modified b/f'])
  await (await watcher.snapshot()).save(t.at('checkpoint'))
  t.add({ 'a/same': '1', 'a/other': 'x' })
  const since = await Snapshot.load(t.at('checkpoint'))
  expect(await (await watching(t, { compareContent: true, since }, ['a', 'b'])).changes()).toEqual(['modified a/other'])
})

test('compareContent takes a change since a snapshot without digests for a real one', async () => {
  const t = tree({ changed: '1', same: '2' })
  const since = await takeSnapshot(t.root)
  t.write('changed', 'x')
  const { changes } = await watching(t, { compareContent: true, since })
  t.write('same', '2')
  expect(await changes()).toEqual(['modified changed'])
})

test('with stat, all events but deletions have size, mtimeMs and mode', async () => {
  const t = tree({ changed: '', gone: '', old: '12345' })
  const [{ watcher }, blocking] = [await watching(t, { stat: true }), watchSync(t.root, { stat: true })]
  onTestFinished(() => blocking.close())
  t.add({ changed: '12', 'd/': '' }).move('old', 'renamed')
  t.remove('gone')
  const event = (kind, name) => ({ kind, path: t.at(name), root: t.root, isDirectory: name === 'd' })
  const stat = (name) => (({ size, mtimeMs, mode }) => ({ size, mtimeMs, mode }))(t.stat(name))
  const expected = [
    event('deleted', 'gone'),
    { ...event('modified', 'changed'), ...stat('changed') },
    { ...event('created', 'd'), ...stat('d') },
    { ...event('moved', 'renamed'), oldPath: t.at('old'), ...stat('renamed') },
  ]
  expect([await watcher.drain(), blocking.drain()]).toStrictEqual([expected, expected])
  expect(() => watch(t.root, { awaitWriteFinish: { afterCloseMs: -1 } })).toThrow('awaitWriteFinish.afterCloseMs')
})

test('on overlayfs, renaming a file of a lower layer is a move', async (context) => {
  needs(context, 'root and loop devices')
  if (!fs.readFileSync('/proc/filesystems', 'utf8').includes('overlay')) context.skip('it needs overlayfs')
  const t = tree({ 'lower/a': 'a', 'lower/c': 'c', 'lower/d/e': 'e', 'upper/': '', 'work/': '', 'merged/': '' })
  const rename = async ({ wp, sh, root }) => {
    sh('cd "$1"; mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work none merged', root)
    const watcher = wp.watchSync(`${root}/merged`)
    sh('cd "$1/merged"; mv a x; mv x b; mv c d/c; echo more >>d/c', root)
    return watcher.drain()
  }
  expect(t.lines(await inNode(rename, { root: t.root }, { via: ['unshare', '-m'] }))).toEqual([
    'moved merged/a merged/b',
    'moved merged/c merged/d/c',
    'modified merged/d/c',
  ])
})

test.for(['f', 'link'])(
  'a raw watcher of one file (%s) follows its name through atomic saves',
  async (name, context) => {
    needs(context, 'Linux')
    const t = tree({ f: '', link: '-> f' })
    const [watcher, events] = [watchRaw(t.at(name), { types: ['modify', 'movedTo', 'create'] }), []]
    onTestFinished(() => watcher.close())
    await watcher.ready
    void collect(watcher, events)
    const expected = []
    async function sees(type) {
      expected.push([type, t.at(name)])
      // The event comes only once the new file is watched.
      await expect.poll(() => events.map((event) => [event.type, event.path])).toEqual(expected)
    }
    t.write('new')
    t.move('new', 'f')
    await sees('movedTo')
    t.append('f')
    await sees('modify')
    t.move('f', 'backup')
    fs.closeSync(fs.openSync(t.at('f'), 'w'))
    await sees('create')
    t.append('backup')
    t.append('f')
    await sees('modify')
  },
)

test('a snapshot reports progress, and the watch command has the new flags', async () => {
  const [t, reports] = [tree({ 'R/a': '12', 'R/b': '345' }), []]
  await takeSnapshot(t.at('R'), { hash: true, onProgress: (progress) => reports.push(progress) })
  expect(reports.at(-1)).toMatchObject({ stage: 'hash', filesDone: 2, filesTotal: 2, bytesDone: 5, bytesTotal: 5 })

  const command = cli(['watch', 'R', '--initial', '--if-changed', '--stat', '--after-close-ms', '20', '--json'], {
    cwd: t.root,
  })
  await expect.poll(command.json).toHaveLength(2)
  t.add({ 'R/a': '12', 'R/b': '6' })
  await expect
    .poll(command.json)
    .toMatchObject([{ size: 2 }, { size: 3 }, { kind: 'modified', path: t.at('R/b'), size: 1 }])
})

test('a file that is saved atomically again and again holds back no other', async (context) => {
  needs(context, 'Linux')
  const t = tree({ status: '' })
  const w = await following(t, { debounceMs: 200, maxWaitMs: NEVER })
  let saves = 0
  const saver = setInterval(() => {
    t.write(`status.${++saves}`)
    t.move(`status.${saves}`, 'status')
  }, 5)
  onTestFinished(() => clearInterval(saver))
  await expect.poll(() => saves).toBeGreaterThan(60)
  t.write('saved')
  await w.sees('created saved')
})

test("another user's upload is held while it waits for its first byte", async (context) => {
  needs(context, 'Linux', 'root')
  const t = tree({ 'drop/': '' })
  fs.chmodSync(t.root, 0o755)
  fs.chmodSync(t.at('drop'), 0o777)
  const watcher = node(
    async ({ wp, becomeNobody, root }) => {
      becomeNobody()
      const watcher = wp.watch(root, { stat: true, awaitWriteFinish: { quietMs: 20 } })
      await watcher.ready
      console.log('"ready"')
      for await (const { path, size } of watcher) console.log(JSON.stringify([path.slice(root.length + 1), size]))
    },
    { root: t.at('drop') },
  )
  await expect.poll(() => watcher.json()).toEqual(['ready'])
  const upload = fs.openSync(t.at('drop/upload'), 'w')
  // Only quiet releases a file that was moved in, so the upload has been quiet for long enough too.
  t.write('clock', 'x')
  t.move('clock', 'drop/clock')
  await expect.poll(() => watcher.json()).toContainEqual(['clock', 1])
  fs.writeSync(upload, 'whole')
  fs.closeSync(upload)
  await expect
    .poll(() => watcher.json().slice(1))
    .toEqual([
      ['clock', 1],
      ['upload', 5],
    ])
})
