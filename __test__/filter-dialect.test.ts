// The globs of `include` and `ignore`: their dialect, where they start, and what they keep from being read.

import picomatch from 'picomatch'
import { expect, test } from 'vitest'
import { copy, findDuplicates, takeSnapshot, walkCollectSync, watchSync } from 'watchpoint'
import { randomGlob, rounds, seeded, shortNames } from './support/patterns.js'
import { cli, needs } from './support/processes.js'
import { tree, watching } from './support/tree.js'

const treeOf = (names) => tree(Object.fromEntries(names.split(' ').map((name) => [name, ''])))

function found(t, options, roots = t.root) {
  const entries = walkCollectSync(roots, { type: 'file', ...options })
  return entries.map(({ path }) => t.name(path)).sort()
}

test('random globs match what they do in picomatch', () => {
  const t = tree(shortNames())
  const all = found(t, {})
  let matchedAny = 0
  for (let seed = 0; seed < rounds(600); seed++) {
    // Here `a/**` is only what lies in `a`.
    const glob = randomGlob(seeded(seed * 7919))
    const theirs = glob.replace(/(\/\*\*)+$/, '/**/*')
    const caseSensitive = seed % 5 > 0
    const isMatch = picomatch(theirs, { dot: true, posix: true, nocase: !caseSensitive, fastpaths: false })
    const expected = all.filter((path) => isMatch(path))
    expect(found(t, { include: `./${glob}`, caseSensitive }), glob).toEqual(expected)
    const isKept = (path) => !path.split('/').some((_, at, names) => isMatch(names.slice(0, at + 1).join('/')))
    expect(found(t, { ignore: `./${glob}`, caseSensitive }), `ignore ${glob}`).toEqual(all.filter(isKept))
    if (expected.length > 0) matchedAny += 1
  }
  expect(matchedAny).toBeGreaterThan(rounds(600) / 5)
})

test.for([
  ['**/?(*.)+(spec|test).[jt]s?(x)', 'a.test.ts d/spec.jsx', 'a.ts test.md'],
  ['src/!(*.test).ts', 'src/a.ts', 'src/a.test.ts a.ts'],
  ['!(*.d).ts', 'a.ts d/b.ts', 'a.d.ts'],
  ['./!(out|tmp)/**', 'src/a', 'out/a tmp/a a'],
  ['*(1).jpg', 'photo(1).jpg', '1.jpg'],
  ['app/(auth)/*', 'app/(auth)/a', 'app/auth/a'],
  [['*.js', '!(auth)/**'], 'app/a.js', '(auth)/a.js'],
  ['app/[id]/[...rest].js', 'app/[id]/[...rest].js app/i/r.js', 'app/id/r.js'],
  ['v[0-9]+.txt', 'v1+.txt v12.txt', 'v.txt'],
  ['{8..11}.png', '10.png 8.png', '1.png 12.png'],
  ['{01..10..3}', '01 04 10', '1 02'],
  ['{9..2..3}', '3 6 9', '2 5'],
  ['{a}', 'a {a}', 'b'],
  ['{{name}}.txt', 'name.txt {{name}}.txt', 'b.txt'],
  ['{a,b{1,2{x,y}}}', 'a b1 b2y', 'b2'],
  ['{./a,d/b}', 'a d/b', 'd/a'],
  ['d/{,e}/a', 'd/a d/e/a', 'a'],
  ['d//./e/../a', 'd/a', 'd/e/a'],
  ['a}', 'a}', 'a'],
  ['@(a', '@(a', 'a'],
])('%j', ([include, matches, others]) => {
  expect(found(treeOf(`${matches} ${others}`), { include }).join(' ')).toBe(matches)
})

test('a glob that would make a backtracking matcher hang is matched', () => {
  const long = 'a'.repeat(200)
  const t = treeOf(`${long} ${long}b`)
  for (const include of [`${'*a'.repeat(60)}b`, '+(+(a|aa)|a)b', `${'{a,aa}'.repeat(100)}b`, `*a${'?'.repeat(90)}b`])
    expect(found(t, { include })).toEqual([`${long}b`])
})

test.for([
  ['a range', '{1..99999999999999999999}'],
  ['many ranges', '{1..9000}'.repeat(2)],
  ['nesting', `${'@('.repeat(200)}a${')'.repeat(200)}`],
  ['brackets', '@('.repeat(100_000)],
  ['negations', `*!(*a${'?'.repeat(30)})`],
  ['optional negations', Array.from({ length: 40 }, (_, index) => `?(!(${index}))`).join('')],
])('%s past the limit is refused', ([, include]) => {
  expect(() => walkCollectSync('.', { include })).toThrow(/^malformed glob .{1,220} in include: .*limit/)
})

