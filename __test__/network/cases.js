// Each capability on real NFS and SMB mounts. `npm run test:network` runs this in the guest that `init` sets up.
//
// `a` and `b` are one directory as two machines see it, and `server` is that directory on the server's own disk. Where a
// case has a time limit, it is well below the time for which a client would answer from its cache.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import * as fs from 'node:fs'
import { dirname, relative } from 'node:path'
import { setTimeout as pause } from 'node:timers/promises'
import * as wp from 'watchpoint'

const CASE_LIMIT_MS = 60_000
/** An NFS client keeps attributes for at least three seconds, and a missing name for thirty. */
const PROMPT_MS = 2500

async function within(ms, work) {
  const timer = new AbortController()
  const late = pause(ms, undefined, { signal: timer.signal }).then(() => assert.fail(`not done within ${ms} ms`))
  return Promise.race([work, late]).finally(() => timer.abort())
}

async function until(condition, ms = 30_000) {
  for (const deadline = Date.now() + ms; !condition(); await pause(20)) {
    assert.ok(Date.now() < deadline, `not true within ${ms} ms: ${condition}`)
  }
}

function write(path, content) {
  fs.mkdirSync(dirname(path), { recursive: true })
  fs.writeFileSync(path, content)
  // An SMB guest is nobody, who must be able to change what was made on the server.
  if (path.startsWith('/srv')) fs.chmodSync(path, 0o666)
}

/** Called after each case. */
let cleanUps = []

async function follow(file, options = {}) {
  const [lines, errors] = [[], []]
  const log = wp.tail(file, { onError: (error) => errors.push(error.code), ...options })
  cleanUps.push(() => log.close())
  await log.ready
  void (async () => {
    for await (const line of log) lines.push(line)
  })().catch((error) => lines.push(`${error}`))
  async function has(...expected) {
    await until(() => lines.length >= expected.length, PROMPT_MS).finally(() => assert.deepEqual(lines, expected))
  }
  return { log, errors, has }
}

/** Takes the lock `x` in another process, and gives the way to kill that. */
async function holdInChild(base) {
  const source = `await new (await import('watchpoint')).Watchpoint('x', '${base}').lock(); console.log(); setInterval(() => {}, 1e3)`
  const child = spawn(process.execPath, ['--input-type=module', '-e', source], { stdio: ['ignore', 'pipe', 'inherit'] })
  cleanUps.push(() => child.kill('SIGKILL'))
  await once(child.stdout, 'data')
  return () => child.kill('SIGKILL') && once(child, 'exit')
}

async function drained(watcher, root) {
  const name = (path) => (path ? ` ${relative(root, path)}` : '')
  return (await watcher.drain()).map(({ kind, oldPath, path }) => kind + name(oldPath) + name(path)).sort()
}

