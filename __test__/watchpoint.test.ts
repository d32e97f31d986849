import { execFileSync } from 'node:child_process'
import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { Watchpoint, WatchpointHandler } from 'watchpoint'
import { cli, inNode, needs, node, resources, start } from './support/processes.js'
import { collect, files, tree } from './support/tree.js'

const handler = (t, ...keys) => new WatchpointHandler(keys.map((key) => new Watchpoint(key, t.root)))

async function holder(t) {
  const child = node(
    async ({ wp, root }) => {
      await new wp.Watchpoint('x', root).lock()
      globalThis.gc()
      console.log('holding')
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)
    },
    { root: t.root },
    { flags: ['--expose-gc'] },
  )
  await child.says('holding')
  return { kill: () => child.child.kill('SIGKILL') && child.ended }
}

test('create, exists and remove, by string and number keys', () => {
  const t = tree()
  const points = new WatchpointHandler([new Watchpoint('WP-A', t.root), new Watchpoint(42, t.at('a/b'), 'Named')])
  expect([points.exists(42), points.create(42), points.create(42), points.exists(42), points.exists('WP-A')]).toEqual([
    false,
    true,
    false,
    true,
    false,
  ])
  expect(t.list()).toEqual(['a', 'a/b', 'a/b/Named.watch'])
  expect([points.remove(42), points.remove(42), t.list()]).toEqual([true, false, ['a', 'a/b']])
})

test('bad names, keys and things in the way are clear errors', async () => {
  const t = tree({ 'file.watch': '', 'full.watch/f': '' })
  for (const name of ['a/b', '..', '../x', '', 'a\0'])
    expect(() => new Watchpoint(name, t.root)).toThrow(/plain file name/)
  expect(() => new Watchpoint(1, t.root)).toThrow('needs a name')
  expect(() => handler(t, 'a', 'a')).toThrow("'a' is repeated")
  expect(() => new WatchpointHandler([new Watchpoint('a', t.root), new Watchpoint(1, t.root, 'a')])).toThrow(
    'two watchpoints',
  )
  const points = handler(t, 'file', 'full')
  expect(() => points.create('other')).toThrow("unknown watchpoint key 'other'")
  for (const method of ['create', 'exists', 'remove', 'tryLock', 'lock', 'waitFor']) {
    await expect(async () => points[method]('file')).rejects.toMatchObject({
      name: 'WatchpointError',
      code: 'ENOTDIR',
      path: t.at('file.watch'),
    })
  }
  expect(() => points.remove('full')).toThrow('ENOTEMPTY')
})

test('of 32 processes that create together, exactly one wins', async () => {
  const t = tree()
  const race = ({ wp, root }) => {
    console.error('waiting')
    new wp.Watchpoint('go', root).waitForSync()
    return new wp.Watchpoint('x', `${root}/new/base`).create()
  }
  const racers = Array.from({ length: 32 }, () => node(race, { root: t.root }))
  await Promise.all(racers.map((racer) => racer.says('waiting')))
  t.mkdir('go.watch')
  const answers = await Promise.all(racers.map(async ({ ended }) => (await ended).stdout))
  expect(answers.sort()).toEqual([...Array(31).fill('false\n'), 'true\n'])
})

test('a shell script takes part with mkdir and rmdir', async (context) => {
  needs(context, 'Unix')
  const t = tree()
  const points = handler(t, 'ask', 'answer')
  const script = start(
    'sh',
    ['-ec', 'mkdir ask.watch; until [ -d answer.watch ]; do sleep 0.01; done; rmdir answer.watch'],
    { cwd: t.root },
  )
  await points.waitFor('ask')
  points.create('answer')
  await points.waitFor('answer', { state: 'absent' })
  expect((await script.ended).code).toBe(0)
})

test('a wait wakes if the point is created just as it starts, under a base that does not exist', async () => {
  const t = tree()
  for (let round = 0; round < 100; round++) {
    const point = new Watchpoint('x', t.at(`${round}/a/b`))
    const [made, woken] = [fs.promises.mkdir(point.path, { recursive: true }), point.waitFor()]
    await Promise.all([made, woken])
    expect(point.exists()).toBe(true)
  }
})

