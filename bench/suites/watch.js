import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import * as fs from 'node:fs'
import { join } from 'node:path'
import { assistant, cpuMs, inMemory, median, now, ours, pause, percentile, residentMb, timed } from '../tools.js'
import * as trees from '../trees.js'

/** @typedef {(root: string, seen: (path: string) => void, eager?: boolean) => Promise<unknown>} Start resolves when ready */

/** @type {Record<string, () => Promise<Start>>} */
const WATCHERS = {
  async watchpoint() {
    const { watch } = await ours()
    return (root, seen, eager) => {
      const watcher = watch(root, eager ? { debounceMs: 0 } : {})
      void (async () => {
        for await (const event of watcher) seen(event.path)
      })()
      return watcher.ready
    }
  },
  async '@parcel/watcher'() {
    const { subscribe } = (await import('@parcel/watcher')).default
    return (root, seen) => subscribe(root, (_, events) => events.map(({ path }) => seen(path)), { backend: 'inotify' })
  },
  async chokidar() {
    const { watch } = await import('chokidar')
    return (root, seen) =>
      once(
        watch(root, { ignoreInitial: true }).on('all', (_, path) => seen(path)),
        'ready',
      )
  },
  'fs.watch': async () => async (root, seen) => fs.watch(root, (_, name) => seen(join(root, `${name}`))),
}
const LIBRARIES = ['watchpoint', '@parcel/watcher', 'chokidar']

/** @param {string[]} names @param {(name: string) => Promise<import('../cases.js').Result>} measure */
const each = (names, measure) => Object.fromEntries(names.map((name) => [name, () => measure(name)]))

/** @param {string} name @param {string} root */
async function ready(name, root) {
  const before = residentMb()
  const start = await WATCHERS[name]()
  const deepest = join(root, 'dir-9/'.repeat(root === trees.hundredThousand() ? 4 : 5), 'file-9.txt')
  let noticed = () => {}
  const { ms } = await timed(() => start(root, (path) => path === deepest && noticed()))
  const mb = residentMb() - before
  // Ready must mean listening.
  fs.writeFileSync(deepest, fs.readFileSync(deepest))
  await Promise.race([new Promise((resolve) => (noticed = () => resolve(0))), pause(5000).then(() => process.exit(1))])
  return { figures: { ms, mb } }
}

/** @param {string} file @returns {number} when the write began */
function write(file) {
  const began = now()
  fs.writeFileSync(file, 'x')
  return began
}

/** @param {string} name @param {boolean} isOwn the watching process writes the files itself */
async function latency(name, isOwn) {
  const writer = isOwn ? undefined : assistant('writer')
  const [root, times] = [trees.emptied(inMemory), /** @type {number[]} */ ([])]
  let seen = (/** @type {string} */ _) => {}
  await (await WATCHERS[name]())(root, (path) => seen(path), true)
  for (let round = 0; round < (name === '@parcel/watcher' ? 40 : 500); round++) {
    const file = join(root, `${round}`)
    const arrival = new Promise((resolve) => (seen = (path) => path === file && resolve(now())))
    const began = writer?.send(file) ? (await once(writer, 'message'))[0] : write(file)
    times.push((await arrival) - began)
    await pause(3)
  }
  writer?.kill()
  return { figures: { median: median(times), p99: percentile(times, 0.99) } }
}

/** @param {string} name */
async function burst(name) {
  const [root, seen] = [trees.emptied(inMemory), new Set()]
  for (let index = 0; index < 100; index++) fs.mkdirSync(join(root, `${index}`))
  await (await WATCHERS[name]())(root, (path) => seen.add(path))
  const before = cpuMs()
  await once(assistant('writer', root), 'exit')
  for (let count = -1; count !== seen.size; await pause(1200)) count = seen.size
  const missed = 50_000 - [...seen].filter((path) => path.endsWith('.txt')).length
  if (name === 'watchpoint' && missed > 0) throw new Error(`missed ${missed}`)
  return { figures: { cpu: cpuMs() - before, missed } }
}

/**
 * Counts the files that get no event, of those that a script makes while the watching process is stopped.
 * @param {string} name
 * @param {string} script run in the parent of the watched directory, which is `root`
 */
async function missedWhileStopped(name, script) {
  const [parent, seen] = [trees.emptied(inMemory), new Set()]
  const root = trees.emptied(join(parent, 'root'))
  await (await WATCHERS[name]())(root, (path) => seen.add(path))
  execFileSync('sh', ['-c', `kill -STOP $PPID; ${script}; kill -CONT $PPID`], { cwd: parent })
  for (let count = -1; count !== seen.size; await pause(3000)) count = seen.size
  const missed = fs.readdirSync(root).filter((file) => !seen.has(join(root, file))).length
  if (name === 'watchpoint' && missed > 0) throw new Error(`missed ${missed}`)
  return { figures: { missed } }
}

