import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { watchSync } from 'watchpoint'
import { inNode, MOUNTS, needs, start } from './support/processes.js'
import { following, tree, watching } from './support/tree.js'

/** Lets several quiet periods pass, by waiting for files that only quiet can release. */
async function outlastQuiet(t, w) {
  for (let round = 0; round < 3; round++) {
    const name = `clock${w.events.length}`
    t.write(name)
    t.move(name, `R/${name}`)
    await w.sees(`created R/${name}`)
  }
}
const about = (w, name) => w.lines().filter((line) => line.endsWith(name))

test('a file written without a pause still has events', async () => {
  const t = tree({ f: '' })
  const w = await following(t, { debounceMs: 600_000, maxWaitMs: 20 })
  const writer = setInterval(() => t.append('f'), 1)
  await expect
    .poll(() => w.events.length)
    .toBeGreaterThan(3)
    .finally(() => clearInterval(writer))
})

test('a batch is one window', async () => {
  const t = tree()
  const { watcher } = await watching(t, { debounceMs: 500 })
  t.add({ a: '', b: '', c: '' })
  for await (const batch of watcher.batches())
    return expect(t.lines(batch)).toEqual(['created a', 'created b', 'created c'])
})

test('a file sized up front and filled slowly has one event, after its close', async (context) => {
  needs(context, 'Linux')
  const t = tree({ 'R/': '' })
  const w = await following(t, { awaitWriteFinish: { quietMs: 30 }, maxWaitMs: 20 }, ['R'])
  const file = fs.openSync(t.at('R/big.part'), 'w')
  fs.ftruncateSync(file, 3000)
  for (let offset = 0; offset < 3000; offset += 1000) {
    fs.writeSync(file, Buffer.alloc(1000, 1), 0, 1000, offset)
    await outlastQuiet(t, w)
  }
  t.move('R/big.part', 'R/big')
  await outlastQuiet(t, w)
  expect([await w.watcher.drain(), about(w, 'big'), about(w, 'part')]).toEqual([[], [], []])
  fs.closeSync(file)
  await w.sees('created R/big')
  await outlastQuiet(t, w)
  expect(about(w, 'big')).toEqual(['created R/big'])
})

test('a closed file does not wait for quiet', async (context) => {
  needs(context, 'Linux')
  const t = tree()
  const { changes } = await watching(t, { awaitWriteFinish: { quietMs: 600_000 } })
  t.write('f')
  t.write('g.tmp')
  t.move('g.tmp', 'g')
  expect(await changes()).toEqual(['created f', 'created g'])
})

test('a truncation by path, which no close follows, is not held for ever', async (context) => {
  needs(context, 'perl')
  const t = tree({ f: 'content' })
  const w = await following(t, { awaitWriteFinish: { quietMs: 20 } })
  ;(await import('node:child_process')).execFileSync('perl', ['-e', 'truncate $ARGV[0], 2', t.at('f')])
  await w.sees('modified f')
})

test('with polling, quiet decides, and deletions and directories are not held', async () => {
  const t = tree({ old: '' })
  const patient = await watching(t, { backend: 'poll', awaitWriteFinish: { quietMs: 600_000 } })
  const brisk = await following(t, { backend: 'poll', pollIntervalMs: 10, awaitWriteFinish: { quietMs: 30 } })
  t.add({ 'd/f': '' }).remove('old')
  expect(await patient.changes()).toEqual(['deleted old', 'created d/'])
  expect((await patient.watcher.snapshot()).paths).toEqual([t.at('d')])
  await brisk.sees('created d/f')
})

test('verifyIntervalMs finds a write through a hard link from outside', async () => {
  const t = tree({ 'R/f': '' })
  t.hardLink('R/f', 'outside')
  const w = await following(t, { verifyIntervalMs: 20 }, ['R'])
  t.append('outside')
  await w.sees('modified R/f')
  expect(w.watcher.stats().rescans).toBeGreaterThan(0)
})

test("a file stays held through another writer's close, and a rename of its directory", async (context) => {
  needs(context, 'Linux')
  const t = tree({ 'R/n/': '' })
  const w = await following(t, { awaitWriteFinish: { quietMs: 30 }, debounceMs: 100 }, ['R'])
  const file = fs.openSync(t.at('R/n/big'), 'w')
  fs.writeSync(file, 'x')
  t.move('R/n', 'R/m')
  await outlastQuiet(t, w)
  t.append('R/m/big')
  await outlastQuiet(t, w)
  expect(about(w, 'big')).toEqual([])
  fs.closeSync(file)
  await w.sees('created R/m/big')
})

test('a held file is not mistaken for one with its inode number on another device', async (context) => {
  needs(context, 'user namespaces')
  const t = tree({ 'a/': '', 'b/': '' })
  const result = await inNode(
    async ({ wp, fs, sh, until, root }) => {
      sh('mount -t tmpfs none "$1/a"; mount -t tmpfs none "$1/b"', root)
      const other = fs.openSync(`${root}/a/other`, 'w')
      const watcher = wp.watch(root, { awaitWriteFinish: true })
      await watcher.ready
      // A snapshot waits for the file system's clock to move on, so the two are born apart.
      await wp.takeSnapshot(root)
      fs.writeFileSync(`${root}/b/upload`, 'whole')
      const events = []
      await until(async () => events.push(...(await watcher.drain())))
      await watcher.close()
      return [fs.fstatSync(other).ino === fs.statSync(`${root}/b/upload`).ino, events.map(({ path }) => path)]
    },
    { root: t.root },
    { via: MOUNTS },
  )
  expect(result).toEqual([true, [t.at('b/upload')]])
})

test('for watchSync, writes to a held file are not quiet', (context) => {
  needs(context, 'Linux')
  const t = tree()
  const watcher = watchSync(t.root, { awaitWriteFinish: true, timeoutMs: 1000 })
  start('sh', ['-c', 'for i in $(seq 50); do echo x; sleep 0.05; done >f'], { cwd: t.root })
  expect(t.lines([...watcher])).toEqual(['created f'])
})
