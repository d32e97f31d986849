// Usage: npm run soak -- [MINUTES]   (Linux; ten minutes by default)
//
// Random churn, with watchers opening and closing and walks, hashes and copies beside them. After each round the
// replayed events must equal the disk, and at the end memory, threads, descriptors and watches must be flat.
import assert from 'node:assert/strict'
import { fork } from 'node:child_process'
import { once } from 'node:events'
import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as pause } from 'node:timers/promises'
import * as wp from 'watchpoint'
import { listing, replay, resources } from '../support/checks.js'

const ROUND_SECONDS = 10
const rounds = Math.max(6, (Number(process.argv[2] ?? 10) * 60) / ROUND_SECONDS)
const home = fs.mkdtempSync(join(tmpdir(), 'watchpoint-soak-'))
const [root, copies] = [fs.mkdirSync(join(home, 'tree'), { recursive: true }), join(home, 'copy')]
const churn = fork(new URL('churn.js', import.meta.url), [root])
process.on('exit', () => churn.kill() && fs.rmSync(home, { recursive: true, force: true, maxRetries: 5 }))

/** Files vanish and change under these calls all the time. */
function expected(error) {
  if (error.name !== 'AbortError' && !['ENOENT', 'ENOTDIR', 'EISDIR', 'ECHANGED'].includes(error.code)) throw error
}

function follow(options) {
  const [watcher, set] = [wp.watch(root, { initial: true, onError: assert.ifError, ...options }), new Set()]
  const totals = { events: 0 }
  const apply = (events) => {
    replay(set, events)
    totals.events += events.length
  }
  const loop = (async () => {
    for await (const batch of watcher.batches()) apply(batch)
  })()
  return { watcher, set, loop, apply, totals }
}

const chores = [
  async () => {
    const { watcher, loop } = follow({ debounceMs: Math.random() < 0.5 ? 0 : 20, compareContent: Math.random() < 0.5 })
    await pause(Math.random() * 200)
    await Promise.all([watcher.close(), loop, watcher.snapshot()])
  },
  () => wp.walkCollect(root, { stat: true, sort: Math.random() < 0.5, onError: expected }),
  async () => {
    const paths = (await wp.walkCollect(root, { type: 'file', onError: expected })).map(({ path }) => path)
    for await (const _ of wp.hashFiles(paths, { onError: expected })) if (Math.random() < 0.002) break
    await wp.findDuplicates(root, { onError: expected })
  },
  async () => {
    await fs.promises.rm(copies, { recursive: true, force: true })
    await wp.copy(root, copies, { signal: AbortSignal.timeout(Math.ceil(Math.random() * 100)) }).catch(expected)
  },
]

// There are more of them than may keep a thread, so some give theirs up between rounds.
const followers = [
  {},
  { debounceMs: 0 },
  { backend: 'poll', pollIntervalMs: 100 },
  { compareContent: true, stat: true },
  { debounceMs: 5, maxWaitMs: 100 },
  { awaitWriteFinish: { quietMs: 20, afterCloseMs: 10 } },
].map(follow)
const [samples, totals] = [[], { changes: 0, chores: 0 }]
for (let round = 1; round <= rounds; round++) {
  const end = Date.now() + ROUND_SECONDS * 1000
  const keepAt = async (chore) => {
    for (; Date.now() < end; totals.chores++) await chore().then(() => pause(20))
  }
  churn.send(ROUND_SECONDS)
  totals.changes += (await Promise.all([once(churn, 'message'), ...chores.map(keepAt)]))[0][0]
  // Files that are held for their writers are exempt from a drain.
  await pause(500)
  for (const { watcher, set, apply } of followers) {
    apply(await watcher.drain())
    await pause(0)
    assert.deepEqual([...set].sort(), listing(root))
  }
  await pause(100)
  globalThis.gc()
  const { descriptors, threads, watches } = resources(fs)
  const directories = listing(root).filter((path) => fs.statSync(path).isDirectory()).length
  samples.push({
    mb: Math.round(process.memoryUsage.rss() / 2 ** 20),
    threads,
    descriptors,
    spareWatches: watches - directories,
  })
  console.log(JSON.stringify({ round, ...samples.at(-1), ...totals, events: followers[0].totals.events }))
}
await Promise.all(followers.flatMap(({ watcher, loop }) => [watcher.close(), loop]))

// The first third lets the heaps reach their size.
const third = Math.floor(samples.length / 3)
const middle = (part, name) => part.map((sample) => sample[name]).sort((a, b) => a - b)[part.length >> 1]
for (const [name, slack] of Object.entries({ mb: 1.1, threads: 1, descriptors: 1, spareWatches: 1 })) {
  const [before, after] = [middle(samples.slice(third, 2 * third), name), middle(samples.slice(-third), name)]
  assert.ok(after <= before * slack, `${name} grew from ${before} to ${after}`)
}
assert.equal(resources(fs).instances, 0)
console.log('replay held, and nothing grew')
churn.disconnect()