test('a wait wakes for a point that is created and removed at once, and the other way round', async (context) => {
  needs(context, 'Linux')
  const point = new Watchpoint('x', tree().root)
  const present = point.waitFor()
  expect([point.create(), point.remove(), await present, point.create()]).toEqual([true, true, undefined, true])
  const absent = point.waitFor({ state: 'absent' })
  expect([point.remove(), point.create(), await absent]).toEqual([true, true, undefined])
})

test('all, any, time-outs and aborts', async () => {
  const t = tree()
  const points = handler(t, 'a', 'b', 'c')
  const [any, all] = [points.waitForAny(['a', 'b']), points.waitForAll(['a', 'b'])]
  points.create('b')
  expect(await any).toBe('b')
  await expect(points.waitForAll(['b', 'c'], { timeoutMs: 20 })).rejects.toMatchObject({
    code: 'ETIMEDOUT',
    path: t.at('c.watch'),
  })
  expect(() => points.waitForSync('c', { timeoutMs: 0 })).toThrow('ETIMEDOUT')
  points.create('a')
  await all
  await expect(points.waitFor('c', { signal: AbortSignal.timeout(10) })).rejects.toMatchObject({ name: 'AbortError' })
})

test('changes gives each flip in order, and watches nothing below the base', async (context) => {
  needs(context, 'Linux')
  const t = tree(files(50, (index) => `d${index}/f`))
  const [points, controller, seen] = [handler(t, 'a', 'b'), new AbortController(), []]
  await expect.poll(() => resources(fs).watches).toBe(0)
  const loop = collect(points.changes({ signal: controller.signal }), seen)
  expect(resources(fs).watches).toBeLessThanOrEqual(t.root.split('/').length)
  for (let round = 0; round < 3; round++) expect([points.create('a'), points.remove('a')]).toEqual([true, true])
  await expect.poll(() => seen.length).toBe(6)
  points.create('b')
  await expect.poll(() => seen.map(({ key, exists }) => key + (exists ? '+' : '-')).join('')).toBe('a+a-a+a-a+a-b+')
  controller.abort()
  await loop
  await expect.poll(() => resources(fs)).toMatchObject({ instances: 0, threads: 0 })
})

test('a wait polls on a mount that raises no events, where locks work too', async (context) => {
  needs(context, 'root and bindfs')
  const t = tree({ 'fuse/': '', 'behind/': '' })
  const steps = await inNode(
    async ({ wp, fs, sh, root }) => {
      sh('bindfs "$1/behind" "$1/fuse"', root)
      const [signal, point] = ['x', 'y'].map((name) => new wp.Watchpoint(name, `${root}/fuse`))
      setTimeout(() => fs.mkdirSync(`${root}/behind/x.watch`), 50)
      await signal.waitFor()
      const lock = await point.lock()
      const steps = [point.exists(), point.tryLock(), await lock.release().then(() => point.exists())]
      sh('umount -l "$1/fuse"', root)
      return steps
    },
    { root: t.root },
    { via: ['unshare', '-m'] },
  )
  expect(steps).toEqual([true, null, false])
})

test('a lock shows as an empty directory, and callers in one process take turns in order', async () => {
  const t = tree()
  const [points, order] = [handler(t, 'x'), []]
  async function work(number) {
    await using _ = await points.lock('x')
    order.push(number)
    expect([points.tryLock('x'), t.list()]).toEqual([null, ['x.watch', 'x.watch.lock']])
    await new Promise(setImmediate)
    order.push(number)
  }
  const numbers = Array.from({ length: 200 }, (_, index) => index)
  await Promise.all(numbers.map(work))
  expect([order, t.list()]).toEqual([numbers.flatMap((number) => [number, number]), ['x.watch.lock']])
})