const onShares = {
  async "a wait wakes for another machine's create and remove, under a base that was missing"({ a, b }) {
    const [theirs, ours] = [a, b].map((base) => new wp.Watchpoint('x', `${base}/run`))
    for (let round = 0; round < 2; round++) {
      const present = ours.waitFor()
      await pause(300)
      assert.equal(theirs.create(), true)
      await within(PROMPT_MS, present)
      const absent = ours.waitFor({ state: 'absent' })
      await pause(300)
      assert.equal(theirs.remove(), true)
      await within(PROMPT_MS, absent)
    }
  },

  async 'create, exists and remove answer for the server, and not from a cache'({ a, b }) {
    const [theirs, ours] = [a, b].map((base) => new wp.Watchpoint('x', base))
    assert.deepEqual([ours.exists(), theirs.create(), ours.exists(), ours.create()], [false, true, true, false])
    assert.deepEqual([theirs.remove(), ours.create(), theirs.remove(), ours.exists()], [true, true, true, false])
    assert.deepEqual([theirs.create(), ours.remove()], [true, true])
  },

  async 'two machines take turns at a lock, and never hold it together'({ a, b }) {
    let holders = 0
    async function takeTurns(base) {
      for (let turn = 0; turn < 20; turn++) {
        const lock = await new wp.Watchpoint('x', base).lock()
        assert.equal(++holders, 1)
        await pause(20)
        holders--
        await lock.release()
        await pause(25)
      }
    }
    // The server grants no lock until its grace period is over.
    await (await new wp.Watchpoint('x', a).lock()).release()
    await within(30_000, Promise.all([takeTurns(a), takeTurns(b)]))
  },

  async "a killed holder's lock passes to another machine"({ a, b }) {
    const kill = await holdInChild(a)
    const point = new wp.Watchpoint('x', b)
    assert.equal(point.tryLock(), null)
    await kill()
    await (await point.lock({ timeoutMs: PROMPT_MS })).release()
    assert.equal(point.exists(), false)
  },

  async 'a holder is told when its lock is deleted on the server, and not before'({ a, b, server }) {
    const lock = await new wp.Watchpoint('x', a).lock()
    cleanUps.push(() => lock.release().catch(() => {}))
    const { signal } = lock
    await assert.rejects(new wp.Watchpoint('x', b).lock({ timeoutMs: 1500 }), { code: 'ETIMEDOUT' })
    assert.equal(signal.aborted, false)
    fs.rmSync(`${server}/x.watch.lock`)
    await until(() => signal.aborted, PROMPT_MS)
  },

  async 'tail sees lines from the server and from another machine, through both kinds of rotation'({ a, b, server }) {
    write(`${server}/log`, 'old\n')
    const { has, errors } = await follow(`${b}/log`)
    await pause(300)
    fs.appendFileSync(`${server}/log`, '1\n')
    await has('1')
    fs.appendFileSync(`${a}/log`, '2\n')
    await has('1', '2')
    fs.renameSync(`${server}/log`, `${server}/log.1`)
    write(`${server}/log`, '3\n')
    await has('1', '2', '3')
    fs.appendFileSync(`${server}/log.1`, '4\n')
    await has('1', '2', '3', '4')
    write(`${server}/log`, 'five\n')
    await has('1', '2', '3', '4', 'five')
    fs.renameSync(`${a}/log`, `${a}/log.2`)
    write(`${a}/log`, '6\n')
    await has('1', '2', '3', '4', 'five', '6')
    assert.deepEqual(errors, [])
  },

  async 'tail waits for a missing log, and outlives its deletion on the server'({ b, server }) {
    const { has } = await follow(`${b}/log`, { allowMissing: true })
    await pause(300)
    write(`${server}/log`, '1\n')
    await has('1')
    fs.rmSync(`${server}/log`)
    await pause(300)
    write(`${server}/log`, '2\n')
    await has('1', '2')
  },

  async 'tail resumes on another machine after a rotation'({ a, b, server }) {
    write(`${server}/log`, '1\n')
    const first = await follow(`${a}/log`, { from: 'start' })
    await first.has('1')
    await first.log.close()
    fs.appendFileSync(`${server}/log`, '2\n')
    fs.renameSync(`${server}/log`, `${server}/log.1`)
    write(`${server}/log`, '3\n')
    const second = await follow(`${b}/log`, { from: first.log.position })
    await second.has('2', '3')
    assert.deepEqual(second.errors, [])
  },

  async "a watcher polls, and reports another machine's changes"({ a, b }) {
    for (const name of ['changed', 'gone', 'old']) write(`${a}/${name}`, name)
    const watcher = wp.watch(b, { pollIntervalMs: 200 })
    cleanUps.push(() => watcher.close())
    await watcher.ready
    assert.equal(watcher.stats().polledDirectories, 1)
    write(`${a}/d/new`, 'new')
    fs.appendFileSync(`${a}/changed`, 'more')
    fs.rmSync(`${a}/gone`)
    fs.renameSync(`${a}/old`, `${a}/renamed`)
    const expected = ['created d', 'created d/new', 'deleted gone', 'modified changed', 'moved old renamed']
    assert.deepEqual(await drained(watcher, b), expected)
  },

  async 'a tree is copied onto the share, and moved off it'({ a, server, local }) {
    for (const name of ['1', 'd/2', 'd/3']) write(`${local}/source/${name}`, name)
    assert.equal((await wp.copy(`${local}/source`, `${a}/tree`, { verify: true })).files, 3)
    assert.deepEqual((await wp.move(`${a}/tree`, `${local}/back`)).skipped, [])
    assert.deepEqual([fs.readdirSync(server), fs.readFileSync(`${local}/back/d/3`, 'utf8')], [[], 'd/3'])
  },

  async 'a move from one mount of the share to the other keeps the only copy'({ a, b, server }) {
    write(`${a}/d/f`, 'only')
    await wp.move(`${a}/d`, `${b}/d`, { ifExists: 'overwrite' }).catch((error) => assert.ok(error.code, error))
    assert.equal(fs.readFileSync(`${server}/d/f`, 'utf8'), 'only')
  },

  async 'duplicates are found, and one file under two mounts is none'({ a, b }) {
    for (const [name, content] of Object.entries({ one: 'same', two: 'same', alone: 'other' }))
      write(`${a}/${name}`, content)
    const pathsIn = async (roots) => (await wp.findDuplicates(roots, { onError() {} })).map(({ paths }) => paths)
    assert.deepEqual(await pathsIn(a), [[`${a}/one`, `${a}/two`]])
    for (const paths of await pathsIn([a, b])) {
      const names = paths.map((path) => path.split('/').at(-1))
      assert.deepEqual(names.sort(), ['one', 'two'])
    }
  },
}

