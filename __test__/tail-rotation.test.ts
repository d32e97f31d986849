// `tail` while its log is rotated: every line comes, or `onError` says that some are missing.

import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { inNode, needs } from './support/processes.js'
import { isOpen, type Tree, tailOf, writerOf } from './support/tailing.js'
import { tree } from './support/tree.js'

/** 30 MB, which is more than a tail reads ahead. */
const BACKLOG = 30_000
const numbered = (prefix: string, count: number): string =>
  Array.from({ length: count }, (_, index) => `${prefix}${index} ${'x'.repeat(1000)}\n`).join('')

function copyAndTruncate(t: Tree, copy: string): void {
  fs.copyFileSync(t.at('log'), t.at(copy))
  fs.truncateSync(t.at('log'))
}

test('copy-and-truncate loses nothing of a large backlog, even if the copy is then deleted', async (context) => {
  needs(context, 'Linux')
  const text = numbered('a', BACKLOG)
  const t = tree({ log: text })
  const { run, errors } = await tailOf(t, { from: 'start' })
  copyAndTruncate(t, 'log.1')
  t.append('log', 'last\n')
  await expect.poll(() => isOpen(t.at('log.1'))).toBe(true)
  t.remove('log.1')
  await expect.poll(() => run().at(-1)).toBe('last')
  expect([`${run().join('\n')}\n` === `${text}last\n`, errors]).toEqual([true, []])
})

test('lines that are written just before copy-and-truncate come from the copy', async () => {
  const t = tree({ log: '' })
  const { has, errors } = await tailOf(t)
  const expected: string[] = []
  for (let round = 0; round < 20; round++) {
    t.append('log', `first of ${round}\n`)
    await has(...expected, `first of ${round}`)
    t.append('log', `last of ${round}\n`)
    copyAndTruncate(t, `log.${round}`)
    expected.push(`first of ${round}`, `last of ${round}`)
  }
  await has(...expected)
  expect(errors).toEqual([])
})

test('a backlog that is truncated without a copy is reported as missing, in its place', async () => {
  const t = tree({ log: numbered('a', BACKLOG) })
  const { run, errors } = await tailOf(t, { from: 'start' })
  t.write('log', 'last\n')
  await expect.poll(() => run().at(-1)).toBe('last')
  expect(errors).toMatchObject([{ name: 'WatchError', code: 'ERR_LINES_MISSING', path: t.at('log') }])
})

test('an older file that starts with the same lines is not taken for the copy', async () => {
  const t = tree({ 'log.1': 'started\nyesterday\n' })
  fs.utimesSync(t.at('log.1'), 1, 1)
  t.write('log', 'started\n')
  const { has } = await tailOf(t, { from: 'start' })
  await has('started')
  t.write('log', 'new\n')
  await has('started', 'new')
})

test('late lines in a rotated file come, and leave the offset alone', async () => {
  const t = tree({ log: 'some earlier line\n' })
  const slow = writerOf(t)
  const { has, log } = await tailOf(t)
  t.move('log', 'log.1')
  t.write('log', 'new\n')
  await has('new')
  slow.write('late\n')
  await has('new', 'late')
  expect(log.offset).toBe(4)
})

test('a rotated or deleted file is closed once it has no writer, and not before', async (context) => {
  needs(context, 'Linux')
  const t = tree({ log: '' })
  const first = writerOf(t)
  const { has, errors } = await tailOf(t)
  t.remove('log')
  first.write('deleted\nunended')
  await has('deleted')
  first.close()
  await has('deleted', 'unended')
  await expect.poll(() => isOpen(`${t.at('log')} (deleted)`)).toBe(false)
  t.write('log', 'second\n')
  await has('deleted', 'unended', 'second')
  t.move('log', 'log.1')
  t.write('log', 'third\n')
  await has('deleted', 'unended', 'second', 'third')
  await expect.poll(() => isOpen(t.at('log.1'))).toBe(false)
  expect(errors).toEqual([])
})

test("a deleted log of another user's is closed after a quiet, with a word", async (context) => {
  needs(context, 'Linux', 'root')
  const t = tree({ log: '' })
  fs.chmodSync(t.root, 0o777)
  const follow = async ({ wp, fs, file, until, becomeNobody }) => {
    becomeNobody()
    const codes: string[] = []
    const log = wp.tail(file, { onError: ({ code }) => codes.push(code) })
    await log.ready
    fs.rmSync(file)
    const next = log[Symbol.asyncIterator]().next()
    await until(() => codes.length > 0)
    fs.writeFileSync(file, 'again\n')
    return [codes, (await next).value, await log.close()]
  }
  expect(await inNode(follow, { file: t.at('log') })).toEqual([['ERR_LINES_MISSING'], 'again', null])
})

test('a file that is rewritten again and again never gives a line that joins two contents', async () => {
  const t = tree({ log: '' })
  const { run } = await tailOf(t)
  run()
  for (let round = 0; round < 3000; round++) t.write('log', `${round}:${'x'.repeat(round % 7)}:${round}\n`)
  await expect.poll(() => run().at(-1)).toMatch(/^2999:/)
  expect(run().filter((line) => !/^(\d+):x*:\1$/.test(line))).toEqual([])
})