/** @param {string} root */
async function append(root) {
  const watcher = (await ours()).watch(root, { debounceMs: 0 })
  await watcher.ready
  const { ms } = await timed(async () => {
    for (let round = 0; round < 1000; round++) {
      fs.appendFileSync(join(root, '7'), 'x')
      if ((await watcher.drain()).length === 0) throw new Error('no event')
    }
  })
  return { figures: { ms: ms / 1000 } }
}

/** @param {number} count */
async function recreate(count) {
  const root = trees.emptied(inMemory)
  const fill = `seq 0 ${count - 1} | sed -E 's|(.?.)$|/\\1|; s|^|all/d|' | xargs mkdir -p`
  execFileSync('sh', ['-c', fill], { cwd: root })
  const watcher = (await ours()).watch(root)
  await watcher.ready
  const [before, { entries }] = [cpuMs(), watcher.stats()]
  for (const step of ['rm -rf all', fill]) {
    execFileSync('sh', ['-c', step], { cwd: root })
    if ((await watcher.drain()).length !== entries) throw new Error('wrong events')
  }
  return { figures: { cpu: cpuMs() - before } }
}

/**
 * The cost of single steps with the source that macOS and Windows get.
 * @param {string} root
 */
async function notifySteps(root) {
  process.env.WATCHPOINT_SOURCE = 'notify'
  const watcher = (await ours()).watch(root, { debounceMs: 0 })
  await watcher.ready
  const [file, times] = [join(root, 'new'), /** @type {Record<string, number[]>} */ ({ create: [], drain: [] })]
  const events = watcher[Symbol.asyncIterator]()
  for (let round = 0; round < 20; round++) {
    const began = write(file)
    await events.next()
    times.create.push(now() - began)
    await watcher.drain()
    fs.rmSync(file)
    const { ms, value } = await timed(() => watcher.drain())
    if (value.length !== 1) throw new Error('wrong events')
    times.drain.push(ms)
  }
  return { figures: { create: median(times.create), drain: median(times.drain) } }
}

/** Adds 20,000 files with a call each, as a bundler does for each module. @param {string} name */
async function addOneByOne(name) {
  const root = trees.hundredThousand()
  const paths = ['dir-0', 'dir-1'].flatMap((top) =>
    fs
      .readdirSync(join(root, top), { recursive: true, encoding: 'utf8' })
      .flatMap((path) => (path.endsWith('.txt') ? join(root, top, path) : [])),
  )
  const last = /** @type {string} */ (paths.at(-1))
  if (name === 'watchpoint') {
    const watcher = (await ours()).watch([])
    const { ms } = await timed(() => Promise.all(paths.map((path) => watcher.add(path))))
    fs.writeFileSync(last, fs.readFileSync(last))
    if ((await watcher.drain()).length !== 1) throw new Error('no event')
    return { figures: { ms }, answer: `${watcher.stats().entries}` }
  }
  // chokidar's `add` returns nothing to wait for, but it reports each file once it is watching it.
  const watcher = (await import('chokidar')).watch([])
  let count = 0
  const allAdded = new Promise((resolve) => watcher.on('add', () => ++count === paths.length && resolve(0)))
  const { ms } = await timed(() => paths.map((path) => watcher.add(path)) && allAdded)
  return { figures: { ms }, answer: `${count}` }
}

/** The CPU time of 500 watchers in two seconds, while the directory above their roots is busy. @param {string} name */
async function idleCrowd(name) {
  const [root, start] = [trees.emptied(inMemory), await WATCHERS[name]()]
  const roots = Array.from({ length: 500 }, (_, index) => trees.emptied(join(root, `${index}`)))
  await Promise.all(roots.map((each) => start(each, () => {})))
  const neighbour = assistant('neighbour', root)
  await pause(1000)
  const before = cpuMs()
  await pause(2000)
  neighbour.kill()
  return { figures: { cpu: cpuMs() - before } }
}

