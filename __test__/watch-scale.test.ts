// Many watchers in one process, and many roots in one watcher.

import * as fs from 'node:fs'
import { beforeEach, expect, onTestFinished, test } from 'vitest'
import { Watchpoint, WatchpointHandler, watch, watchSync } from 'watchpoint'
import { inNode, needs, resources } from './support/processes.js'
import { collect, emptyFiles, files, tree, watching } from './support/tree.js'

beforeEach((context) => needs(context, 'Linux'))

async function manyWatchers(t, count, options = {}) {
  const events = []
  const watchers = Array.from({ length: count }, (_, index) => watch(t.at(`${index}`), options))
  onTestFinished(() => Promise.all(watchers.map((watcher) => watcher.close())))
  await Promise.all(watchers.map((watcher) => watcher.ready))
  for (const watcher of watchers) void collect(watcher, events)
  return { watchers, events }
}

test('idle watchers share a few threads, and a busy directory above them wakes none', async () => {
  const t = tree(files(200, (index) => `${index}/f`))
  const { watchers, events } = await manyWatchers(t, 200)
  const threads = () => fs.readdirSync('/proc/self/task').map(Number)
  // Four watchers keep their threads, one thread waits for the others, and one reads inotify.
  await expect.poll(() => resources(fs)).toMatchObject({ threads: 6, instances: 1 })
  const before = new Set(threads())
  for (let round = 0; round < 300; round++) {
    t.write('busy')
    t.remove('busy')
    await new Promise(setImmediate)
    expect(resources(fs).threads).toBeLessThanOrEqual(6)
  }
  expect(threads().filter((thread) => !before.has(thread)).length).toBeLessThan(5)

  t.add(emptyFiles(200, (index) => `${index}/new`))
  await expect.poll(() => events.length).toBe(200)
  await expect.poll(() => resources(fs).threads).toBe(6)
  t.move('199', 'away')
  await expect.poll(() => t.lines(events.slice(200)).sort()).toEqual(['deleted 199/f', 'deleted 199/new'])
  await Promise.all(watchers.map((watcher) => watcher.close()))
  await expect.poll(() => resources(fs)).toMatchObject({ threads: 0, instances: 0 })
})

test('watchers without a thread keep their timers', async () => {
  const t = tree(files(20, (index) => `${index}/f`))
  const { events } = await manyWatchers(t, 20, { backend: 'poll', pollIntervalMs: 200, debounceMs: 100 })
  await expect.poll(() => resources(fs).threads).toBeLessThanOrEqual(5)
  t.add(emptyFiles(20, (index) => `${index}/new`))
  await expect.poll(() => events.length).toBe(20)
})

test('files that are added one by one take a few system calls each', async (context) => {
  needs(context, 'strace')
  const t = tree(files(1000, (index) => `a/b/${index % 10}/${index}`))
  const add = async ({ wp, root }) => {
    const watcher = wp.watch([])
    for (let index = 0; index < 1000; index++) await watcher.add(`${root}/a/b/${index % 10}/${index}`)
    await watcher.close()
  }
  await inNode(add, { root: t.root }, { via: ['strace', '-fo', t.at('trace'), '-e', 'trace=statx,inotify_add_watch'] })
  expect(t.read('trace').split(t.root).length).toBeLessThan(4500)
})

test('each of many adds fails or succeeds by itself, and files that share a directory follow it', async () => {
  const t = tree({ 'up/d/a': '', 'up/d/b': '', 'up/d/c': '', 'up/d/link': '-> ../../far', far: '', 'up/d/sub/f': '' })
  const { watcher, changes } = await watching(t, {}, [])
  const adds = ['a', 'missing', 'b', 'link', 'sub'].map((name) => watcher.add(t.at(`up/d/${name}`)))
  expect((await Promise.allSettled(adds)).map(({ reason }) => reason?.code ?? 'ok').join()).toBe('ok,ENOENT,ok,ok,ok')
  for (const name of ['up/d/b', 'up/d/c', 'far', 'up/d/sub/f']) t.append(name)
  expect(await changes()).toEqual(['modified up/d/b', 'modified up/d/link', 'modified up/d/sub/f'])

  // The directory is swapped just before one more file in it is added.
  await watcher.remove(['link', 'sub'].map((name) => t.at(`up/d/${name}`)))
  await watcher.add(t.at('up/d/c'))
  t.move('up', 'old')
  t.add({ 'up/d/a': 'new', 'up/d/e': '' })
  await watcher.add(t.at('up/d/e'))
  expect((await changes()).sort()).toEqual(['deleted up/d/b', 'deleted up/d/c', 'modified up/d/a'])
  t.write('saved')
  t.move('saved', 'up/d/e')
  t.write('up/d/b')
  expect(await changes()).toEqual(['created up/d/b', 'modified up/d/e'])
})

test('a write that only an earlier watcher could see is not reported to a later watcher, or for a later root', async () => {
  const t = tree({ f: '' })
  await watching(t)
  const withoutRoots = watchSync([])
  onTestFinished(() => withoutRoots.close())
  for (let round = 0; round < 50; round++) {
    t.append('f')
    const later = watchSync(t.root)
    const events = later.drain()
    later.close()
    t.append('f')
    withoutRoots.add(t.at('f'))
    events.push(...withoutRoots.drain())
    withoutRoots.remove(t.at('f'))
    expect(t.lines(events)).toEqual([])
  }
})

test('the changes of a watchpoint leave out those that only an earlier watcher could see', async () => {
  const t = tree()
  await watching(t)
  const points = new WatchpointHandler(['early', 'late'].map((key) => new Watchpoint(key, t.root)))
  for (let round = 0; round < 50; round++) {
    points.create('early')
    points.remove('early')
    const changes = points.changes()
    const first = changes.next()
    points.create('late')
    expect((await first).value).toMatchObject({ key: 'late', exists: true })
    await changes.return()
    points.remove('late')
  }
})
