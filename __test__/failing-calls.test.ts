// What `copy`, `dedupe` and `mirror` do when a system call fails at the worst moment. strace makes it fail.

import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { mirror } from 'watchpoint'
import { inNode, needs, node } from './support/processes.js'
import { tree } from './support/tree.js'

const failing = (...injections) => ({
  via: ['strace', '-f', '-o', '/dev/null', ...injections.flatMap((injection) => ['-e', `inject=${injection}`])],
})

function dedupePair(t, action, options) {
  const call = ({ wp, paths, action }) => wp.dedupeSync([{ paths }], { action, keep: () => paths[0] })
  return inNode(call, { paths: [t.at('a'), t.at('b')], action }, options)
}

test('no copy is removed if the kept file could not be flushed', async (context) => {
  needs(context, 'Linux', 'strace')
  const t = tree({ a: 'same', b: 'same' })
  const result = await dedupePair(t, 'remove', failing('fsync:error=EIO'))
  expect(result).toMatchObject({ changed: [], skipped: [{ reason: expect.stringContaining('flush') }] })
  expect(t.list()).toEqual(['a', 'b'])
})

test('a copy that can be neither removed nor put back gets a name that no mirror deletes', async (context) => {
  needs(context, 'Linux', 'strace')
  const t = tree({ a: 'same', b: 'same' })
  const options = failing('/^unlink:error=EIO', 'renameat2:error=EEXIST:when=1')
  const { skipped } = await dedupePair(t, 'remove', options)
  const [aside] = t.list().filter((name) => name.endsWith('.tmp.kept'))
  expect(t.read(aside)).toBe('same')
  expect(skipped[0].reason).toContain(aside)
})

test('a temporary file that cannot be removed is named, and frees nothing', async (context) => {
  needs(context, 'Linux', 'strace')
  const t = tree({ a: 'same', b: 'same' })
  const { skipped, freedBytes } = await dedupePair(t, 'hardlink', failing('/^unlink:error=EIO'))
  expect(skipped[0].reason).toContain(t.list().find((name) => name.endsWith('.tmp')))
  expect(freedBytes).toBe(0)
})

test('where a mirror cannot link two names, each still gets the new mode', async (context) => {
  needs(context, 'Linux', 'strace')
  const t = tree({ 'from/a': 'same', 'from/b': 'same' })
  fs.utimesSync(t.at('from/a'), 5, 5)
  fs.utimesSync(t.at('from/b'), 5, 5)
  await mirror(t.at('from'), t.at('to'))
  t.remove('from/b')
  t.hardLink('from/a', 'from/b')
  fs.chmodSync(t.at('from/a'), 0o600)
  const paths = { from: t.at('from'), to: t.at('to') }
  await inNode(({ wp, from, to }) => wp.mirrorSync(from, to), paths, failing('/^link(at)?$:error=EPERM'))
  expect(t.stat('to/a').ino).not.toBe(t.stat('to/b').ino)
  expect(['to/a', 'to/b'].map((name) => t.stat(name).mode & 0o777)).toEqual([0o600, 0o600])
})

test('a copy warns if the attributes of its source cannot be listed', async (context) => {
  needs(context, 'Linux', 'strace')
  const t = tree({ from: 'content' })
  const paths = { from: t.at('from'), to: t.at('to') }
  const copying = node(({ wp, from, to }) => wp.copy(from, to), paths, failing('flistxattr:error=EIO'))
  expect(await copying.ended).toMatchObject({ code: 0, stderr: expect.stringContaining('WARN_METADATA_LOST') })
  expect(t.read('to')).toBe('content')
})
