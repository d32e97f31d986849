// `watchpoint/chokidar`: globs among the paths, and the `ignored` option.

import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import type { ChokidarOptions } from 'watchpoint/chokidar'
import { chokidarOn, type Tree } from './support/drop-ins.js'
import { needs, resources } from './support/processes.js'
import { files, tree } from './support/tree.js'

async function filesOf(t: Tree, paths: string | string[], options: ChokidarOptions = {}): Promise<string[]> {
  const { initial, errors } = await chokidarOn(t, paths, options)
  expect(errors).toEqual([])
  return initial.flatMap((line) => (line.startsWith('add ') ? line.slice(4) : [])).sort()
}

const project = (): Tree =>
  tree({ 'a.js': '', '.b.js': '', 'c.ts': '', 'src/d.js': '', 'src/deep/e.js': '', 'lib/f.ts': '' })

test.for<[string[], string[]]>([
  [['*.js'], ['.b.js', 'a.js']],
  [['./src/**/*.js'], ['src/d.js', 'src/deep/e.js']],
  [['{src/deep,lib}/*'], ['lib/f.ts', 'src/deep/e.js']],
  [['*/*.(js|ts)'], ['lib/f.ts', 'src/d.js']],
  [['!(*.js)'], ['c.ts']],
  [
    ['**/*.js', '!src/deep', '!.*'],
    ['a.js', 'src/d.js'],
  ],
  [
    ['!**/*.js', '.'],
    ['c.ts', 'lib/f.ts'],
  ],
])('the paths %j', async ([paths, expected]) => {
  expect(await filesOf(project(), paths)).toEqual(expected)
})

test('a glob sees matches that come later, in directories that are not there yet', async () => {
  const t = tree()
  const { upTo } = await chokidarOn(t, 'src/**/*.js')
  t.add({ 'src/deep/a.txt': '', 'src/deep/b.js': '' })
  expect(await upTo('add src/deep/b.js')).toEqual(['add src/deep/b.js'])
})

test('a path that exists as it is spelled is no glob, and nor is such a start of one', async () => {
  const t = tree({ '[id].js': '', 'i.js': '', '!x': '', 'app/[id]/a.js': '', 'app/d/b.js': '' })
  expect(await filesOf(t, ['[id].js', '!x', 'app/[id]/*.js'])).toEqual(['!x', '[id].js', 'app/[id]/a.js'])
  expect(await filesOf(t, '[ij].js')).toEqual(['i.js'])
  expect(await filesOf(t, '[ij].js', { disableGlobbing: true })).toEqual([])
})

test('a negation that is added later applies to what is watched already', async () => {
  const t = project()
  const { watcher, upTo } = await chokidarOn(t, '.')
  watcher.add('!src/**')
  t.append('src/d.js')
  t.append('a.js')
  expect(await upTo('change a.js')).toEqual(['change a.js'])
})

test.for<[string, ChokidarOptions['ignored'], string[]]>([
  ['a path', 'src', ['.b.js', 'a.js', 'c.ts', 'lib/f.ts']],
  ['a glob without a slash, for the top only', '*.js', ['c.ts', 'lib/f.ts', 'src/d.js', 'src/deep/e.js']],
  ['a glob and one that spares', ['!**/d.js', '**/*.js'], ['c.ts', 'lib/f.ts', 'src/d.js']],
  ['a RegExp with state', /\.js$/g, ['c.ts', 'lib/f.ts']],
  ['an object', [{ path: 'src', recursive: true }, { path: 'a.js' }], ['.b.js', 'c.ts', 'lib/f.ts']],
  [
    'a function that needs the stats',
    (path, stats) => Boolean(stats?.isFile()) && !path.endsWith('.ts'),
    ['c.ts', 'lib/f.ts'],
  ],
])('ignored as %s', async ([, ignored, expected]) => {
  expect(await filesOf(project(), '.', { ignored })).toEqual(expected)
})

test('ignored applies to roots, but ** does not look above a relative one', async () => {
  const t = tree({ 'node_modules/app/a.js': '', 'node_modules/app/node_modules/b.js': '' })
  const options = { ignored: '**/node_modules/**', cwd: t.at('node_modules/app') }
  expect(await filesOf(t, ['.', 'node_modules/b.js'], options)).toEqual(['a.js'])
  expect(await filesOf(t, t.at('node_modules/app'), { ...options, cwd: undefined })).toEqual([])
})

test('an absolute glob in ignored works below a directory with an odd name', async () => {
  const t = tree({ 'my [app] (1)/a.js': '', 'my [app] (1)/dist/b.js': '' })
  const options = { ignored: t.at('my [app] (1)/dist/**'), cwd: t.at('my [app] (1)') }
  expect(await filesOf(t, '.', options)).toEqual(['a.js'])
})

test.for<[string, string, ChokidarOptions['ignored']]>([
  ['a function', '.', (path) => path.endsWith('node_modules')],
  ['a glob', '.', '**/node_modules/**'],
  ['a narrow glob among the paths', 's*/*.js', undefined],
])('with %s, node_modules is not watched', async ([, path, ignored], context) => {
  needs(context, 'Linux')
  const t = tree({ 'src/a.js': '', ...files(100, (index) => `node_modules/${index}/b.js`) })
  expect(await filesOf(t, path, { ignored })).toEqual(['src/a.js'])
  expect(resources(fs).watches).toBeLessThan(20)
})

test('an ignored function that throws is reported once, and watching goes on', async () => {
  const ignored = (): boolean => {
    throw new Error('oops')
  }
  const { initial, errors } = await chokidarOn(project(), 'src', { ignored })
  expect([initial.length, errors]).toMatchObject([4, [{ message: 'oops' }]])
})

test('a malformed glob is an error, and the other paths are watched', async () => {
  const { initial, errors } = await chokidarOn(project(), ['src/[z-a]*', 'a.js'])
  expect([initial, errors]).toMatchObject([['add a.js'], [{ message: expect.stringContaining('malformed glob') }]])
})
