// `watchpoint/parcel`, as the clients of @parcel/watcher use it.

import * as fs from 'node:fs'
import { relative } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { type Event, getEventsSince, subscribe, unsubscribe, writeSnapshot } from 'watchpoint/parcel'
import { parcelLines, parcelOn } from './support/drop-ins.js'
import { needs } from './support/processes.js'
import { tree } from './support/tree.js'

test('a batch has one event for each path, sorted, and a move is a delete and a create', async () => {
  const t = tree({ edited: '', gone: '', 'old/inner': '', turns: '' })
  const { batches, upTo } = await parcelOn(t)
  t.append('edited', 'new')
  t.remove('gone')
  t.move('old', 'new')
  t.add({ brief: '' }).remove('brief')
  await expect.poll(() => batches.flat()).toContain('create new/inner')
  for (const batch of batches) {
    const paths = batch.map((line) => line.split(' ')[1])
    expect(paths).toEqual([...new Set(paths)].sort())
  }
  const lines = await upTo('delete old/inner')
  expect(lines.filter((line) => !line.includes('brief'))).toEqual([
    'create new',
    'create new/inner',
    'delete gone',
    'delete old',
    'delete old/inner',
    'update edited',
  ])
})

test('a new mode is an update, and links are not followed', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'root/file': '', 'outside/a': '' })
  const { upTo } = await parcelOn(t, {}, 'root')
  fs.symlinkSync('../outside', t.at('root/link'))
  t.write('outside/b')
  fs.chmodSync(t.at('root/file'), 0o700)
  expect(await upTo('update root/file', 'create root/link')).toEqual(['create root/link', 'update root/file'])
})

test('a directory that is deleted and made again is still watched', async () => {
  const t = tree({ 'root/a': '' })
  const { upTo } = await parcelOn(t, {}, 'root')
  t.remove('root')
  expect(await upTo('delete root')).toEqual(['delete root', 'delete root/a'])
  t.write('root/b', '')
  expect(await upTo('create root/b')).toEqual(['create root', 'create root/b'])
})

test('ignore takes paths, globs from the directory, and regular expressions on the rest of the path', async () => {
  const t = tree({ 'odd [1] (a)/': '' })
  const ignore = ['cache', t.at('odd [1] (a)/dist'), '*.log', '**/node_modules/**', 'src/*.(md|txt)', '[id]', /^tmp\d/]
  const { upTo } = await parcelOn(t, { ignore, backend: 'watchman' }, 'odd [1] (a)')
  const hidden = ['cache/a', 'dist/a', 'top.log', 'src/node_modules/a', 'src/a.md', '[id]/a', 'tmp1/a']
  const shown = ['src/cache', 'src/deep.log', 'src/tmp1']
  for (const name of [...hidden, ...shown]) t.write(`odd [1] (a)/${name}`, '')
  const expected = ['src', ...shown].map((name) => `create odd [1] (a)/${name}`)
  expect(await upTo(...expected)).toEqual(expected)
})

test('a subscription is named by its directory, callback and ignore list', async () => {
  const t = tree()
  const seen: Event[] = []
  const callback = (_: Error | null, events: Event[]): number => seen.push(...events)
  await subscribe(t.root, callback, { ignore: ['a', 'b'] })
  await subscribe(relative('.', t.root), callback, { ignore: ['b', 'a'] })
  onTestFinished(() => unsubscribe(t.root, callback, { ignore: ['a', 'b'] }))
  await unsubscribe(t.root, callback)
  const witness = await parcelOn(t)
  t.write('first', '')
  await expect.poll(() => parcelLines(t, seen)).toEqual(['create first'])
  await unsubscribe(t.root, callback, { ignore: ['a', 'b'] })
  t.write('second', '')
  await witness.upTo('create second')
  expect(parcelLines(t, seen)).toEqual(['create first'])
})

test('bad arguments reject, and say why', async () => {
  const t = tree({ file: '' })
  const callback = (): void => {}
  await expect(subscribe(t.at('missing'), callback)).rejects.toMatchObject({ code: 'ENOENT' })
  await expect(subscribe(t.at('file'), callback)).rejects.toMatchObject({ code: 'ENOTDIR' })
  await expect(writeSnapshot(t.at('file'), t.at('state'))).rejects.toMatchObject({ code: 'ENOTDIR' })
  await expect(subscribe(t.root, callback, { ignore: [/a/i] })).rejects.toThrow('Flags are not supported')
  await expect(subscribe(t.root, callback, { ignore: [7 as never] })).rejects.toThrow(
    'ignore must be a string or a RegExp',
  )
  await expect(subscribe(t.root, undefined as never)).rejects.toThrow('the callback must be a function')
})

test('getEventsSince gives what changed since writeSnapshot', async () => {
  const t = tree({ 'root/edited': 'a', 'root/old/inner': '', 'root/turns': '', 'root/cache/a': '' })
  expect(await writeSnapshot(t.at('root'), t.at('state'))).toBe(t.at('state'))
  expect(await getEventsSince(t.at('root'), t.at('state'))).toEqual([])
  t.write('root/edited', 'b')
  t.move('root/old', 'root/new')
  t.remove('root/turns')
  t.add({ 'root/turns/': '', 'root/cache/b': '' })
  expect(parcelLines(t, await getEventsSince(t.at('root'), t.at('state'), { ignore: ['cache'] }))).toEqual([
    'update root/edited',
    'create root/new',
    'create root/new/inner',
    'delete root/old',
    'delete root/old/inner',
    'update root/turns',
  ])
})

test('a snapshot that is missing or of another format is an error, and not "no changes"', async () => {
  const t = tree({ 'root/': '', foreign: '1\n5/root0 1\n' })
  await expect(getEventsSince(t.at('root'), t.at('missing'))).rejects.toMatchObject({ code: 'ENOENT' })
  await expect(getEventsSince(t.at('root'), t.at('foreign'))).rejects.toMatchObject({ name: 'SnapshotError' })
})
