// Writes docs/reference.md from the doc comments. With --check it writes nothing, and fails if that page has drifted.
//
// TypeDoc needs the compiler API of TypeScript 6, so the two are installed apart, in scripts/reference, on first use.
// They read the declarations in dist/types, so build first.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { newest, project, run } from './run.js'

const tools = join(project, 'scripts/reference')
const page = join(project, 'docs/reference.md')
const INTRODUCTION = `

Every export of \`watchpoint\`. \`npm run docs\` makes this page from the doc comments, so edit those.
[The drop-ins](drop-ins.md) have the exports of the libraries that they stand in for.`

/** The page is long, so it opens with a link to each function and class. @param {string} text */
function contents(text) {
  const callable = text.slice(0, text.indexOf('\n## Interfaces'))
  const names = [...callable.matchAll(/^### (\w+)/gm)].map(([, name]) => `${name}`)
  return `\n\n${names.map((name) => `[${name}](#${name.toLowerCase()})`).join(' ·\n')}`
}

function generate() {
  if (newest(join(tools, 'node_modules/.package-lock.json')) < newest(join(tools, 'package-lock.json'))) {
    run('npm', ['ci', '--ignore-scripts', '--include=dev', '--global=false'], { cwd: tools })
  }
  const out = mkdtempSync(join(tmpdir(), 'watchpoint-reference-'))
  process.on('exit', () => rmSync(out, { recursive: true, force: true }))
  run(process.execPath, ['node_modules/typedoc/bin/typedoc', '--out', out], { cwd: tools })
  const text = readFileSync(join(out, 'reference.md'), 'utf8')
  return text.replace(/^# .*/, (title) => title + INTRODUCTION + contents(text))
}

const text = generate()
if (!process.argv.includes('--check')) writeFileSync(page, text)
else if (text !== readFileSync(page, 'utf8')) {
  console.error("docs/reference.md does not match the doc comments; run 'npm run docs'")
  process.exitCode = 1
}
