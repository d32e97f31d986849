// `watchpoint/chokidar`: its events, its life, and the options that shape them.

import { once } from 'node:events'
import * as fs from 'node:fs'
import { join, relative, sep } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { FSWatcher, watch } from 'watchpoint/chokidar'
import { chokidarOn } from './support/drop-ins.js'
import { giveToNobody, inNode, needs } from './support/processes.js'
import { files, tree } from './support/tree.js'

test('what exists comes before ready, parents first, and then each change', async () => {
  const t = tree({ 'src/a': '', 'src/lib/b': '' })
  const { initial, upTo, lines } = await chokidarOn(t, 'src')
  expect(initial).toEqual(['addDir src', 'add src/a', 'addDir src/lib', 'add src/lib/b'])
  t.write('src/a', 'new')
  expect(await upTo('change src/a')).toEqual(['change src/a'])
  t.move('src/lib', 'src/moved')
  await expect
    .poll(() => lines)
    .toEqual(['unlink src/lib/b', 'unlinkDir src/lib', 'addDir src/moved', 'add src/moved/b'])
})

test('paths are spelled as the root was, in events, for ignored and in raw', async () => {
  const t = tree({ 'a.js': '' })
  const root = relative('.', t.root)
  const [asked, lines] = [new Set<string>(), [] as string[]]
  const watcher = watch(`.${sep}${root}`, { ignored: (path) => !asked.add(path) })
  onTestFinished(() => watcher.close())
  await once(
    watcher.on('all', (event, path) => lines.push(`${event} ${path}`)),
    'ready',
  )
  expect(lines).toEqual([`addDir ${root}`, `add ${join(root, 'a.js')}`])
  expect([...asked]).toEqual([root, join(root, 'a.js')].map((path) => path.replaceAll(sep, '/')))
  t.write('b.js')
  expect(await once(watcher, 'raw')).toEqual(['rename', 'b.js', { watchedPath: root }])
})

test.for([false, true])('stats are fs.Stats with every field, with alwaysStat %s', async (alwaysStat) => {
  const t = tree({ a: 'abc' })
  const watcher = watch(t.at('a'), { alwaysStat })
  onTestFinished(() => watcher.close())
  const [, stats] = await once(watcher, 'add')
  expect([stats instanceof fs.Stats, stats.isFile(), stats.isDirectory()]).toEqual([true, true, false])
  expect(JSON.parse(JSON.stringify(stats))).toMatchObject(JSON.parse(JSON.stringify(fs.statSync(t.at('a')))))
})

test('a root may be missing, with its parents, and may be deleted and made again', async () => {
  const t = tree()
  const { upTo } = await chokidarOn(t, 'a/b', { ignoreInitial: true })
  for (const name of ['first', 'second']) {
    t.write(`a/b/${name}`, '')
    expect(await upTo(`add a/b/${name}`)).toEqual([`add a/b/${name}`, 'addDir a/b'])
    t.remove('a')
    expect(await upTo('unlinkDir a/b')).toEqual([`unlink a/b/${name}`, 'unlinkDir a/b'])
  }
})

test('a later add reports what is there, and roots that overlap report each path once', async () => {
  const t = tree({ 'src/a.js': '', 'src/lib/b.js': '', 'last/': '' })
  const { watcher, upTo } = await chokidarOn(t, ['src/lib', 'src/a.js'])
  watcher.add(['src', 'src/**/*.js'])
  expect(await upTo('addDir src')).toEqual(['addDir src'])
  t.append('src/a.js')
  t.append('src/lib/b.js')
  t.write('src/lib/c.js', '')
  const expected = ['add src/lib/c.js', 'change src/a.js', 'change src/lib/b.js']
  const first = await upTo(...expected)
  watcher.add('last')
  expect([...first, ...(await upTo('addDir last'))]).toEqual([...expected, 'addDir last'])
})

test('a path below two roots is spelled as the inner one is, from the start', async () => {
  const t = tree({ 'src/a': '', 'src/lib/b': '' })
  const outer = relative('.', t.at('src'))
  const { initial } = await chokidarOn(t, [t.at('src/lib'), outer], { cwd: undefined })
  const expected = [`addDir ${outer}`, `add ${outer}/a`, `addDir ${t.at('src/lib')}`, `add ${t.at('src/lib/b')}`]
  expect(initial.sort()).toEqual(expected.map((line) => line.replaceAll(sep, '/')).sort())
})

