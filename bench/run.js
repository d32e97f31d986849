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
import { scratch } from './tools.js'

const here = fileURLToPath(new URL('.', import.meta.url))
const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: { write: { type: 'boolean' }, rounds: { type: 'string' } },
})

/**
 * @param {string} name
 * @param {import('./cases.js').Case} benchmark
 * @returns {import('./report.js').Samples}
 */
function measure(name, benchmark) {
  benchmark.prepare?.()
  /** @type {Record<string, import('./cases.js').Result[]>} */
  const results = {}
  // The first round warms the cache, and does not count.
  for (let round = 0; round <= Number(flags.rounds ?? benchmark.rounds ?? 7); round++) {
    for (const who of Object.keys(benchmark.contestants)) {
      const args = ['--expose-gc', join(here, 'contestant.js'), name, who]
      const { status, stdout } = spawnSync(process.execPath, args, {
        stdio: ['ignore', 'pipe', 'inherit'],
        encoding: 'utf8',
      })
      if (status !== 0) throw new Error(`${name}: ${who} failed`)
      if (round > 0) results[who] = [...(results[who] ?? []), JSON.parse(stdout)]
    }
  }
  const answers = new Set(Object.values(results).flatMap((all) => all.flatMap(({ answer }) => answer ?? [])))
  if (answers.size > 1) throw new Error(`${name}: the contestants disagree: ${[...answers].join(', ')}`)
  const byFigure = (/** @type {import('./cases.js').Result[]} */ all) =>
    Object.fromEntries(Object.keys(all[0].figures).map((figure) => [figure, all.map(({ figures }) => figures[figure])]))
  return Object.fromEntries(Object.entries(results).map(([who, all]) => [who, byFigure(all)]))
}

const unknown = positionals.find((name) => !cases[name])
if (unknown) throw new Error(`no case '${unknown}'; the cases are ${Object.keys(cases).join(', ')}`)
if (!existsSync(join(here, 'node_modules'))) run('npm', ['ci', '--ignore-scripts'], { cwd: here })
mkdirSync(scratch, { recursive: true })

// Kept beside the trees, so that one case can be run again and the page written whole.
const store = join(scratch, 'samples.json')
const all = existsSync(store) ? JSON.parse(readFileSync(store, 'utf8')) : {}
for (const name of positionals.length > 0 ? positionals : Object.keys(cases)) {
  all[name] = measure(name, cases[name])
  writeFileSync(store, JSON.stringify(all))
  console.log(`\n${name}\n${table(rows(cases[name], all[name]))}`)
}
if (flags.write) writeDocs(all)