const withoutBirthTimes = {
  async "a killed holder's lock is reclaimed, and a signal in its place is respected"({ a }) {
    const point = new wp.Watchpoint('x', a)
    const kill = await holdInChild(a)
    assert.equal(point.tryLock(), null)
    await kill()
    await point.tryLock().release()
    await (await holdInChild(a))()
    assert.deepEqual([point.remove(), point.create(), point.tryLock()], [true, true, null])
  },

  async 'a rename is a move, and a new file with a reused inode number is not'({ a }) {
    for (const name of ['gone', 'old']) write(`${a}/${name}`, name)
    const watcher = wp.watch(a, { debounceMs: 60_000, maxWaitMs: 60_000 })
    cleanUps.push(() => watcher.close())
    await watcher.ready
    const { ino } = fs.statSync(`${a}/gone`)
    fs.rmSync(`${a}/gone`)
    write(`${a}/new`, 'something else')
    fs.renameSync(`${a}/old`, `${a}/renamed`)
    assert.equal(fs.statSync(`${a}/new`).ino, ino)
    assert.deepEqual(await drained(watcher, a), ['created new', 'deleted gone', 'moved old renamed'])
  },

  async 'a position does not resume in a new log with a reused inode number'({ a }) {
    write(`${a}/log`, 'old\n')
    const first = await follow(`${a}/log`)
    await first.log.close()
    fs.rmSync(`${a}/log`)
    write(`${a}/log`, 'new\nlines\n')
    const second = await follow(`${a}/log`, { from: first.log.position })
    await second.has('new', 'lines')
    assert.deepEqual(second.errors, ['ERR_LINES_MISSING'])
  },
}

const PLACES = [
  { title: 'NFS', cases: onShares, roots: { a: '/nfs-a', b: '/nfs-b', server: '/srv/nfs' } },
  { title: 'SMB', cases: onShares, roots: { a: '/smb-a', b: '/smb-b', server: '/srv/smb' } },
  { title: 'no birth times', cases: withoutBirthTimes, roots: { a: '/no-birth' } },
]

const pattern = new RegExp(process.argv[2] ?? '')
const counts = { passed: 0, failed: 0 }
for (const { title, cases, roots } of PLACES) {
  for (const [name, run] of Object.entries(cases).filter(([name]) => pattern.test(`${title}: ${name}`))) {
    const local = fs.mkdtempSync('/tmp/case-')
    const folders = Object.fromEntries(Object.entries(roots).map(([key, root]) => [key, root + local.slice(4)]))
    fs.mkdirSync(folders.a)
    const began = Date.now()
    const error = await within(CASE_LIMIT_MS, run({ ...folders, local })).catch((error) => error)
    for (const cleanUp of cleanUps) await cleanUp()
    cleanUps = []
    const outcome = error ? 'failed' : 'passed'
    counts[outcome]++
    console.log(`${outcome}: ${title}: ${name} (${Date.now() - began} ms)${error ? `\n${error.stack}` : ''}`)
  }
}
console.log(`${counts.passed} passed, ${counts.failed} failed`)
process.exit(counts.failed > 0 || counts.passed === 0 ? 1 : 0)