test('8 processes lose no increment of a shared counter', async () => {
  const t = tree({ counter: '0' })
  const count = async ({ wp, fs, root }) => {
    for (let round = 0; round < 100; round++) {
      const lock = await new wp.Watchpoint('x', root).lock()
      fs.writeFileSync(`${root}/counter`, `${Number(fs.readFileSync(`${root}/counter`)) + 1}`, { flag: 'r+' })
      await lock.release()
    }
  }
  await Promise.all(Array.from({ length: 8 }, () => inNode(count, { root: t.root })))
  expect(t.read('counter')).toBe('800')
})

test('a blocked holder keeps the lock however old it looks; when it is killed, exactly one waiter takes it', async () => {
  const t = tree()
  const first = await holder(t)
  fs.utimesSync(t.at('x.watch'), 1, 1)
  await expect(handler(t, 'x').lock('x', { timeoutMs: 100 })).rejects.toMatchObject({ code: 'ETIMEDOUT' })
  const wait = async ({ wp, root }) => {
    console.error('waiting')
    await new wp.Watchpoint('x', root).lock()
    console.log('won')
    setInterval(() => {}, 1000)
  }
  let waiters = Array.from({ length: 3 }, () => node(wait, { root: t.root }))
  await Promise.all(waiters.map((waiter) => waiter.says('waiting')))
  await first.kill()
  while (waiters.length > 0) {
    const winners = () => waiters.filter(({ seen }) => seen.stdout)
    await expect.poll(winners).not.toEqual([])
    await expect(handler(t, 'x').lock('x', { timeoutMs: 100 })).rejects.toThrow('timed out')
    const [winner, ...others] = winners()
    expect(others).toEqual([])
    winner.child.kill('SIGKILL')
    waiters = waiters.filter((waiter) => waiter !== winner)
  }
})

test("a dead holder's directory is present until it is reclaimed, even if the record was lost", async () => {
  const t = tree()
  await (await holder(t)).kill()
  t.write('x.watch.lock', 'watchpoint-lock 1 free')
  const point = new Watchpoint('x', t.root)
  expect(point.exists()).toBe(true)
  await point.tryLock().release()
  expect(point.exists()).toBe(false)
})

test("a directory made by hand is respected, also where a dead holder's stood", async (context) => {
  needs(context, 'POSIX deletion')
  const t = tree()
  await (await holder(t)).kill()
  const point = new Watchpoint('x', t.root)
  expect([point.remove(), point.create(), point.tryLock()]).toEqual([true, true, null])
  const waiting = point.lock()
  point.remove()
  const lock = await waiting
  point.remove()
  expect([point.tryLock(), point.create(), await lock.release(), await lock.release(), point.exists()]).toEqual([
    null,
    true,
    undefined,
    undefined,
    true,
  ])
})

test('an aborted lock is not left held', async () => {
  const point = new Watchpoint('x', tree().root)
  for (let round = 0; round < 50; round++) {
    const controller = new AbortController()
    const attempt = point.lock({ signal: controller.signal })
    controller.abort()
    await expect(attempt).rejects.toMatchObject({ name: 'AbortError' })
    await point.tryLock().release()
  }
})

test("a terminated worker's lock is free", async () => {
  const t = tree()
  const take = async ({ wp, root, library, Worker }) => {
    const source = `import('${library}').then(({ Watchpoint }) => (new Watchpoint('x', ${JSON.stringify(root)}).tryLock(), setInterval(() => {}, 1000)))`
    const [worker, point] = [new Worker(source, { eval: true, execArgv: [] }), new wp.Watchpoint('x', root)]
    await point.waitFor()
    await worker.terminate()
    return point.tryLock() !== null
  }
  expect(await inNode(take, { root: t.root })).toBe(true)
})

test('the stored format is version 1, and flock(1) shares the lock', async (context) => {
  needs(context, 'flock')
  // As a holder leaves them that was killed before it wrote its line: the lock file first, and then the directory.
  const t = tree({ 'x.watch.lock': '', 'x.watch/': '' })
  fs.utimesSync(t.at('x.watch'), 1003141592, 1003141592)
  const lock = new Watchpoint('x', t.root).tryLock()
  const { ino, birthtimeNs } = fs.statSync(t.at('x.watch'), { bigint: true })
  expect(t.read('x.watch.lock')).toBe(`${`watchpoint-lock 1 held ${ino} ${birthtimeNs} ${process.pid}`.padEnd(95)}\n`)
  expect(() => execFileSync('flock', ['-n', t.at('x.watch.lock'), 'true'])).toThrow()
  await lock.release()
  expect(t.read('x.watch.lock').trim()).toBe('watchpoint-lock 1 free')
})

