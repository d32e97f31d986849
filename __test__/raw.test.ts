import * as fs from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { watchRaw, watchRawSync } from 'watchpoint'
import { cli, needs, resources, start } from './support/processes.js'
import { collect, tree, watching } from './support/tree.js'

async function raw(t, options = {}, root = '') {
  const [watcher, events] = [watchRaw(t.at(root), options), []]
  onTestFinished(() => watcher.close())
  await watcher.ready
  collect(watcher, events)
  const lines = () => events.map(({ type, path }) => `${type} ${t.name(path)}`)
  return { watcher, events, lines, sees: (line) => expect.poll(lines).toContain(line) }
}

test('it reports what inotifywait -m does', async (context) => {
  needs(context, 'inotifywait')
  const t = tree()
  const peer = start('inotifywait', ['-m', '--format', '%e|%w|%f|%c', t.root])
  await peer.says('Watches established')
  const { events } = await raw(t, { recursive: false })
  t.write('a')
  t.read('a')
  fs.chmodSync(t.at('a'), 0o600)
  t.move('a', 'b')
  t.mkdir('d')
  fs.rmdirSync(t.at('d'))
  fs.unlinkSync(t.at('b'))
  await peer.says('DELETE|')
  const asPeer = ({ type, path, watchedPath, isDirectory, cookie }) => {
    const name = type.replace('NoW', 'Now').replace(/[A-Z]/g, '_$&').toUpperCase()
    const flags = [name, type.startsWith('close') && 'CLOSE', isDirectory && 'ISDIR'].filter(Boolean)
    return `${flags}|${watchedPath}/|${t.name(path)}|${(cookie ?? 0).toString(16)}\n`
  }
  await expect.poll(() => events.map(asPeer).join('')).toBe(peer.seen.stdout)
  expect(events[0].mask).toBe(0x100)
})

test('directories are followed as they come, are renamed and leave', async (context) => {
  needs(context, 'Linux')
  const t = tree({ 'R/a/b/': '' })
  const w = await raw(t, { types: ['create'] }, 'R')
  t.move('R/a', 'R/z')
  t.mkdir('R/z/b/new')
  await w.sees('create R/z/b/new')
  t.write('R/z/b/new/f')
  t.move('R/z', 'out')
  t.add({ 'out/b/unseen': '', 'R/end': '' })
  await w.sees('create R/end')
  expect([w.lines(), resources(fs).watches]).toEqual([['create R/z/b/new', 'create R/z/b/new/f', 'create R/end'], 1])
})

test('add, remove, a file, and an instance of its own', async (context) => {
  needs(context, 'Linux')
  const t = tree({ 'a/': '', f: '' })
  await watching(t)
  const w = await raw(t, { types: 'closeWrite' }, 'a')
  await w.watcher.add(t.at('f'))
  await w.watcher.remove(t.at('a'))
  t.add({ 'a/x': '', f: '' })
  await w.sees('closeWrite f')
  expect([w.lines(), resources(fs).instances]).toEqual([['closeWrite f'], 2])
  await expect(w.watcher.add(t.at('missing'))).rejects.toMatchObject({ code: 'ENOENT' })
  await expect(watchRaw(t.at('missing')).ready).rejects.toMatchObject({ code: 'ENOENT' })
  expect(() => watchRaw(t.root, { types: ['rename'] })).toThrow(TypeError)
})

test('a consumer that is behind gets an overflow, and the queue is bounded', (context) => {
  needs(context, 'Linux')
  const t = tree({ f: '' })
  const watcher = watchRawSync(t.root, { timeoutMs: 2000 })
  for (let round = 0; round < 150_000; round++) fs.closeSync(fs.openSync(t.at('f')))
  const types = [...watcher].map(({ type }) => type)
  expect([types.includes('overflow'), types.length < 250_000]).toEqual([true, true])
})

test('watch --raw', async () => {
  const t = tree()
  const command = cli(['watch', '--raw', '--types', 'create', '--json', t.root])
  let count = 0
  await expect
    .poll(() => t.write(`${count++}`) ?? command.json()[0])
    .toMatchObject({ type: 'create', watchedPath: t.root })
})

test('two directories that are exchanged keep their right paths', async (context) => {
  needs(context, 'Linux', 'python3')
  const t = tree({ 'a/s/': '', 'b/s/': '' })
  const w = await raw(t, { types: 'create' })
  const exchange = 'import ctypes; assert ctypes.CDLL(None).renameat2(-100, b"a", -100, b"b", 2) == 0'
  expect((await start('python3', ['-c', exchange], { cwd: t.root }).ended).code).toBe(0)
  t.add({ 'a/s/1': '', 'b/s/2': '' })
  await expect.poll(w.lines).toEqual(['create a/s/1', 'create b/s/2'])
})

test('a directory stays watched under the name of one that left before it was watched', async (context) => {
  needs(context, 'Linux')
  const t = tree({ 'R/': '' })
  const w = await raw(t, { types: ['create', 'moveSelf'] }, 'R')
  for (let round = 0; round < 20; round++) {
    t.mkdir(`R/job${round}`)
    t.move(`R/job${round}`, `left${round}`)
    t.mkdir(`R/stage${round}`)
    await w.sees(`create R/stage${round}`)
    t.move(`R/stage${round}`, `R/job${round}`)
    await w.sees(`moveSelf R/job${round}`)
    t.write(`R/job${round}/f`)
    await w.sees(`create R/job${round}/f`)
  }
})
