// Stopping a tail and resuming from its position: no line is lost or repeated, or `onError` says so.

import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { tail } from 'watchpoint'
import { cli } from './support/processes.js'
import { type Tree, tailOf, writerOf } from './support/tailing.js'
import { tree } from './support/tree.js'

/** The position after the first `count` lines. */
async function positionAfter(t: Tree, count: number): Promise<string> {
  const log = tail(t.at('log'), { from: 'start' })
  let seen = 0
  for await (const _ of log) if (++seen === count) break
  return log.position
}

/** Waits until a new file gets later times than the log has. */
async function nextTick(t: Tree): Promise<void> {
  await expect.poll(() => Date.now() - t.stat('log').ctimeMs).toBeGreaterThan(25)
}

test('a restart after every line gives each line once', async () => {
  const t = tree({ log: 'é\r\n\nb\nc\n' })
  const lines: string[] = []
  for (let from = 'start'; lines.length < 4; ) {
    const log = tail(t.at('log'), { from })
    for await (const line of log) if (lines.push(line)) break
    from = `${log.position}\n`
  }
  expect(lines).toEqual(['é', '', 'b', 'c'])
})

test.for<[string, (t: Tree) => void]>([
  ['a rename', (t) => t.move('log', 'any other name')],
  ['copy-and-truncate', (t) => fs.copyFileSync(t.at('log'), t.at('log.1'))],
])('after %s the old file is finished first', async ([, rotate]) => {
  const t = tree({ log: '1\n2\n' })
  const from = await positionAfter(t, 1)
  t.append('log', '3\n')
  rotate(t)
  t.write('log', 'a new line that is longer\n')
  const { has, errors } = await tailOf(t, { from })
  await has('2', '3', 'a new line that is longer')
  expect(errors).toEqual([])
})

test('files that were rotated meanwhile come in order, and a compressed one is reported', async () => {
  const t = tree({ 'log.9': 'ancient\n', 'log.pos': 'other\n', log: '1\n2\n' })
  const from = await positionAfter(t, 1)
  for (const [name, next] of Object.entries({ 'log.4': 'packed', 'log.3.gz': '3', 'log.2': '4', 'log.1': '5' })) {
    await nextTick(t)
    t.move('log', name)
    t.write('log', `${next}\n`)
  }
  const { has, errors } = await tailOf(t, { from })
  await has('2', '3', '4', '5')
  expect(errors).toMatchObject([{ code: 'ERR_LINES_MISSING', message: expect.stringContaining('log.3.gz') }])
})

test.for<[string, (t: Tree) => void]>([
  ['deleted', (t) => t.remove('log')],
  ['truncated', () => {}],
])('if the old file was %s, that is reported and the new one is read whole', async ([, lose]) => {
  const t = tree({ log: '1\n2\n' })
  const from = await positionAfter(t, 1)
  lose(t)
  t.write('log', 'a\nb\nc\n')
  const { has, errors } = await tailOf(t, { from })
  await has('a', 'b', 'c')
  expect(errors).toMatchObject([{ code: 'ERR_LINES_MISSING', message: expect.stringContaining('may be missing') }])
})

test('a position covers a rotated file that still has a writer', async () => {
  const t = tree({ log: '' })
  const slow = writerOf(t)
  const first = await tailOf(t)
  t.move('log', 'log.1')
  t.write('log', 'new\n')
  await first.has('new')
  slow.write('late\n')
  await first.has('new', 'late')
  await first.log.close()
  slow.write('later\n')
  t.append('log', 'newer\n')
  await (await tailOf(t, { from: first.log.position })).has('later', 'newer')
})

test('a position of an empty or missing log, or from before it was ready, loses nothing', async () => {
  const t = tree()
  const missing = await tailOf(t, { allowMissing: true })
  t.write('log', '')
  const empty = await tailOf(t)
  const early = tail(t.at('log'), { from: 0 })
  const positions = [missing.log.position, empty.log.position, early.position]
  await early.close()
  await nextTick(t)
  t.append('log', '1\n')
  for (const from of positions) await (await tailOf(t, { from })).has('1')
  t.move('log', 'log.1')
  t.write('log', '2\n')
  for (const from of positions.slice(0, 2)) await (await tailOf(t, { from })).has('1', '2')
})

test('a position of version 1 resumes, also where the log has another inode', async () => {
  const from = fs.readFileSync(new URL('fixtures/version-1.position', import.meta.url), 'utf8')
  const t = tree({ log: Array.from({ length: 41 }, (_, index) => `line ${index + 1}\n`).join('') })
  const { has, errors } = await tailOf(t, { from })
  await has('line 39', 'line 40', 'line 41')
  expect(errors).toEqual([])
})

test('a position that is damaged or too new is refused', async () => {
  const t = tree({ log: '1\n' })
  const position = await positionAfter(t, 1)
  for (const from of ['', 'middle', position.slice(0, -4)]) expect(() => tail(t.at('log'), { from })).toThrow(TypeError)
  expect(() => tail(t.at('log'), { from: position.replace('tail1', 'tail2') })).toThrow('upgrade')
})

test('the command prints positions, and resumes from one', async () => {
  const t = tree({ log: 'a\nb\n' })
  const first = cli(['tail', t.at('log'), '--from', 'start', '--json', '--with-position'])
  await expect.poll(first.json).toHaveLength(2)
  const second = cli(['tail', t.at('log'), '--from', first.json()[0].position])
  await expect.poll(() => second.seen.stdout).toBe('b\n')
})

test('if the old file was compressed, the files that were rotated after it are still read', async () => {
  const t = tree({ 'log.3': 'ancient\n', log: '1\n2\n' })
  const from = await positionAfter(t, 1)
  await nextTick(t)
  t.write('log.2.gz', 'packed')
  t.write('log.1', '3\n')
  t.remove('log')
  t.write('log', '4\n')
  const { has, errors } = await tailOf(t, { from })
  await has('3', '4')
  expect(errors[0]).toMatchObject({ code: 'ERR_LINES_MISSING' })
})

test.for(['app.2024-01-02.log', 'app-20240102.log', 'app-2024-01-02T10-00-00.000.log'])(
  'from a position of an empty log, %s is read, and the log of another worker is not',
  async (rotated) => {
    const t = tree({ 'app.log': '' })
    const first = tail(t.at('app.log'))
    await first.ready
    await first.close()
    await expect.poll(() => Date.now() - t.stat('app.log').ctimeMs).toBeGreaterThan(25)
    t.add({ [rotated]: '1\n', 'app-2.log': 'other\n', 'app-20401.log': 'other\n', 'app.log': '2\n' })
    const lines = []
    for await (const line of tail(t.at('app.log'), { from: first.position }))
      if (lines.push(line) && line === '2') break
    expect(lines).toEqual(['1', '2'])
  },
)
