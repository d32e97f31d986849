// The drop-ins against the packages that they stand in for, through the same calls.
import { once } from 'node:events'
import * as fs from 'node:fs'
import { join } from 'node:path'
import { ours, pause, residentMb, timed } from '../tools.js'
import * as trees from '../trees.js'

/** The addon is loaded first, as a peer's is once it is imported. @param {string} name */
const dropIn = (name) => ours().then(() => import(`../../dist/${name}.js`))

/**
 * Times a start, and checks that the watcher then hears of a write to the deepest file.
 * @param {(root: string, seen: (path: string) => void) => Promise<string | undefined>} start resolves when ready
 */
async function ready(start) {
  const root = trees.hundredThousand()
  const deepest = join(root, 'dir-9/'.repeat(4), 'file-9.txt')
  let noticed = () => {}
  const before = residentMb()
  const { ms, value } = await timed(() => start(root, (path) => path === deepest && noticed()))
  const mb = residentMb() - before
  fs.writeFileSync(deepest, fs.readFileSync(deepest))
  await Promise.race([new Promise((resolve) => (noticed = () => resolve(0))), pause(5000).then(() => process.exit(1))])
  return { figures: { ms, mb }, answer: value }
}

/** @param {typeof import('chokidar')} chokidar */
const startChokidar = ({ watch }) =>
  ready(async (root, seen) => {
    let added = 0
    const watcher = watch(root, { ignored: (path, stats) => path.includes('node_modules') || Boolean(stats?.isFIFO()) })
    watcher.on('add', () => added++).on('change', seen)
    await once(watcher, 'ready')
    return `${added}`
  })

/** @param {{ default: typeof import('@parcel/watcher') }} parcel */
const startParcel = ({ default: { subscribe } }) =>
  ready(async (root, seen) => {
    await subscribe(root, (_, events) => events.map(({ path }) => seen(path)), { backend: 'inotify' })
    return undefined
  })

/** @type {Record<string, import('../cases.js').Case>} */
export default {
  'drop-in-chokidar': {
    figures: {
      ms: { label: "chokidar's `ready` with `ignored` and initial events, 100,000 files", unit: 'ms' },
      mb: { label: "chokidar's memory with `ignored` and initial events, 100,000 files", unit: 'MB' },
    },
    prepare: trees.hundredThousand,
    rounds: 3,
    contestants: {
      watchpoint: () => dropIn('chokidar').then(startChokidar),
      chokidar: () => import('chokidar').then(startChokidar),
    },
  },
  'drop-in-parcel': {
    figures: { ms: { label: "@parcel/watcher's `subscribe`, 100,000 files", unit: 'ms' } },
    prepare: trees.hundredThousand,
    rounds: 5,
    contestants: {
      watchpoint: () => dropIn('parcel').then(startParcel),
      '@parcel/watcher': () => import('@parcel/watcher').then(startParcel),
    },
  },
}
