// Functions and regular expressions in `include` and `ignore`, in each call that takes filters.

import * as fs from 'node:fs'
import { describe, expect, test } from 'vitest'
import * as wp from 'watchpoint'
import { inNode } from './support/processes.js'
import { collect, files, following, tree, watching } from './support/tree.js'

const SAMPLE = { 'a.js': 'same', 'b.png': 'same', 'lib/c.js': 'same', 'skip/deep/d.js': 'same' }
const namesOf = (t, paths) => paths.map((each) => t.name(each.path ?? each)).sort()
const onlyFiles = (names) => names.filter((name) => name.includes('.'))

async function copied(copy, t, options) {
  const out = tree()
  await copy(t.root, out.at('x'), options)
  return out.list('x').map((name) => name.slice(2))
}

/** Each gives the names that the call has seen. */
const CALLS = {
  walk: async (t, options) => namesOf(t, await collect(wp.walk(t.root, options))),
  walkSync: async (t, options) => namesOf(t, [...wp.walkSync(t.root, options)]),
  'sorted walk': async (t, options) => namesOf(t, await wp.walkCollect(t.root, { ...options, sort: true })),
  'sorted walkSync': async (t, options) => namesOf(t, wp.walkCollectSync(t.root, { ...options, sort: true })),
  takeSnapshot: async (t, options) => namesOf(t, (await wp.takeSnapshot(t.root, options)).paths),
  takeSnapshotSync: async (t, options) => namesOf(t, wp.takeSnapshotSync(t.root, options).paths),
  findDuplicates: async (t, options) => namesOf(t, (await wp.findDuplicates(t.root, options))[0].paths),
  findDuplicatesSync: async (t, options) => namesOf(t, wp.findDuplicatesSync(t.root, options)[0].paths),
  copy: (t, options) => copied(wp.copy, t, options),
  copySync: (t, options) => copied(wp.copySync, t, options),
  watch: async (t, options) => namesOf(t, await (await watching(t, { ...options, initial: true })).watcher.drain()),
  async watchSync(t, options) {
    const watcher = wp.watchSync(t.root, { ...options, initial: true })
    const names = namesOf(t, watcher.drain())
    watcher.close()
    return names
  },
}

describe.for(Object.keys(CALLS))('%s', (name) => {
  test('does not read a directory that is ignored', async () => {
    const asked = []
    const ignore = [/\.png$/g, (entry) => asked.push(entry.name) && entry.name === 'skip']
    expect(onlyFiles(await CALLS[name](tree(SAMPLE), { ignore }))).toEqual(['a.js', 'lib/c.js'])
    expect(asked.sort()).toEqual(['a.js', 'c.js', 'lib', 'skip'])
  })

  test('enters a directory that is not included', async () => {
    const include = ['*.png', ({ name }) => name === 'd.js']
    expect(onlyFiles(await CALLS[name](tree(SAMPLE), { include }))).toEqual(['b.png', 'skip/deep/d.js'])
  })

  test('ends with what a function throws, in spite of onError', async () => {
    const thrown = new Error('mine')
    function ignore({ name }) {
      if (name === 'd.js') throw thrown
      return false
    }
    await expect(CALLS[name](tree(SAMPLE), { ignore, onError() {} })).rejects.toBe(thrown)
  })
})

test('the last matcher that matches decides', () => {
  const t = tree({ 'a.log': '', 'b.log': '', c: '' })
  const names = (options) => namesOf(t, wp.walkCollectSync(t.root, options)).join(' ')
  expect(names({ ignore: [/\.log$/, '!a.log'] })).toBe('a.log c')
  expect(names({ ignore: ['!a.log', /\.log$/] })).toBe('c')
  expect(names({ include: [/\.log$/, '!a.log'] })).toBe('b.log')
  expect(names({ include: ['!*.log', /a\.log$/] })).toBe('a.log')
})

test('a function gets the entry, and its stat if it declares that', () => {
  const t = tree({ 'd/日本': 'abc' })
  const calls = []
  wp.walkCollectSync(t.at('d'), { ignore: (...given) => !calls.push(given) })
  wp.walkCollectSync(t.at('d'), { ignore: (entry, stat) => !calls.push([entry, stat]) })
  const entry = { path: t.at('d/日本'), name: '日本', type: 'file' }
  const { size, mode, mtimeMs } = t.stat('d/日本')
  expect(calls).toStrictEqual([
    [entry, undefined],
    [entry, expect.objectContaining({ size, mode, mtimeMs, nlink: 1 })],
  ])
})

test('an async function is refused, since its promise would match everything', async () => {
  await expect(wp.walkCollect(tree(SAMPLE).root, { ignore: async () => false })).rejects.toThrow(/not a promise/)
})

