import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { watch, watchSync } from 'watchpoint'
import { inNode, needs, node, resources } from './support/processes.js'
import { collect, files, following, listing, replay, tree, watching } from './support/tree.js'

const NOTHING = { instances: 0, watches: 0, threads: 0 }

test.for([
  [{ debounce: 5 }, TypeError, 'debounce'],
  [{ debounceMs: '5' }, TypeError, 'debounceMs'],
  [{ debounceMs: -1 }, RangeError, 'debounceMs'],
  [{ maxWaitMs: Number.NaN }, RangeError, 'maxWaitMs'],
  [{ maxDepth: 1.5 }, RangeError, 'maxDepth'],
  [{ kinds: ['added'] }, TypeError, 'added'],
  [{ ignore: 5 }, TypeError, 'ignore'],
  [{ ignore: ['a', '{b'] }, TypeError, "'{b' in ignore"],
  [{ include: '[z-a]' }, TypeError, '[z-a]'],
  [{ awaitWriteFinish: { quiet: 1 } }, TypeError, 'awaitWriteFinish.quiet'],
  [{ since: 'file' }, TypeError, 'since'],
  [null, TypeError, 'options'],
])('%o is an error that names it', ([options, Class, name]) => {
  expect(() => watch('.', options)).toThrow(Class)
  expect(() => watch('.', options)).toThrow(name)
})

test.for([5, '', 'a\0b', [null], new URL('https://example.com')])('%o is no path', (path) => {
  expect(() => watch(path)).toThrow(TypeError)
})

test('endless times are taken as given', async () => {
  const t = tree()
  const never = Number.POSITIVE_INFINITY
  const { changes } = await watching(t, {
    debounceMs: never,
    maxWaitMs: never,
    verifyIntervalMs: never,
    maxDepth: never,
  })
  t.write('f')
  expect(await changes()).toEqual(['created f'])
})

test('each event is handed out once, and a second loop is an error that harms nothing', async () => {
  const t = tree({ a: '', b: '', c: '' })
  const { watcher, changes } = await watching(t, { initial: true })
  const loop = watcher[Symbol.asyncIterator]()
  expect(t.lines([(await loop.next()).value])).toEqual(['created a'])
  await expect(collect(watcher.batches())).rejects.toThrow('already being iterated')
  t.write('d')
  expect(await changes()).toEqual(['created b', 'created c', 'created d'])
  expect(await changes()).toEqual([])
})

test('close, an abort and disposal end the loop without an error', async () => {
  const t = tree()
  const controller = new AbortController()
  const [closed, aborted] = [await following(t), await following(t, { signal: controller.signal })]
  await closed.watcher.close()
  controller.abort()
  expect([await closed.loop, await aborted.loop, await collect(watch(t.root, { signal: controller.signal }))]).toEqual([
    [],
    [],
    [],
  ])
  let loop = null
  {
    await using watcher = watch(t.root)
    loop = collect(watcher)
  }
  expect(await loop).toEqual([])
  expect(await closed.watcher.drain()).toEqual([])
  await expect(closed.watcher.add(t.root)).rejects.toThrow('closed')
})

test('the process exits after a break, with persistent false, and after a failure that only the loop hears', async () => {
  const t = tree({ f: '' })
  const result = await inNode(
    async ({ wp, root }) => {
      for await (const _ of wp.watch(root, { initial: true })) break
      const background = wp.watch(root, { persistent: false })
      await background.ready
      background[Symbol.asyncIterator]().next()
      return wp
        .watch(`${root}/missing`)
        [Symbol.asyncIterator]()
        .next()
        .catch((error) => error.code)
    },
    { root: t.root },
  )
  expect(result).toBe('ENOENT')
})

test('watchSync is ready on return, and quiet ends it', () => {
  const t = tree()
  const watcher = watchSync(t.root, { timeoutMs: 10 })
  t.write('d/f')
  expect(t.lines([...watcher])).toEqual(['created d/', 'created d/f'])
  expect(watcher.snapshot().size).toBe(2)
  expect(() => watchSync(t.at('missing'))).toThrow('ENOENT')
})

test('200 watchers share one inotify instance, and closing one leaves the others', async (context) => {
  needs(context, 'Linux')
  const t = tree(files(10, (index) => `${index}/f`))
  const all = await Promise.all(Array.from({ length: 200 }, (_, index) => watching(t, {}, [`${index % 10}`])))
  expect(resources(fs).instances).toBe(1)
  await all[0].watcher.close()
  t.append('0/f')
  expect([await all[10].changes(), await all[1].changes()]).toEqual([['modified 0/f'], []])
  await Promise.all(all.map(({ watcher }) => watcher.close()))
  await expect.poll(() => resources(fs)).toMatchObject(NOTHING)
})