test('files that are added one at a time are all watched', async () => {
  const t = tree(files(300, (index: number) => `${index % 7}/${index}`))
  const { watcher, upTo } = await chokidarOn(t, [])
  const names = Array.from({ length: 300 }, (_, index) => `${index % 7}/${index}`)
  for (const name of names) await new Promise((resolve) => setImmediate(() => resolve(watcher.add(name))))
  expect(await upTo(...names.map((name) => `add ${name}`))).toHaveLength(300)
  for (const name of names) t.append(name)
  expect(await upTo(...names.map((name) => `change ${name}`))).toHaveLength(300)
})

test('with ignoreInitial, an add does not swallow what another root has just seen', async () => {
  const t = tree({ 'src/lib/old': '' })
  const { watcher, upTo } = await chokidarOn(t, 'src', { ignoreInitial: true })
  t.write('src/lib/new', '')
  watcher.add(['src/lib', 'src/lib/new'])
  expect(await upTo('add src/lib/new')).toEqual(['add src/lib/new'])
})

test('unwatch works at once, for a root, a subpath and a glob, and add undoes it', async () => {
  const t = tree({ 'one/a': '', 'two/sub/b': '', 'two/c.log': '', 'two/d': '' })
  const { watcher, upTo } = await chokidarOn(t, ['one', 'two'], { ignoreInitial: true })
  for (const name of ['one/a', 'two/sub/b', 'two/c.log', 'two/d']) t.append(name)
  watcher.unwatch(['one', 'two/sub', '**/*.log'])
  expect(watcher.getWatched()).toEqual({ '.': ['two'], two: ['d'] })
  expect(await upTo('change two/d')).toEqual(['change two/d'])
  watcher.add('two/sub')
  await expect.poll(() => watcher.getWatched()[join('two', 'sub')]).toEqual(['b'])
  t.append('two/sub/b')
  expect(await upTo('change two/sub/b')).toEqual(['change two/sub/b'])
})

test('getWatched follows the disk, also with ignoreInitial', async () => {
  const t = tree({ 'src/a': '', 'src/empty/': '', 'src/__proto__/b': '', other: '' })
  const { watcher, upTo } = await chokidarOn(t, ['src', 'missing'], { ignoreInitial: true })
  expect(watcher.getWatched()).toEqual({
    '.': ['src'],
    src: ['__proto__', 'a', 'empty'],
    [join('src', 'empty')]: [],
    [join('src', '__proto__')]: ['b'],
  })
  t.remove('src/__proto__')
  await upTo('unlinkDir src/__proto__')
  expect(Object.keys(watcher.getWatched()).sort()).toEqual(['.', 'src', join('src', 'empty')])
})

test('atomic makes one change of a deletion and a new file, and hides the files of editors', async () => {
  const t = tree({ a: '', b: '' })
  const { upTo, next } = await chokidarOn(t, '.', { atomic: 60_000 })
  t.remove('a')
  await next('raw')
  t.add({ '.a.swp': '', 'a~': '', a: '' })
  expect(await upTo('change a')).toEqual(['change a'])
})

test('awaitWriteFinish gives one event with the final size, even while the file stays open', async () => {
  const t = tree()
  const { lines, next } = await chokidarOn(t, '.', { awaitWriteFinish: { stabilityThreshold: 1000 } })
  const file = fs.openSync(t.at('log'), 'w')
  onTestFinished(() => fs.closeSync(file))
  t.write('brief')
  await next('raw')
  t.remove('brief')
  fs.writeSync(file, 'abc')
  const [, stats] = await next('add')
  expect([lines, stats.size]).toEqual([['add log'], 3])
})

test('depth counts the subdirectories to enter', async () => {
  const t = tree({ 'r/a/b/c': '' })
  expect((await chokidarOn(t, 'r', { depth: 0 })).initial).toEqual(['addDir r', 'addDir r/a'])
  expect((await chokidarOn(t, 'r', { depth: 1 })).initial).toEqual(['addDir r', 'addDir r/a', 'addDir r/a/b'])
})

test('links are followed, or else are files, also as a root', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'real/a': '', 'other/': '', 'src/link': '-> ../real', 'src/broken': '-> nowhere' })
  expect((await chokidarOn(t, 'src')).initial).toEqual(['addDir src', 'addDir src/link', 'add src/link/a'])
  expect((await chokidarOn(t, 'src', { followSymlinks: false })).initial).toEqual(['addDir src', 'add src/link'])
  const { initial, upTo } = await chokidarOn(t, 'src/link', { followSymlinks: false })
  t.link('src/link', '../other')
  expect([initial, await upTo('change src/link')]).toEqual([['add src/link'], ['change src/link']])
})