/** @type {Record<string, import('../cases.js').Case>} */
export default {
  ready: {
    figures: {
      ms: { label: 'Watcher ready, 100,000 files', unit: 'ms', charted: true },
      mb: { label: 'Watcher memory, 100,000 files', unit: 'MB', charted: true },
    },
    prepare: trees.hundredThousand,
    rounds: 5,
    contestants: each(LIBRARIES, (name) => ready(name, trees.hundredThousand())),
  },
  'ready-scale': {
    figures: {
      ms: { label: 'Watcher ready, by size', unit: 'ms' },
      mb: { label: 'Watcher memory, by size', unit: 'MB' },
    },
    prepare: () => [trees.hundredThousand(), trees.million()],
    rounds: 5,
    contestants: {
      '100,000 files': () => ready('watchpoint', trees.hundredThousand()),
      'a million': () => ready('watchpoint', trees.million()),
    },
  },
  latency: {
    figures: {
      median: { label: 'Write to event, median', unit: 'ms', charted: true },
      p99: { label: 'Write to event, p99', unit: 'ms' },
    },
    rounds: 3,
    contestants: each([...LIBRARIES, 'fs.watch'], (name) => latency(name, false)),
    assistants: {
      async writer() {
        for (;;) {
          const [file] = await once(process, 'message')
          // The pauses keep the messages out of the way of the event.
          await pause(2)
          process.send?.(await Promise.all([write(file), pause(3)]).then(([began]) => began))
        }
      },
    },
  },
  'latency-own': {
    figures: { median: { label: 'Write by the watching process to event, median', unit: 'ms' } },
    rounds: 3,
    contestants: each(['watchpoint', 'chokidar', 'fs.watch'], (name) => latency(name, true)),
  },
  burst: {
    figures: {
      cpu: { label: 'Burst of 50,000 files, CPU', unit: 'ms', charted: true },
      missed: { label: 'Burst of 50,000 files, missed', unit: 'files' },
    },
    rounds: 3,
    contestants: each(LIBRARIES, burst),
    assistants: {
      async writer(root) {
        for (let index = 0; index < 50_000; index++) fs.writeFileSync(`${root}/${index % 100}/${index}.txt`, 'x')
      },
    },
  },
  overflow: {
    figures: { missed: { label: "20,000 files that overflow the kernel's queue, missed", unit: 'files' } },
    rounds: 3,
    contestants: each([...LIBRARIES, 'fs.watch'], (name) =>
      missedWhileStopped(name, 'seq -f root/%g.txt 20000 | xargs touch'),
    ),
  },
  'new-root': {
    figures: { missed: { label: '100 files in a root that was deleted and made again, missed', unit: 'files' } },
    rounds: 3,
    contestants: each([...LIBRARIES, 'fs.watch'], (name) =>
      missedWhileStopped(name, 'rmdir root; mkdir root; seq -f root/%g.txt 100 | xargs touch'),
    ),
  },
  append: {
    figures: { ms: { label: 'An append and its `drain`', unit: 'ms' } },
    prepare: () => [trees.flat(100)(), trees.flat(100_000)()],
    contestants: {
      'among 100 files': () => append(trees.flat(100)()),
      'among 100,000': () => append(trees.flat(100_000)()),
    },
  },
  notify: {
    figures: {
      create: { label: 'notify source: new file to event', unit: 'ms' },
      drain: { label: 'notify source: a deletion and its `drain`', unit: 'ms' },
    },
    prepare: () => [trees.flat(100)(), trees.flat(100_000)(), trees.hundredThousand()],
    rounds: 3,
    contestants: {
      'among 100 files': () => notifySteps(trees.flat(100)()),
      'among 100,000': () => notifySteps(trees.flat(100_000)()),
      'above 11,110 directories': () => notifySteps(trees.hundredThousand()),
    },
  },
  add: {
    figures: { ms: { label: 'Adding 20,000 files one by one', unit: 'ms', charted: true } },
    prepare: trees.hundredThousand,
    rounds: 5,
    contestants: each(['watchpoint', 'chokidar'], addOneByOne),
  },
  idle: {
    figures: { cpu: { label: '500 idle watchers below a busy directory, CPU in 2 s', unit: 'ms' } },
    rounds: 3,
    contestants: each(['watchpoint', 'chokidar'], idleCrowd),
    assistants: {
      async neighbour(root) {
        for (; ; await pause(2)) {
          fs.writeFileSync(join(root, 'busy'), '')
          fs.rmSync(join(root, 'busy'))
        }
      },
    },
  },
  recreate: {
    figures: { cpu: { label: '`rm -rf` and re-creation, CPU', unit: 'ms' } },
    rounds: 3,
    contestants: { '10,000 directories': () => recreate(10_000), '100,000': () => recreate(100_000) },
  },
  poll: {
    figures: { ms: { label: 'One poll of 100,000 unchanged files', unit: 'ms' } },
    prepare: trees.hundredThousand,
    contestants: {
      async watchpoint() {
        const watcher = (await ours()).watch(trees.hundredThousand(), { backend: 'poll', pollIntervalMs: 1e9 })
        await watcher.ready
        const { ms, value } = await timed(() => watcher.drain())
        return { figures: { ms }, answer: `${watcher.stats().entries + value.length}` }
      },
      async '`walkCollect` with `stat`'() {
        const { walkCollect } = await ours()
        const { ms, value } = await timed(() => walkCollect(trees.hundredThousand(), { stat: true }))
        return { figures: { ms }, answer: `${value.length}` }
      },
    },
  },
  import: {
    figures: { ms: { label: 'Importing', unit: 'ms' } },
    rounds: 15,
    contestants: {
      watchpoint: async () => ({ figures: { ms: (await timed(() => import('../../dist/index.js'))).ms } }),
      'with its addon': async () => ({ figures: { ms: (await timed(ours)).ms } }),
      ...each(LIBRARIES.slice(1), async (name) => ({ figures: { ms: (await timed(WATCHERS[name])).ms } })),
    },
  },
}
