// Small calls take short cuts past the threads of large ones, and must give the same results.

import { createHash } from 'node:crypto'
import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { AbortError, HashError, hashFileSync, walkCollect } from 'watchpoint'
import { needs } from './support/processes.js'
import { tree } from './support/tree.js'

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex')

test.each([0, 1, 256 << 10, 512 << 10, (512 << 10) + 1])('hashFileSync of %i bytes', (size) => {
  const [t, bytes] = [tree(), Buffer.alloc(size, 'abc')]
  fs.writeFileSync(t.at('file'), bytes)
  expect(hashFileSync(t.at('file'), { algorithm: 'sha256' })).toBe(sha256(bytes))
})

test('hashFileSync reads a file that claims to be empty', (context) => {
  needs(context, 'Linux')
  expect(hashFileSync('/proc/version', { algorithm: 'sha256' })).toBe(sha256(fs.readFileSync('/proc/version')))
})

test('hashFileSync of a small file still fails, aborts and reports progress', () => {
  const [t, reports] = [tree({ file: 'abc' }), []]
  expect(() => hashFileSync(t.at('missing'))).toThrow(HashError)
  expect(() => hashFileSync(t.at('file'), { signal: AbortSignal.abort() })).toThrow(AbortError)
  hashFileSync(t.at('file'), { onProgress: ({ bytesDone }) => reports.push(bytesDone) })
  expect(reports.at(-1)).toBe(3)
})

test('a loop of small walks lets timers run, and sees each change', async () => {
  const t = tree({ 'directory/': '' })
  const timer = setTimeout(() => t.write('directory/late'), 20)
  while ((await walkCollect(t.root)).length === 1);
  clearTimeout(timer)
  expect((await walkCollect(t.root)).map(({ name }) => name)).toEqual(['directory', 'late'])
})
