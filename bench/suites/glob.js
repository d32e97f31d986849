// Globbing, and filters that are functions.
import { fingerprint, ours, timed } from '../tools.js'
import { modules } from '../trees.js'

/**
 * @template Found
 * @param {() => Promise<Found[]>} work
 * @param {(found: Found) => string} [toPath]
 */
async function measure(work, toPath = String) {
  const { ms, value } = await timed(work)
  return { figures: { ms }, answer: fingerprint(value.map(toPath)) }
}

/** @param {string} label @param {string} pattern @returns {import('../cases.js').Case} */
function globbing(label, pattern) {
  /** @param {(pattern: string, options: { cwd: string }) => Promise<string[]>} glob */
  const run = (glob) => measure(() => glob(pattern, { cwd: modules() }))
  return {
    figures: { ms: { label, unit: 'ms' } },
    prepare: modules,
    rounds: 11,
    contestants: {
      watchpoint: async () => run((await ours()).glob),
      tinyglobby: async () => run((await import('tinyglobby')).glob),
      'fast-glob': async () => run((await import('fast-glob')).default),
    },
  }
}

/** It matches nothing, so that every entry is asked about, and the result is that of a plain walk. @param {string} name */
const isUnwanted = (name) => name === 'node_modules'

/** @param {object} options */
async function walking(options) {
  const { walkCollect } = await ours()
  return measure(
    () => walkCollect(modules(), options),
    (entry) => entry.path,
  )
}

/** @type {Record<string, import('../cases.js').Case>} */
export default {
  glob: globbing('Glob, 111,110 entries', '**/module-[0-4]/*-{1,2,3}.ts'),
  'glob-narrow': globbing('Glob, a narrow pattern in that tree', '*/area-3/feature-{1,2}/*/*.ts'),
  'walk-function': {
    figures: { ms: { label: 'Walk with a function as filter', unit: 'ms' } },
    prepare: modules,
    rounds: 11,
    contestants: {
      watchpoint: () => walking({ ignore: (/** @type {{ name: string }} */ { name }) => isUnwanted(name) }),
      'without the filter': () => walking({}),
      async fdir() {
        const { fdir } = await import('fdir')
        const crawler = new fdir()
          .withFullPaths()
          .withDirs()
          .exclude(isUnwanted)
          .filter((path) => !isUnwanted(path))
        return measure(
          async () => (await crawler.crawl(modules()).withPromise()).slice(1),
          (path) => path.replace(/\/$/, ''),
        )
      },
    },
  },
}
