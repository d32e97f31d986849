import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { findDuplicates, findDuplicatesSync, hashFile } from 'watchpoint'
import { giveToNobody, inNode, needs } from './support/processes.js'
import { tree } from './support/tree.js'

const groups = async (t, options = {}, roots = ['']) =>
  (await findDuplicates(roots.map(t.at), options)).map(({ paths }) => paths.map(t.name).join(' '))
const large = (at, size = 100_000) => Buffer.alloc(size, 1).fill(2, at, at + 1)

test('hard links are one file', async () => {
  const t = tree({ a: 'same' })
  t.hardLink('a', 'b')
  expect(await groups(t)).toEqual([])
  t.write('c', 'same')
  const group = {
    hash: await hashFile(t.at('a')),
    size: 4,
    paths: [t.at('a'), t.at('c')],
    hardLinks: { [t.at('a')]: [t.at('b')] },
    wastedBytes: 4,
  }
  expect(await findDuplicates(t.root)).toStrictEqual([group])
  expect(findDuplicatesSync(t.root)).toStrictEqual([group])
})

test('nothing is its own duplicate, and a real name is preferred to a link', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'd/f': 'x', 'a-link': '-> d/f', 'z-link': '-> d' })
  const roots = ['', '', 'd', 'z-link', 'd/f', 'a-link']
  expect(await groups(t, { followSymlinks: true }, roots)).toEqual([])
  t.write('g', 'x')
  const found = await findDuplicates(roots.map(t.at), { followSymlinks: true })
  expect(found.map(({ paths, hardLinks }) => [paths.map(t.name), hardLinks])).toEqual([[['d/f', 'g'], {}]])
})

test('files that differ anywhere are apart, and most waste comes first', async () => {
  const t = tree({
    head: large(0),
    middle: large(50_000),
    middle2: large(50_001),
    tail: large(99_999),
    twin: large(50_000),
  })
  t.add({ s1: large(0, 60_000), s2: large(0, 60_000), s3: large(0, 60_000), t1: 'x', t2: 'x', t3: 'y', e1: '', e2: '' })
  expect(await groups(t)).toEqual(['s1 s2 s3', 'middle twin', 't1 t2'])
  expect(await groups(t, { minSize: 0, include: ['e*', 't?'], algorithm: 'sha256' })).toEqual(['t1 t2', 'e1 e2'])
  expect(await groups(t, { minSize: 60_001 })).toEqual(['middle twin'])
  await expect(groups(t, {}, ['missing'])).rejects.toMatchObject({ code: 'ENOENT' })
})

test('only what still matches is read in full, and once', async (context) => {
  needs(context, 'Linux')
  const size = 4 << 20
  const t = tree({
    a: large(9000, size),
    b: large(9000, size),
    otherTail: large(size - 1, size),
    otherSize: large(0, size + 1),
  })
  t.hardLink('a', 'a2')
  const bytesRead = () => Number(/rchar: (\d+)/.exec(fs.readFileSync('/proc/self/io', 'utf8'))[1])
  const before = bytesRead()
  expect(await groups(t, {}, ['', ''])).toEqual(['a b'])
  expect(Math.round((bytesRead() - before) / size)).toBe(2)
})

test('a file that changes is reported, and is in no group', async (context) => {
  needs(context, 'Unix')
  const t = tree({ a: '', b: '', c: '' })
  for (const name of 'abc') fs.truncateSync(t.at(name), 1 << 30)
  const errors = []
  const writer = setInterval(() => fs.utimesSync(t.at('c'), 1, performance.now()), 1)
  const found = await groups(t, { onError: ({ code, path }) => errors.push([code, path]) }).finally(() =>
    clearInterval(writer),
  )
  expect([found, errors]).toEqual([['a b'], [['ECHANGED', t.at('c')]]])
})

test('an unreadable file is reported, and is in no group', async (context) => {
  needs(context, 'Unix')
  const t = tree({ a: 'x', b: 'x', c: 'x' })
  giveToNobody(t)
  fs.chmodSync(t.at('b'), 0)
  const result = await inNode(
    async ({ wp, root, becomeNobody }) => {
      becomeNobody()
      const errors = []
      return [(await wp.findDuplicates(root, { onError: ({ code }) => errors.push(code) }))[0].paths, errors]
    },
    { root: t.root },
  )
  expect(result).toEqual([[t.at('a'), t.at('c')], ['EACCES']])
})

test('a file is listed by its real path, and not through a linked directory', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'z/f': 'same', g: 'same', a: '-> z' })
  const groups = await findDuplicates(t.root, { followSymlinks: true })
  expect(groups.map(({ paths }) => paths.map(t.name))).toEqual([['g', 'z/f']])
})
