// Every JavaScript block in the docs is type-checked, and each that is followed by its output is run.

import * as fs from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { asShown, pages, programsOf, readPage, withPackage } from './support/docs.js'
import { project, start } from './support/processes.js'

const programs = pages.flatMap(programsOf)

const CAPABILITIES = [
  'copying',
  'disk-usage',
  'drop-ins',
  'drop-ins',
  'duplicates',
  'filters',
  'glob',
  'handlers',
  'hashing',
  'mirroring',
  'raw-events',
  'snapshots',
  'tail',
  'walking',
  'watching',
  'watchpoints',
]

test.for(CAPABILITIES)('docs/%s.md opens with a program and its output', (name) => {
  const [first] = programsOf(`docs/${name}.md`)
  expect(first).toMatchObject({ code: expect.stringContaining("from 'watchpoint"), output: expect.any(String) })
  expect(first.line).toBeLessThan(12)
})

test.for(programs.filter(({ output }) => output).map((program) => [`${program.page}:${program.line}`, program]))(
  '%s prints what the page says',
  async ([, { code, output }]) => {
    const t = withPackage({ 'example.mjs': code, 'project/': '' })
    const ended = await start(process.execPath, [t.at('example.mjs')], { cwd: t.at('project') }).ended
    const stdout = asShown(ended.stdout, t.at('project'))
    expect({ ...ended, stdout }).toMatchObject({ code: 0, stdout: output, stderr: '' })
  },
)

test('every block passes the type checker', async () => {
  const compilerOptions = {
    target: 'es2023',
    module: 'nodenext',
    types: ['node'],
    typeRoots: [join(project, 'node_modules/@types')],
    strict: true,
    // The blocks are JavaScript, whose parameters need no annotations.
    noImplicitAny: false,
    skipLibCheck: true,
    checkJs: true,
    noEmit: true,
  }
  const t = withPackage({
    ...Object.fromEntries(programs.map(({ page, line, code }) => [`${page}-${line}.mjs`, code])),
    'tsconfig.json': JSON.stringify({ compilerOptions }),
  })
  const tsc = start(process.execPath, [join(project, 'node_modules/typescript/bin/tsc')], { cwd: t.root })
  expect(await tsc.ended).toMatchObject({ code: 0, stdout: '' })
})

/** The anchors that GitHub gives a page's headings. */
function anchorsOf(page) {
  const headings = [...readPage(page).matchAll(/^#+ (.*)/gm)]
  return headings.map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  )
}

test('every link to a heading finds it', () => {
  // TypeDoc checks the links within the reference.
  const written = [...pages, 'CONTRIBUTING.md'].filter((page) => page !== 'docs/reference.md')
  const broken = written.flatMap((page) =>
    [...readPage(page).matchAll(/\]\(([^):#]*)#([^)]+)\)/g)]
      .filter(([, file, anchor]) => !anchorsOf(file ? join(dirname(page), file) : page).includes(anchor))
      .map(([link]) => `${page}: ${link}`),
  )
  expect(broken).toEqual([])
})

test('the README links to every page', () => {
  const names = fs.readdirSync(join(project, 'docs')).filter((name) => name.endsWith('.md'))
  expect(names.filter((name) => !readPage('README.md').includes(`(docs/${name})`))).toEqual([])
})
