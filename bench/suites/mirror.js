// Mirroring, disk usage and the hash cache. The cases on 10,000 and 1,000,000 files show how the cost grows.
import { execFileSync } from 'node:child_process'
import { readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { command, debian, fingerprint, ours, peakMb, residentMb, scratch, timed } from '../tools.js'
import * as trees from '../trees.js'

/** @typedef {import('../cases.js').Case} Case */

/** @param {string} label @returns {Case['figures']} */
const timeAndMemory = (label) => ({
  ms: { label, unit: 'ms' },
  mb: { label: `${label}, peak memory added`, unit: 'MB' },
})

/**
 * Times one of our calls, and the memory that it adds.
 * @template T
 * @param {(library: Awaited<ReturnType<typeof ours>>) => Promise<T>} call
 */
async function measured(call) {
  const [library, before] = [await ours(), residentMb()]
  const { ms, value } = await timed(() => call(library))
  return { figures: { ms, mb: peakMb() - before }, value }
}

/** @param {string} from @param {string} to */
const rsync = (from, to) => command('rsync', '-a', '--delete', `${from}/`, `${to}/`)

/** @param {string} count @param {() => string} source @returns {Case} */
function nothingToDo(count, source) {
  const copy = () => `${source()}-mirrored`
  return {
    figures: timeAndMemory(`Mirror ${count} files with nothing to do`),
    prepare() {
      debian('rsync')
      rsync(source(), copy())
    },
    rounds: 5,
    contestants: {
      async watchpoint() {
        const { figures, value } = await measured(({ mirror }) => mirror(source(), copy(), { delete: true }))
        if (value.copied.length + value.deleted.length > 0) throw new Error('the mirror had something to do')
        return { figures }
      },
      'rsync -a --delete': async () => ({ figures: { ms: rsync(source(), copy()).ms } }),
    },
  }
}

/** @param {string} count @param {() => string} source @returns {Case} */
function firstMirror(count, source) {
  /** @param {(to: string) => Promise<Record<string, number>>} run */
  const contestant = (run) => async () => {
    const to = join(trees.emptied(join(scratch, 'mirrors')), 'copy')
    execFileSync('sync')
    const figures = await run(to)
    execFileSync('diff', ['-r', source(), to])
    return { figures }
  }
  return {
    figures: timeAndMemory(`A first mirror of ${count} files`),
    prepare() {
      debian('rsync')
      source()
    },
    rounds: 3,
    contestants: {
      watchpoint: contestant(
        async (to) => (await measured(({ mirror }) => mirror(source(), to, { delete: true }))).figures,
      ),
      'rsync -a --delete': contestant(async (to) => ({ ms: rsync(source(), to).ms })),
    },
  }
}

/** @param {string} count @param {() => string} root @returns {Case} */
function usage(count, root) {
  return {
    figures: timeAndMemory(`Disk usage of ${count} files`),
    prepare: root,
    contestants: {
      async watchpoint() {
        const { figures, value } = await measured(({ diskUsage }) => diskUsage(root()))
        return { figures, answer: `${value.allocatedBytes}` }
      },
      async 'du -s'() {
        const { ms, output } = command('du', '-sB1', root())
        return { figures: { ms }, answer: `${Number.parseInt(output, 10)}` }
      },
    },
  }
}

const withDuplicates = trees.withDuplicates(10_000)
const cache = join(scratch, 'hash-cache')
const bytesRead = () => Number(/rchar: (\d+)/.exec(readFileSync('/proc/self/io', 'utf8'))?.[1])

/** @param {{ cache?: string }} options */
const searching = (options) => async () => {
  const [{ findDuplicates }, before] = [await ours(), bytesRead()]
  const { ms, value } = await timed(() => findDuplicates(withDuplicates(), options))
  const answer = fingerprint(value.map(({ paths }) => paths.join(' ')))
  return { figures: { ms, read: (bytesRead() - before) / 2 ** 20 }, answer }
}

/** @type {Record<string, Case>} */
export default {
  'mirror-unchanged': nothingToDo('100,000', trees.hundredThousand),
  'mirror-unchanged-million': nothingToDo('1,000,000', trees.million),
  'mirror-first-small': firstMirror('10,000', trees.tenThousand),
  'mirror-first': firstMirror('100,000', trees.hundredThousand),
  usage: usage('100,000', trees.hundredThousand),
  'usage-million': usage('1,000,000', trees.million),
  'duplicates-cached': {
    figures: {
      ms: { label: 'Duplicates in 2.6 GB, a second time', unit: 'ms' },
      read: { label: 'Duplicates in 2.6 GB, a second time, read with the cache file itself', unit: 'MB' },
    },
    // The round that warms up, and does not count, fills the cache.
    prepare() {
      rmSync(cache, { force: true })
      withDuplicates()
    },
    contestants: { watchpoint: searching({ cache }), 'watchpoint without a cache': searching({}) },
  },
}
