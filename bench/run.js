// Usage: npm run bench -- [--write] [--rounds=N] [case...]
// Each contestant runs in a fresh process, and they take turns. --write puts the figures into docs/benchmarks.md.
import { spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { run } from '../scripts/run.js'
import { cases } from './cases.js'
import { rows, table, writeDocs } from './report.js'
import { median, now, scratch } from './tools.js'

const here = fileURLToPath(new URL('.', import.meta.url))
const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: { write: { type: 'boolean' }, rounds: { type: 'string' } },
})

/** @typedef {import('./cases.js').Result & { stolen: number }} Round */

/** The time that a virtual machine's host has given to others. */
const stolenTicks = () => Number(readFileSync('/proc/stat', 'utf8').split(/\s+/)[8])

/** The half that the host disturbed least; all of them where it took nothing. @param {Round[]} all */
function quietest(all) {
  const most = median(all.map(({ stolen }) => stolen))
  return all.filter(({ stolen }) => stolen <= most)
}

/**
 * @param {string} name
 * @param {import('./cases.js').Case} benchmark
 * @returns {import('./report.js').Medians}
 */
function measure(name, benchmark) {
  benchmark.prepare?.()
  /** @type {Record<string, Round[]>} */
  const results = {}
  // The first round warms the cache, and does not count.
  for (let round = 0; round <= Number(flags.rounds ?? benchmark.rounds ?? 7); round++) {
    for (const who of Object.keys(benchmark.contestants)) {
      const args = ['--expose-gc', join(here, 'contestant.js'), name, who]
      const [stolenBefore, began] = [stolenTicks(), now()]
      const { status, stdout } = spawnSync(process.execPath, args, {
        stdio: ['ignore', 'pipe', 'inherit'],
        encoding: 'utf8',
      })
      if (status !== 0) throw new Error(`${name}: ${who} failed`)
      const stolen = (stolenTicks() - stolenBefore) / (now() - began)
      if (round > 0) results[who] = [...(results[who] ?? []), { ...JSON.parse(stdout), stolen }]
    }
  }
  const answers = new Set(Object.values(results).flatMap((all) => all.flatMap(({ answer }) => answer ?? [])))
  if (answers.size > 1) throw new Error(`${name}: the contestants disagree: ${[...answers].join(', ')}`)
  const medians = (/** @type {import('./cases.js').Result[]} */ all) =>
    Object.fromEntries(
      Object.keys(all[0].figures).map((figure) => [figure, median(all.map(({ figures }) => figures[figure]))]),
    )
  return Object.fromEntries(Object.entries(results).map(([who, all]) => [who, medians(quietest(all))]))
}

const unknown = positionals.find((name) => !cases[name])
if (unknown) throw new Error(`no case '${unknown}'; the cases are ${Object.keys(cases).join(', ')}`)
if (!existsSync(join(here, 'node_modules'))) run('npm', ['ci', '--ignore-scripts'], { cwd: here })
mkdirSync(scratch, { recursive: true })

// Kept beside the trees, so that one case can be run again and the page written whole.
const store = join(scratch, 'results.json')
const all = existsSync(store) ? JSON.parse(readFileSync(store, 'utf8')) : {}
for (const name of positionals.length > 0 ? positionals : Object.keys(cases)) {
  all[name] = measure(name, cases[name])
  writeFileSync(store, JSON.stringify(all))
  console.log(`\n${name}\n${table(rows(cases[name], all[name]))}`)
}
if (flags.write) writeDocs(all)