test('a link to a directory above it is an error, and the rest is watched', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'src/a': '', 'src/up': '-> .' })
  const { initial, errors } = await chokidarOn(t, 'src')
  expect([initial, errors]).toMatchObject([['addDir src', 'add src/a'], [{ code: 'ELOOP' }]])
})

test.for([false, true])(
  'a root that may not be read costs no other, with ignorePermissionErrors %s',
  async (quiet, context) => {
    needs(context, 'Unix')
    const t = tree({ 'locked/a': '', 'open/b': '' })
    giveToNobody(t)
    fs.chmodSync(t.at('locked'), 0)
    const lines = await inNode(
      async ({ library, becomeNobody, root, quiet }) => {
        const { watch } = process.getBuiltinModule('module').createRequire(library)('./chokidar.cjs')
        await watch(root).close()
        becomeNobody()
        const watcher = watch(['locked', 'open'], { cwd: root, ignorePermissionErrors: quiet, persistent: false })
        const lines = []
        watcher.on('add', (path) => lines.push(path)).on('error', (error) => lines.push(error.code))
        await new Promise((resolve) => watcher.on('ready', resolve))
        return lines.sort()
      },
      { root: t.root, quiet },
    )
    expect(lines).toEqual(quiet ? ['open/b'] : ['EACCES', 'open/b'])
  },
)

test('close drops the listeners and gives one promise, and add reopens', async () => {
  const t = tree({ a: '' })
  const { watcher } = await chokidarOn(t, '.')
  expect(watcher.close()).toBe(watcher.close())
  expect([watcher.closed, watcher.eventNames(), watcher.getWatched()]).toEqual([true, [], {}])
  expect((await once(watcher.add('a'), 'add'))[0]).toBe('a')
  expect(watcher.closed).toBe(false)
})

test('without paths, ready goes to a listener at once, or else waits for the first add', async () => {
  const t = tree({ a: '' })
  const [early, late] = [watch([]), watch([])]
  onTestFinished(() => late.close())
  await once(early, 'ready')
  await once(late.add(t.root), 'ready')
  expect(late.getWatched()[t.root]).toEqual(['a'])
})

test('a listener that throws costs no other event, and the process exits once nothing is watched', async () => {
  const t = tree({ a: '', b: '' })
  const seen = await inNode(
    async ({ library, root }) => {
      const { watch } = process.getBuiltinModule('module').createRequire(library)('./chokidar.cjs')
      const seen = []
      process.on('uncaughtException', (error) => seen.push(error.message))
      const watcher = watch('.', { cwd: root }).on('add', (path) => {
        throw new Error(path)
      })
      await new Promise((resolve) => watcher.on('ready', resolve))
      watcher.unwatch('.')
      return seen
    },
    { root: t.root },
  )
  expect(seen).toEqual(['a', 'b'])
})

test('options get their defaults, may be undefined or foreign, and yield to the environment', async () => {
  const given = Object.freeze({ persistent: undefined, awaitWriteFinish: true, queue: true })
  expect(new FSWatcher(given).options).toMatchObject({
    persistent: true,
    atomic: true,
    usePolling: false,
    awaitWriteFinish: { stabilityThreshold: 2000, pollInterval: 100 },
    queue: true,
  })
  expect(new FSWatcher({ backend: 'polling', pollingInterval: 7 }).options).toMatchObject({
    usePolling: true,
    interval: 7,
  })
  onTestFinished(() => void vi.unstubAllEnvs())
  vi.stubEnv('CHOKIDAR_USEPOLLING', 'TRUE').stubEnv('CHOKIDAR_INTERVAL', '20')
  const t = tree()
  const { watcher, upTo } = await chokidarOn(t, '.', { usePolling: false })
  expect(watcher.options).toMatchObject({ usePolling: true, interval: 20, atomic: true })
  t.write('a', '')
  await upTo('add a')
})

test('bad input throws, and says why', () => {
  expect(() => watch(['a', [7 as never]])).toThrow('a non-string was given as a path to watch: 7')
  expect(() => watch('a', { backend: 'fast' as never })).toThrow('backend must be one of')
  expect(() => watch('a', { depth: -1 })).toThrow('depth must be 0 or more')
  expect(() => watch('a', { ignored: 7 as never })).toThrow('ignored takes strings')
})
