// From each round's figures to a table and a chart.
import { readFileSync, writeFileSync } from 'node:fs'
import { cases } from './cases.js'
import { FLOOR, median } from './tools.js'

/**
 * @typedef {Record<string, Record<string, number[]>>} Samples by contestant, then by figure, then by round
 * @typedef {import('./cases.js').Figure & { all: { who: string, value: number, range: string, ratio: number }[] }} Row
 */

/** @param {number} value */
const short = (value) => value.toLocaleString('en', { maximumSignificantDigits: value < 1 ? 2 : 3 })

/**
 * A ratio above 1 means that the first contestant does better.
 * @param {import('./cases.js').Case} benchmark @param {Samples} samples @returns {Row[]}
 */
export function rows(benchmark, samples) {
  return Object.entries(benchmark.figures).flatMap(([key, figure]) => {
    const measured = Object.entries(samples).filter(([, figures]) => key in figures)
    const all = measured.map(([who, { [key]: rounds }]) => {
      const [first, value] = [median(measured[0][1][key]), median(rounds)]
      const range = rounds.length > 1 ? ` (${short(Math.min(...rounds))} to ${short(Math.max(...rounds))})` : ''
      return { who, value, range, ratio: figure.moreIsBetter ? first / value : value / first }
    })
    return all.length > 0 ? { ...figure, all } : []
  })
}

/** @param {Row[]} all */
export function table(all) {
  const lines = all.map(({ label, unit, all: [first, ...others] }) => {
    const ours = `${first.who === 'watchpoint' ? '' : `${first.who}: `}${short(first.value)}${first.range}`
    const theirs = others.map(
      ({ who, value, range, ratio }) =>
        `${who}: ${short(value)}${range}${Number.isFinite(ratio) ? `, **${short(ratio)}×**` : ''}`,
    )
    return `| ${label} | ${unit} | ${ours} | ${theirs.join('; ')} |`
  })
  return ['| work | unit | watchpoint | compared with |', '| --- | --- | --- | --- |', ...lines].join('\n')
}

/** A bar for each row against its best peer, on a logarithmic scale around 1. @param {Row[]} all */
function chart(all) {
  const [axis, perDoubling, rowHeight] = [400, 62, 26]
  const bars = all.map(({ label, all: [, ...peers] }, index) => {
    const { who, ratio } = peers
      .filter(({ who }) => who !== FLOOR)
      .reduce((best, peer) => (peer.ratio < best.ratio ? peer : best))
    const [y, end] = [48 + index * rowHeight, axis + Math.round(Math.log2(ratio) * perDoubling)]
    return `<text x="16" y="${y + 14}">${label.replaceAll('`', '')}</text>
<rect x="${Math.min(axis, end)}" y="${y}" width="${Math.max(1, Math.abs(end - axis))}" height="18" fill="${ratio < 1 ? '#c2571a' : '#2a6fb0'}"/>
<text x="${Math.max(axis, end) + 8}" y="${y + 14}">${short(ratio)}× ${who}</text>`
  })
  const height = 60 + all.length * rowHeight
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 880 ${height}" font-family="sans-serif" font-size="14" fill="#222">
<rect width="880" height="${height}" fill="#fff"/>
<text x="16" y="26" font-weight="bold">watchpoint against the best peer of each row (logarithmic; right of the line is better)</text>
${bars.join('\n')}
<path d="M${axis} 40V${height - 10}" stroke="#222"/>
</svg>
`
}

/** @param {Record<string, Samples>} results */
export function writeDocs(results) {
  const missing = Object.keys(cases).filter((name) => !results[name])
  if (missing.length > 0) throw new Error(`run these cases first: ${missing.join(' ')}`)
  const all = Object.entries(cases).flatMap(([name, benchmark]) => rows(benchmark, results[name]))
  const page = new URL('../docs/benchmarks.md', import.meta.url)
  writeFileSync(
    page,
    readFileSync(page, 'utf8').replace(/(?<=<!-- figures -->\n).*(?=<!-- end -->)/s, `${table(all)}\n`),
  )
  writeFileSync(new URL('benchmarks.svg', page), chart(all.filter(({ charted }) => charted)))
}