test.for(['plain', 'app [1] (x) {a,b}'])('a glob may start with the absolute path of a root named %s', (name) => {
  const t = tree({ [`${name}/dist/a`]: '', [`${name}/src/b.ts`]: '', [`${name}/src/b.test.ts`]: '' })
  expect(found(t, { ignore: t.at(`${name}/dist/**`), include: '*.ts' }, t.at(name))).toHaveLength(2)
  expect(found(t, { include: t.at(`${name}/dist/*`) }, t.at(name))).toEqual([`${name}/dist/a`])
  expect(found(t, { ignore: t.at(`${name}/**/*.test.ts`) }, t.at(`${name}/src`))).toEqual([`${name}/src/b.ts`])
})

test('a leading slash still stands for the root, wherever that lies', (context) => {
  needs(context, 'Unix')
  const top = tree().root.split('/')[1]
  const t = treeOf(`${top}/a b`)
  expect([found(t, { ignore: `/${top}/**` }), found(t, { include: '/*/*' })]).toEqual([['b'], [`${top}/a`]])
})

test('with cwd, roots and globs with a slash start there', async () => {
  const t = treeOf('app/src/a app/src/gen/b app/src/c.log lib/d lib/old/e lib/x/node_modules/f')
  const options = { cwd: t.at('app'), ignore: ['src/gen', '../lib/old', '*.log', '**/node_modules'] }
  const [roots, expected] = [
    ['src', '../lib'],
    ['app/src/a', 'lib/d'],
  ]
  const files = (paths) => paths.map(t.name).filter((name) => t.stat(name).isFile())
  expect(found(t, options, roots)).toEqual(expected)
  expect(files((await takeSnapshot(roots, options)).paths)).toEqual(expected)
  expect(files((await findDuplicates(roots, { ...options, minSize: 0 }))[0].paths)).toEqual(expected)
  await copy('src', 'out', options)
  expect(t.list('app/out')).toEqual(['app/out/a'])

  const watcher = watchSync('src', { ...options, initial: true, ignoreDirectories: true })
  watcher.add('../lib')
  expect(t.lines(watcher.drain()).sort()).toEqual(expected.map((name) => `created ${name}`))
  watcher.remove('../lib')
  watcher.setIgnore(['src/a', '*.log'])
  expect(t.lines(watcher.drain())).toEqual(['deleted app/src/a', 'created app/src/gen/b'])
  watcher.close()

  const { stdout } = await cli(['walk', 'src', '--cwd', t.at('app'), '--include', 'src/gen/*']).ended
  expect(stdout.replaceAll('\\', '/')).toBe('src/gen/b\n')
})

test.for([
  [{ include: 'src/**/*.ts' }, 3],
  [{ include: '{src,lib}/*' }, 2],
  [{ include: './!(node_modules)/**' }, 3],
  [{ include: ['*.ts', '!**/node_modules/**'] }, 3],
  [{ ignore: '**/node_modules/**' }, 3],
  [{ ignore: ['node_modules/**', '!node_modules/a'] }, 5],
  [{ include: '*.ts' }, 6],
])('%j watches %i directories', async ([options, count]) => {
  const { watcher } = await watching(treeOf('src/deep/ node_modules/a/ node_modules/b/'), options)
  expect(watcher.stats().watches).toBe(count)
})

test('a directory in which something may match is watched when it comes, also by a move', async () => {
  const t = treeOf('other/a.ts')
  const { changes } = await watching(t, { include: 'src/**/*.ts' })
  t.move('other', 'src')
  t.write('src/new/b.ts')
  expect(await changes()).toEqual(['created src/a.ts', 'created src/new/b.ts'])
  t.move('src', 'other')
  expect((await changes()).sort()).toEqual(['deleted src/a.ts', 'deleted src/new/b.ts'])
})

test.for([false, true])('several roots give each path once, also where they overlap (sort %s)', (sort) => {
  const t = treeOf('a/f a/in/g a/skip/h b/i')
  const roots = ['a/in', 'b', 'a', 'a/skip', 'b'].map(t.at)
  expect(found(t, { sort, ignore: 'skip' }, roots)).toEqual(['a/f', 'a/in/g', 'a/skip/h', 'b/i'])
  expect(found(t, { sort }, [])).toEqual([])
  expect(() => found(t, { sort }, [t.at('b'), t.at('no')])).toThrow('ENOENT')
})