test('the point commands have exit codes fit for scripts', async () => {
  const t = tree()
  const code = async (line) => (await cli(['point', ...line.split(' ')], { cwd: t.root }).ended).code
  const waiter = cli(['point', 'wait', '--any', 'a', 'b', '--base-path', t.root])
  const expected = {
    'exists b': 1,
    'create b': 0,
    'create  b': 2,
    'wait b': 0,
    'wait a b --timeout-ms 10': 1,
    'create a/b': 2,
    'remove a': 1,
    'lock a': 2,
    'lock b --timeout-ms 0 -- true': 1,
    'lock a -- no-such-program': 127,
  }
  for (const [line, exit] of Object.entries(expected)) expect([line, await code(line)]).toEqual([line, exit])
  expect(await waiter.ended).toMatchObject({ code: 0, stdout: 'b\n' })
  expect([await code('create b'), await code('exists b'), await code('remove b')]).toEqual([1, 0, 0])
})

test('point lock holds the lock while the command runs, and passes on its exit code and signals', async (context) => {
  needs(context, 'Unix')
  const t = tree()
  const locked = (script) => cli(['point', 'lock', 'x', '--', 'sh', '-c', script], { cwd: t.root })
  expect((await locked('test -d x.watch && exit 7').ended).code).toBe(7)
  expect((await locked('kill -9 $$').ended).code).toBe(137)
  const running = locked('trap "test -d x.watch && exit 5" TERM; echo running; while :; do sleep 0.02; done')
  await running.says('running')
  running.child.kill('SIGTERM')
  expect([(await running.ended).code, t.exists('x.watch')]).toEqual([5, false])
})

test('deleting the lock file lets nobody in beside a live holder', async (context) => {
  needs(context, 'POSIX deletion')
  const t = tree()
  await holder(t)
  await expect.poll(() => Date.now() - t.stat('x.watch').ctimeMs).toBeGreaterThan(20)
  t.remove('x.watch.lock')
  await expect(new Watchpoint('x', t.root).lock({ timeoutMs: 0 })).rejects.toThrow('counts until it is removed')
})

test("using a holder's directory never leaves the lock stuck", async () => {
  const t = tree()
  const point = new Watchpoint('x', t.root)
  const first = point.tryLock()
  t.write('x.watch/pid')
  await expect(first.release()).rejects.toMatchObject({ code: 'ENOTEMPTY' })
  const second = point.tryLock()
  t.remove('x.watch/pid')
  await second.release()
  expect(point.exists()).toBe(false)
})

test('two users share a lock in a sticky directory, through a release and a kill', async (context) => {
  needs(context, 'root')
  const t = tree()
  fs.chmodSync(t.root, 0o1777)
  const asNobody = async ({ wp, root, becomeNobody }) => {
    becomeNobody()
    const waiting = new wp.Watchpoint('x', root).lock()
    setTimeout(() => console.log('waiting'), 50)
    await (await waiting).release()
  }
  for (const hold of [() => new Watchpoint('x', t.root).lock(), () => holder(t)]) {
    const [held, other] = [await hold(), node(asNobody, { root: t.root })]
    await other.says('waiting')
    await (held.release ?? held.kill)()
    expect(await other.ended).toMatchObject({ code: 0, stderr: '' })
  }
})

test('a link to a directory counts as present, and removing it is an error', (context) => {
  needs(context, 'Unix')
  const point = new Watchpoint('x', tree({ 'd/': '', 'x.watch': '-> d' }).root)
  expect(() => point.remove()).toThrow('it is a link')
  expect(point.exists()).toBe(true)
})
