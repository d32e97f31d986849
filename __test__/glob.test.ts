// `glob`, against fast-glob.

import { spawnSync } from 'node:child_process'
import * as fs from 'node:fs'
import { dirname, join } from 'node:path'
import fastGlob from 'fast-glob'
import { expect, test } from 'vitest'
import { glob, globStream, globSync } from 'watchpoint'
import { randomGlob, rounds, seeded, shortNames } from './support/patterns.js'
import { cli, giveToNobody, inNode, library, needs, project } from './support/processes.js'
import { collect, files, tree } from './support/tree.js'

function expectSame(patterns, options) {
  const { type, maxDepth, followSymlinks, caseSensitive, ...same } = options
  const expected = fastGlob.sync(patterns, {
    ...same,
    onlyFiles: type === undefined,
    onlyDirectories: type === 'directory',
    // It fails where a pattern has a file's name in place of a directory's.
    suppressErrors: true,
    deep: maxDepth,
    followSymbolicLinks: followSymlinks,
    caseSensitiveMatch: caseSensitive,
  })
  expect(globSync(patterns, options).sort(), JSON.stringify([patterns, options])).toEqual(expected.sort())
  return expected.length
}

const ALL = ['file', 'directory', 'symlink', 'other']
const beside = dirname(fs.realpathSync(process.execPath))
const npm = [join(beside, '../lib/node_modules/npm'), join(beside, 'node_modules/npm')].find(fs.existsSync)

test.for([
  ['**'],
  ['*.js'],
  ['**.json'],
  ['**/*', { dot: true, type: ALL }],
  ['**/.*'],
  ['**/*.{js,json}', { ignore: ['**/node_modules/**'] }],
  ['**/*.js', { ignore: ['node_modules', '*.js'] }],
  ['lib/**', { type: ALL }],
  ['**/lib/**', { type: ALL }],
  ['*/**', { type: 'directory', maxDepth: 2 }],
  ['lib/**/*.js', { maxDepth: 2 }],
  ['*/', { type: ALL }],
  ['./lib/*.js'],
  ['./*.js'],
  [['*.json', './lib/*.js', 'lib/**/n*.js']],
  [['lib/**', 'lib/utils/*', '!lib/commands/*', '!**/*-*']],
  [['package.json', './index.js', 'lib', 'missing', 'package.json/x', 'bin/{npm,npx}-cli.js']],
  [['lib', 'bin/'], { type: 'directory' }],
  ['node_modules/@*/*/package.json', { absolute: true }],
  ['node_modules/[a-f]*/**/!(*.min|index).js'],
  ['**/*.(md|json)'],
  ['!(node_modules)/**/?(*-)+(cli|cmd).js'],
  ['**/{readme,license}*', { caseSensitive: false }],
  ['../npm/bin/*', { ignore: ['../npm/bin/*.js'] }],
  ['man/man{1..5}/*[[:digit:]]'],
])("%j in npm's own tree", ([patterns, options = {}], context) => {
  if (!npm) context.skip('it needs npm beside node')
  expectSame(patterns, { cwd: npm, ...options })
})

test('absolute patterns give absolute paths, and exclude by them', () => {
  const cwd = fastGlob.convertPathToPattern(join(project, 'src'))
  expect(expectSame(`${cwd}/**/*.ts`, { ignore: [`${cwd}/cli/**`] })).toBeGreaterThan(10)
})

test('random patterns and options', () => {
  const t = tree(shortNames())
  let matchedAny = 0
  for (let seed = 0; seed < rounds(600); seed++) {
    const random = seeded(seed * 7919)
    // The older picomatch that fast-glob has garbles the rest of a pattern with a POSIX class.
    const next = () =>
      randomGlob(random)
        .replace('[:digit:]', '0-9')
        .replace(/\[:\w+:\]/g, 'A-Z')
    const patterns = [next(), ...(random(3) ? [] : [next()])]
    const excluded = next()
    const options = { cwd: t.root, dot: random(2) === 0, type: [undefined, ALL][random(2)], ignore: [] }
    if (random(3) === 0) options.ignore.push(excluded)
    if (random(5) === 0) options.maxDepth = 1 + random(2)
    if (expectSame(patterns, options) > 0) matchedAny += 1
  }
  expect(matchedAny).toBeGreaterThan(rounds(600) / 5)
})

test.for([true, false])('links, with followSymlinks %s', (followSymlinks, context) => {
  needs(context, 'Unix')
  const t = tree({ 'd/f': '', 'to-d': '-> d', 'to-f': '-> d/f', dangling: '-> no' })
  for (const type of [undefined, 'directory', ALL])
    for (const pattern of ['**', 'to-d/*', 'to-f', 'dang*']) expectSame(pattern, { cwd: t.root, followSymlinks, type })
})

test('all three forms agree, and sort', async () => {
  const entries = files(2500, (index) => `${index % 30}/${index}`)
  const options = { cwd: tree(entries).root, sort: true }
  const expected = Object.keys(entries).sort()
  expect(await glob('**', options)).toEqual(expected)
  expect(globSync('**', options)).toEqual(expected)
  expect((await collect(globStream(['*/*', '1/*'], { ...options, sort: false }))).sort()).toEqual(expected)
})

