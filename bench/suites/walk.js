import { lstatSync } from 'node:fs'
import {
  buildFloor,
  command,
  debian,
  dropCaches,
  FLOOR,
  fingerprint,
  floor,
  ours,
  peakMb,
  residentMb,
  timed,
} from '../tools.js'
import * as trees from '../trees.js'

/** @param {string[]} paths */
const answer = (paths) => fingerprint(paths.map((path) => path.replace(/\/$/, '')))

/**
 * @param {string} label
 * @param {() => string} tree
 * @param {{ stat?: boolean, sort?: boolean }} options
 * @returns {import('../cases.js').Case}
 */
function collecting(label, tree, options) {
  const { stat, sort } = options
  return {
    figures: {
      ms: { label, unit: 'ms', charted: tree !== trees.real && !sort },
      stall: { label: `${label}, longest stall`, unit: 'ms' },
    },
    prepare: () => [tree(), debian('fd-find'), buildFloor()],
    rounds: 11,
    contestants: {
      async watchpoint() {
        const { walkCollect } = await ours()
        const { ms, stall, value } = await timed(() => walkCollect(tree(), options))
        return { figures: { ms, ...(sort ? {} : { stall }) }, answer: answer(value.map(({ path }) => path)) }
      },
      async [stat ? 'fdir + lstat' : sort ? 'fdir + sort' : 'fdir']() {
        const { fdir } = await import('fdir')
        const { ms, value } = await timed(async () => {
          const paths = (await new fdir().withFullPaths().withDirs().crawl(tree()).withPromise()).slice(1)
          if (stat) for (const path of paths) lstatSync(path)
          return sort ? paths.sort() : paths
        })
        return { figures: { ms }, answer: answer(value) }
      },
      ...(!sort && {
        async fd() {
          // A time filter that everything passes makes fd stat each entry.
          const { ms, output } = command(
            'fdfind',
            '-0u',
            ...(stat ? ['--changed-after', '1970-01-02'] : []),
            '.',
            tree(),
          )
          return { figures: { ms }, answer: answer(output.split('\0').slice(0, -1)) }
        },
        [FLOOR]: async () => floor(stat ? 'stat' : 'list', tree(), '1'),
      }),
    },
  }
}

/**
 * The programs are in the cache again before the clock starts, and the tree is not.
 * @returns {import('../cases.js').Case}
 */
function cold() {
  const { contestants, prepare } = collecting('', trees.hundredThousand, {})
  /** @param {string} name */
  const contestant = (name) => async () => {
    dropCaches()
    await (await ours()).walkCollect(trees.ten())
    command('fdfind', '.', trees.ten())
    return contestants[name]()
  }
  return {
    figures: { ms: { label: 'Walk with a cold cache', unit: 'ms', charted: true } },
    prepare: () => [prepare?.(), trees.ten()],
    contestants: Object.fromEntries(['watchpoint', 'fdir', 'fd'].map((name) => [name, contestant(name)])),
  }
}

/** @param {() => Promise<string[] | { path: string }[]>} walkOnce */
async function repeated(walkOnce) {
  const { ms } = await timed(async () => {
    for (let call = 0; call < 3000; call++) await walkOnce()
  })
  return { figures: { ms }, answer: answer((await walkOnce()).map((it) => (typeof it === 'string' ? it : it.path))) }
}

/** @param {string} root @param {number} expected */
async function streaming(root, expected) {
  const { walk } = await ours()
  const before = residentMb()
  let count = 0
  const { ms, stall } = await timed(async () => {
    for await (const _ of walk(root)) count++
  })
  if (count !== expected) throw new Error(`${count} entries`)
  return { figures: { ms, mb: peakMb() - before, stall } }
}

/** @type {Record<string, import('../cases.js').Case>} */
export default {
  walk: collecting('Walk, 111,110 entries', trees.hundredThousand, {}),
  'walk-stat': collecting('Walk with `stat`', trees.hundredThousand, { stat: true }),
  'walk-sort': collecting('Walk with `sort`', trees.hundredThousand, { sort: true }),
  'walk-real': collecting('Walk of /usr', trees.real, {}),
  'walk-cold': cold(),
  'walk-small': {
    figures: { ms: { label: 'Walk of 10 entries, 3,000 times', unit: 'ms', charted: true } },
    prepare: () => [trees.ten(), buildFloor()],
    rounds: 11,
    contestants: {
      async watchpoint() {
        const [{ walkCollect }, root] = [await ours(), trees.ten()]
        return repeated(() => walkCollect(root))
      },
      async fdir() {
        const [{ fdir }, root] = [await import('fdir'), trees.ten()]
        return repeated(() => new fdir().withFullPaths().crawl(root).withPromise())
      },
      [FLOOR]: async () => floor('list', trees.ten(), '3000'),
    },
  },
  'walk-scale': {
    figures: {
      ms: { label: 'Streaming walk, by size', unit: 'ms' },
      mb: { label: 'Streaming walk, peak memory added', unit: 'MB' },
      stall: { label: 'Streaming walk, longest stall', unit: 'ms' },
    },
    prepare: () => [trees.hundredThousand(), trees.million()],
    contestants: {
      '111,110 entries': () => streaming(trees.hundredThousand(), 111_110),
      '1,111,110': () => streaming(trees.million(), 1_111_110),
    },
  },
}
