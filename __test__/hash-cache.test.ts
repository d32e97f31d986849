import { createHash } from 'node:crypto'
import * as fs from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { findDuplicates, type HashFilesOptions, hashFilesSync } from 'watchpoint'
import { needsMounts, withMounts } from './support/mounts.js'
import { cli, inNode, needs, project } from './support/processes.js'
import { tree } from './support/tree.js'

const SIZE = 1 << 20
const sha256 = (content: string): string => createHash('sha256').update(content).digest('hex')
const digests = (paths: string[], options: HashFilesOptions): string[] =>
  [...hashFilesSync(paths, { algorithm: 'sha256', ...options })].map(({ hash }) => hash)

/** How many files of `SIZE` this process reads during `work`. */
async function filesRead(work: () => unknown): Promise<number> {
  const bytesRead = (): number => Number(/rchar: (\d+)/.exec(fs.readFileSync('/proc/self/io', 'utf8'))?.[1])
  const before = bytesRead()
  await work()
  return Math.round((bytesRead() - before) / SIZE)
}

test('a second search for duplicates opens no file', async (context) => {
  needs(context, 'strace')
  const t = tree({ 'd/a': 'x'.repeat(SIZE), 'd/b': 'x'.repeat(SIZE), 'd/c': 'y'.repeat(SIZE), 'd/s': '1', 'd/t': '1' })
  const [root, cache] = [t.at('d'), t.at('new/cache')]
  const first = await findDuplicates(root, { cache })
  const via = ['strace', '-fyo', t.at('trace'), '-e', 'trace=read,pread64']
  const second = await inNode(({ wp, root, cache }) => wp.findDuplicates(root, { cache }), { root, cache }, { via })
  expect([first.length, second, t.read('trace').includes(root)]).toEqual([2, first, false])
})

test('each algorithm has its own digests, and only what has changed is read', async (context) => {
  needs(context, 'Linux')
  const t = tree({ a: 'a'.repeat(SIZE), b: 'b'.repeat(SIZE) })
  const [paths, cache] = [[t.at('a'), t.at('b')], t.at('cache')]
  expect(await filesRead(() => digests(paths, { cache }))).toBe(2)
  expect(digests(paths, { cache, algorithm: 'md5' })).toEqual(digests(paths, { algorithm: 'md5' }))
  t.append('b')
  expect(await filesRead(() => digests(paths, { cache }))).toBe(1)
  expect(digests(paths, { cache })).toEqual(digests(paths, {}))
})

test('a write that keeps size and mtime is seen, however soon it comes', () => {
  const t = tree()
  for (let round = 10; round < 40; round++) {
    t.write('f', `${round}`)
    fs.utimesSync(t.at('f'), 1, 1)
    expect(digests([t.at('f')], { cache: t.at('cache') })).toEqual([sha256(`${round}`)])
  }
})

test('a file that is open for writing is not stored', async (context) => {
  needs(context, 'Linux')
  const t = tree({ f: 'x'.repeat(SIZE) })
  const writer = fs.openSync(t.at('f'), 'r+')
  onTestFinished(() => fs.closeSync(writer))
  digests([t.at('f')], { cache: t.at('cache') })
  expect(await filesRead(() => digests([t.at('f')], { cache: t.at('cache') }))).toBe(1)
})

test('where there is no ctime, nothing is stored', async (context) => {
  needsMounts(context, 'exfat')
  const script = `disk exfat usb
    for text in a b; do printf $text >usb/f; touch -d 2020-01-01 usb/f; watchpoint hash -a sha256 --cache cache usb/f; done`
  expect(await withMounts(tree().root, script)).toBe(`${sha256('a')}  usb/f\n${sha256('b')}  usb/f\n`)
})

const fixture = fs.readFileSync(join(project, '__test__/fixtures/version-1.hash-cache'))
const withByte = (at: number, value: number): Buffer => Buffer.from(fixture).fill(value, at, at + 1)

test.for([
  ['of version 1', fixture, /^$/, true],
  ['that is cut short', fixture.subarray(0, 100), /warning: .*damaged/, true],
  ['with a changed byte', withByte(100, 77), /warning: .*damaged/, true],
  ['of a newer version', withByte(8, 2), /warning: .*version 2/, false],
  ['that is some other file', Buffer.from('my notes'), /warning: .*not a watchpoint hash cache/, false],
] as const)('a cache %s', async ([, content, warning, isRewritten]) => {
  const t = tree({ f: 'abc', cache: content })
  const { code, stdout, stderr } = await cli(['hash', '-a', 'sha256', '--cache', 'cache', 'f'], { cwd: t.root }).ended
  expect([code, stdout, stderr]).toEqual([0, `${sha256('abc')}  f\n`, expect.stringMatching(warning)])
  expect(!fs.readFileSync(t.at('cache')).equals(content)).toBe(isRewritten)
})

test("processes that share a cache keep each other's digests", async (context) => {
  needs(context, 'Linux')
  const names = ['a', 'b', 'c', 'd']
  const t = tree(Object.fromEntries(names.map((name) => [name, name.repeat(SIZE)])))
  const runs = names.map((name) => cli(['hash', '-a', 'sha256', '--cache', 'cache', name], { cwd: t.root }).ended)
  expect((await Promise.all(runs)).map(({ stderr }) => stderr)).toEqual(['', '', '', ''])
  expect(await filesRead(() => digests(names.map(t.at), { cache: t.at('cache') }))).toBe(0)
})