test('names that fast-glob would take for syntax, or not find, are found', async (context) => {
  needs(context, 'Linux')
  const t = tree({ 'app/(auth)/[id]/a.js': '', 'cafe\u0301/caf\udcff': '', 'Docs/A.md': '' })
  expect(await glob('app/(auth)/[id]/*', { cwd: t.root })).toEqual(['app/(auth)/[id]/a.js'])
  expect(await glob('cafe\u0301/*', { cwd: t.root })).toEqual(['cafe\u0301/caf\udcff'])
  expect(await glob('docs/a.md', { cwd: t.root, caseSensitive: false })).toEqual(['Docs/A.md'])
})

test('gitignore and functions also hold on the way to where a pattern starts', async () => {
  const t = tree({ '.gitignore': 'out\n*.log', 'out/a': '', 'src/b': '', 'src/c.log': '' })
  const patterns = ['out/*', 'out/a', 'src/*', 'src/c.log']
  expect(await glob(patterns, { cwd: t.root, gitignore: true })).toEqual(['src/b'])
  expect(globSync(patterns, { cwd: t.root, ignore: [({ name }) => name === 'out', /\.log$/] })).toEqual(['src/b'])
})

test('it reads only where something can match, and a plain path costs one stat', (context) => {
  needs(context, 'Linux', 'strace')
  const t = tree({ 'a/src/x.ts': '', 'a/other/y.ts': '', 'b/.hidden/z.ts': '', 'plain/file': '' })
  const source = `(await import('${library}')).globSync(['*/src/*.ts', 'b/**', 'a/other/y.ts'], { cwd: '${t.root}' })`
  const trace = ['-f', '-e', 'trace=%file', process.execPath, '--input-type=module', '-e', source]
  const lines = spawnSync('strace', trace, { encoding: 'utf8' }).stderr.split('\n')
  const calls = lines.filter((line) => line.includes(t.root) && !line.includes('execve'))
  const opened = calls.filter((line) => line.includes('O_DIRECTORY')).map((line) => t.name(line.split('"')[1]))
  expect(opened.sort()).toEqual(['', 'a', 'a/src', 'b', 'plain'])
  expect(calls.filter((line) => line.includes('other'))).toEqual([expect.stringContaining('stat')])
})

test('an unreadable directory goes to onError', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'locked/f': '', 'open/f': '' })
  giveToNobody(t)
  fs.chmodSync(t.at('locked'), 0)
  const result = await inNode(
    ({ wp, cwd, becomeNobody }) => {
      becomeNobody()
      const errors = []
      const onError = ({ code }) => errors.push(code)
      return [...['*/f', 'locked/*', 'locked/f'].map((pattern) => wp.globSync(pattern, { cwd, onError })), errors]
    },
    { cwd: t.root },
  )
  expect(result).toEqual([['open/f'], [], [], ['EACCES', 'EACCES', 'EACCES']])
})

test('bad input is an error that names it', async () => {
  const cwd = tree().at('missing')
  for (const pattern of ['*', 'a/*', 'a'])
    await expect(glob(pattern, { cwd })).rejects.toMatchObject({ code: 'ENOENT' })
  await expect(glob('')).rejects.toThrow(TypeError)
  await expect(glob(5)).rejects.toThrow('patterns must be a string')
  await expect(glob('*', { signal: AbortSignal.abort() })).rejects.toMatchObject({ name: 'AbortError' })
  expect(() => globStream('{a,b}'.repeat(40))).toThrow('limit of 10000 patterns')
  expect(await glob([])).toEqual([])
})

test('watchpoint glob', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'a.js': '', '-b.js': '', '.c.js': '', 'd/e\n.js': '', 'd/f.js': '' })
  const run = async (...args) => (await cli(['glob', '--cwd', t.root, '--sort', ...args]).ended).stdout
  expect(await run('**/*.js', '!**/f.js')).toBe('./-b.js\na.js\nd/e\\n.js\n')
  expect(await run('**', '--dot', '--ignore', '*.js', '-0')).toBe('d/e\n.js\0d/f.js\0')
  expect(JSON.parse(await run('*', '--type', 'directory', '--absolute', '--json'))).toEqual({ path: t.at('d') })
})

test('plain leading names count the same with caseSensitive: false, and are found in each spelling', (context) => {
  needs(context, 'Linux')
  const t = tree({ 'src/a.ts': '', 'src/lib/b.ts': '', link: '-> src' })
  const options = { cwd: t.root, caseSensitive: false }
  expect(expectSame('src/**/*.ts', { ...options, maxDepth: 1 })).toBe(1)
  expect(expectSame('link/*', { ...options, followSymlinks: false })).toBe(1)
  expect(expectSame('./src/lib/*', options)).toBe(1)
  expect(globSync(['src/*.ts', '!src'], options)).toEqual([])
  t.write('SRC/c.ts')
  expect(globSync('Src/*.ts', { ...options, maxDepth: 1, sort: true })).toEqual(['SRC/c.ts', 'src/a.ts'])
  expect(globSync('*/../../a.ts', { cwd: t.root })).toEqual([])
})

test('a name that is not UTF-8 can be used in a pattern', (context) => {
  needs(context, 'Linux')
  const cwd = tree({ 'caf\udce9/a': '', 'cafe/b': '' }).root
  for (const pattern of ['caf\udce9/*', 'caf\udce9/a']) expect(globSync(pattern, { cwd })).toEqual(['caf\udce9/a'])
})

test('thousands of expansions may share one intricate negation', () => {
  const cwd = tree({ '7/b': '' }).root
  expect(globSync('{1..9999}/*!(*a????????)', { cwd })).toEqual(['7/b'])
})
