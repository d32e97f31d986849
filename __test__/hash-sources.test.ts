// What `hashFiles` takes, and the algorithms that are there for published lists.

import { createHash, randomBytes } from 'node:crypto'
import { truncateSync } from 'node:fs'
import { expect, test } from 'vitest'
import { hashFile, hashFiles, hashFilesSync, walk, walkSync } from 'watchpoint'
import { needs } from './support/processes.js'
import { isOpen } from './support/tailing.js'
import { collect, tree } from './support/tree.js'

test.for(['sha512', 'sha1', 'md5'] as const)("%s agrees with Node's", async (algorithm) => {
  const contents = [0, 111, 300_000].map((size) => randomBytes(size))
  const t = tree({ ...contents })
  const paths = contents.map((_, index) => t.at(`${index}`))
  const expected = contents.map((content) => createHash(algorithm).update(content).digest('hex'))
  expect(await Promise.all(paths.map((path) => hashFile(path, { algorithm })))).toEqual(expected)
  expect([...hashFilesSync(paths, { algorithm })].map(({ hash }) => hash)).toEqual(expected)
})

test("walk's entries are taken as they are, and only files are hashed", async () => {
  const t = tree({ a: '1', 'd/b': '22', 'empty/': '' })
  const expected = [
    { path: t.at('a'), size: 1 },
    { path: t.at('d/b'), size: 2 },
  ]
  expect(await collect(hashFiles(walk(t.root, { sort: true })))).toMatchObject(expected)
  expect([...hashFilesSync(walkSync(t.root, { sort: true }))]).toMatchObject(expected)
  const totals: number[] = []
  await collect(hashFiles(walk(t.root), { onProgress: ({ bytesTotal }) => totals.push(bytesTotal) }))
  expect(new Set(totals)).toEqual(new Set([3]))
})

test('a result comes before its source has ended, and leaving the loop ends the source', async () => {
  const t = tree({ a: '' })
  let hasEnded = false
  async function* endless(): AsyncGenerator<string> {
    try {
      for (;;) yield await new Promise<string>((resolve) => setTimeout(resolve, 1, t.at('a')))
    } finally {
      hasEnded = true
    }
  }
  for await (const { path } of hashFiles(endless())) if (path === t.at('a')) break
  await expect.poll(() => hasEnded).toBe(true)
})

test("a source's error ends the loop after the results before it", async () => {
  const t = tree({ a: '' })
  async function* failing(): AsyncGenerator<string> {
    yield t.at('a')
    throw new RangeError('no more')
  }
  const before: unknown[] = []
  await expect(collect(hashFiles(failing()), before)).rejects.toThrow('no more')
  expect(before).toHaveLength(1)
  await expect(collect(hashFiles(walk(t.at('missing'))))).rejects.toMatchObject({ name: 'WalkError' })
})

test('a bad path late in a long array fails the loop before any result', async () => {
  const paths = [...Array(5000).fill(tree({ a: '' }).at('a')), '']
  await expect(hashFiles(paths).next()).rejects.toThrow('must be a non-empty string')
})

test('a loop that is left while a long array is being sent has closed its files', async (context) => {
  needs(context, 'Linux')
  const t = tree({ huge: '' })
  truncateSync(t.at('huge'), 2 ** 40)
  const loop = hashFiles(Array(500_000).fill(t.at('huge')))
  const first = loop.next()
  while (!isOpen(t.at('huge'))) await new Promise(setImmediate)
  await loop.return()
  expect(isOpen(t.at('huge'))).toBe(false)
  expect(await first).toEqual({ done: true, value: undefined })
})