test('a function may make a blocking call that has a function of its own', async () => {
  const t = tree(SAMPLE)
  const hasPictures = (path) => wp.walkCollectSync(path, { include: /\.png$/ }).length > 0
  t.write('lib/e.png')
  const ignore = ({ path, type }) => type === 'directory' && hasPictures(path)
  expect(onlyFiles(await CALLS.walk(t, { ignore }))).toEqual(['a.js', 'b.png', 'skip/deep/d.js'])
})

test('a large tree comes whole, each directory before its contents', async () => {
  const t = tree({
    ...files(600, (index) => `${index % 9}/${index % 200}/${index}`),
    ...files(2500, (n) => `flat/${n}`),
  })
  const entries = await wp.walkCollect(t.root, { ignore: () => false, concurrency: 4 })
  const seen = new Set([t.root])
  const orphans = entries.filter(({ path, name }) => !seen.add(path).has(path.slice(0, -name.length - 1)))
  expect([orphans, namesOf(t, entries)]).toEqual([[], t.list().sort()])
})

test('a watcher asks about what comes later, and does not watch what is ignored', async () => {
  const t = tree(SAMPLE)
  const w = await following(t, { ignore: ({ name }, { size }) => name === 'skip' || (name === 'log' && size > 3) })
  expect(w.watcher.stats().watches).toBe(2)
  t.add({ 'skip/new': '', 'lib/skip/new': '', log: 'abc' })
  await w.sees('created log')
  t.append('log')
  await w.sees('deleted log')
  expect(w.events).toHaveLength(2)
})

test('writes to a file that a RegExp ignores do not hold back other events', async () => {
  const t = tree()
  const w = await following(t, { ignore: /\.log$/, debounceMs: 300, maxWaitMs: 600_000 })
  const noise = setInterval(() => t.append('busy.log'), 1)
  t.write('f')
  await w.sees('created f').finally(() => clearInterval(noise))
  expect(w.events).toHaveLength(1)
})

test("a blocking watcher's drain, add and setIgnore answer its function", () => {
  const t = tree({ 'R/a': '', 'S/b': '' })
  const watcher = wp.watchSync(t.at('R'), { ignore: /\.tmp$/, debounceMs: 0 })
  watcher.add(t.at('S'))
  t.add({ 'R/x.tmp': '', 'S/y': '' })
  expect(t.lines(watcher.drain())).toEqual(['created S/y'])
  watcher.setIgnore(({ name }) => name === 'a')
  expect(t.lines(watcher.drain())).toEqual(['deleted R/a', 'created R/x.tmp'])
  watcher.close()
})

test('a function that throws later ends the watcher with that error', async () => {
  const t = tree()
  const thrown = new Error('late')
  const { watcher } = await watching(t, {
    ignore() {
      throw thrown
    },
  })
  t.write('f')
  await expect(watcher.drain()).rejects.toBe(thrown)
  await expect(collect(watcher)).rejects.toBe(thrown)
})

test('what a function hides is no news on resuming, or on adding a root inside it', async () => {
  const t = tree(SAMPLE)
  const since = await wp.takeSnapshot(t.root)
  fs.rmSync(t.at('a.js'))
  const { watcher, changes } = await watching(t, { since, ignore: [/\.png$/, ({ name }) => name === 'skip'] })
  await watcher.add(t.at('skip/deep'))
  expect(await changes()).toEqual(['deleted a.js'])
})

test('a worker can be terminated in the middle of a function', async () => {
  const t = tree(SAMPLE)
  const result = await inNode(
    async ({ Worker, library, root }) => {
      const source = `
        const { parentPort } = process.getBuiltinModule('node:worker_threads')
        const { walkCollect } = process.getBuiltinModule('node:module').createRequire('${library}')('./index.js')
        walkCollect(${JSON.stringify(root)}, { ignore() { parentPort.postMessage('asked'); for (;;); } })`
      const worker = new Worker(source, { eval: true, stderr: true })
      await new Promise((resolve, reject) => worker.on('message', resolve).on('error', reject))
      return worker.terminate()
    },
    { root: t.root },
  )
  expect(result).toBe(1)
})

test('a function lives as long as its call, and no longer', async () => {
  const t = tree(SAMPLE)
  const result = await inNode(
    async ({ wp, fs, until, root }) => {
      async function use() {
        const ignore = ({ name }) => watcher && name === 'hidden'
        const watcher = wp.watch(root, { ignore })
        await watcher.ready
        globalThis.gc()
        for (const name of ['hidden', 'shown']) fs.writeFileSync(`${root}/${name}`, '')
        const events = await watcher.drain()
        await watcher.close()
        return [new WeakRef(ignore), events.length]
      }
      const [weak, count] = await use()
      await until(() => globalThis.gc() ?? weak.deref() === undefined)
      return count
    },
    { root: t.root },
    { flags: ['--expose-gc'] },
  )
  expect(result).toBe(1)
})