test('an idle watcher never wakes', async (context) => {
  needs(context, 'Linux')
  const t = tree({ 'x/R/d/f': '' })
  // It counts for the whole process, so that threads of any name count, and those that have ended too.
  const wakeUpsWhileIdle = async ({ wp, fs, root, options }) => {
    const watcher = wp.watch(root, options)
    await watcher.ready
    const loop = watcher[Symbol.asyncIterator]()
    fs.writeFileSync(`${root}/d/${process.pid}`, '')
    await loop.next()
    loop.next()
    const sleep = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms)
    const count = () => process.resourceUsage().voluntaryContextSwitches
    // The first second lets the last event's work end. The others are longer than any default interval.
    sleep(1000)
    const before = count()
    sleep(2500)
    const ownSleep = 1
    const wakeUps = count() - before - ownSleep
    await watcher.close()
    return wakeUps
  }
  const run = (options) => inNode(wakeUpsWhileIdle, { root: t.at('x/R'), options }, { flags: ['--single-threaded'] })
  expect(await run({})).toBe(0)
  // A watcher that polls shows that wake-ups are seen.
  expect(await run({ backend: 'poll' })).toBeGreaterThan(0)
})

test('close before ready or in a burst leaves nothing behind', async (context) => {
  needs(context, 'Linux')
  const t = tree(files(2000, (index) => `${index % 200}/${index}`))
  const before = resources(fs).descriptors
  for (let round = 0; round < 100; round++) {
    const watcher = watch(t.root, { debounceMs: 0 })
    const loop = collect(watcher)
    if (round % 2) await watcher.ready.then(() => t.add(files(50, (index) => `${round}/${index}/x`.replace('/', '/d'))))
    await Promise.all([watcher.close(), watcher.ready, loop])
  }
  await expect.poll(() => resources(fs)).toMatchObject({ ...NOTHING, descriptors: before })
})

test('a worker is terminated in a burst, 100 times', async (context) => {
  needs(context, 'Linux')
  const t = tree(files(300, (index) => `${index % 30}/${index}`))
  const { before, after } = await inNode(
    async ({ fs, root, library, Worker, until, resourcesSource }) => {
      const resources = new Function(`return ${resourcesSource}`)()
      const run = async (round) => {
        const source = `import('${library}').then(async ({ watch, watchSync }) => {
          const watcher = (${round % 3 === 0} ? watchSync : watch)(${JSON.stringify(root)}, { debounceMs: 0 })
          if (${round % 2}) await watcher.ready
          require('node:worker_threads').parentPort.postMessage('started')
          for await (const _ of watcher);
        })`
        const worker = new Worker(source, { eval: true, execArgv: [] })
        await new Promise((resolve) => worker.once('message', resolve))
        for (let index = 0; index < 50; index++) fs.writeFileSync(`${root}/${index % 30}/burst`, `${index}`)
        await worker.terminate()
      }
      await run(0)
      const before = resources(fs)
      for (let round = 0; round < 100; round++) await run(round)
      await until(() => resources(fs).threads === 0)
      return { before, after: resources(fs) }
    },
    { root: t.root, resourcesSource: `${resources}` },
  )
  expect(after).toMatchObject({ ...NOTHING, descriptors: before.descriptors })
})

test('memory stays flat while the loop is away and a million changes hit 1,000 files', async (context) => {
  needs(context, 'Linux')
  const t = tree(
    files(1000, (index) => `${index}`),
    '/dev/shm',
  )
  const { growth, events } = await inNode(
    async ({ wp, fs, root }) => {
      const watcher = wp.watch(root)
      await watcher.ready
      const [descriptors, byte] = [
        fs.readdirSync(root).map((name) => fs.openSync(`${root}/${name}`, 'r+')),
        Buffer.from('x'),
      ]
      const burst = (count) => {
        for (let index = 0; index < count; index++) fs.writeSync(descriptors[index % 1000], byte, 0, 1, 0)
        return process.memoryUsage.rss()
      }
      const growth = -burst(200_000) + burst(1_000_000)
      const events = await watcher.drain()
      await watcher.close()
      return { growth, events }
    },
    { root: t.root },
  )
  expect(growth).toBeLessThan(16 << 20)
  expect(events).toHaveLength(1000)
  expect(replay(new Set(listing(t.root)), events).size).toBe(1000)
})

test('signals that interrupt system calls lose nothing', async (context) => {
  needs(context, 'Linux')
  const t = tree()
  const child = node(
    async ({ wp, root }) => {
      process.on('SIGUSR2', () => {})
      const watcher = wp.watch(root, { debounceMs: 0 })
      await watcher.ready
      console.error('ready')
      for await (const event of watcher) console.log(JSON.stringify(event))
    },
    { root: t.root },
  )
  await child.says('ready')
  for (let round = 0; round < 300; round++) {
    t.write(`${round}/f`)
    // Sent to a thread's id, a signal goes to that thread if it can take it.
    for (const thread of fs.readdirSync(`/proc/${child.child.pid}/task`)) {
      try {
        process.kill(Number(thread), 'SIGUSR2')
      } catch {}
    }
  }
  await expect.poll(() => [...replay(new Set(), child.json())].sort()).toEqual(listing(t.root))
})
