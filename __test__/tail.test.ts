import { spawnSync } from 'node:child_process'
import * as fs from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { tail } from 'watchpoint'
import { cli, giveToNobody, inNode, needs } from './support/processes.js'
import { collect, tree } from './support/tree.js'

async function tailing(t, options = {}) {
  const [log, lines] = [tail(t.at('log'), options), []]
  onTestFinished(() => log.close())
  await log.ready
  const loop = collect(log, lines)
  return { log, loop, has: (...expected) => expect.poll(() => lines).toEqual(expected) }
}

function writer(t, flags = 'a') {
  const descriptor = fs.openSync(t.at('log'), flags)
  onTestFinished(() => fs.closeSync(descriptor))
  return (text) => fs.writeSync(descriptor, text)
}

test('lines come while the writer keeps the file open, from the last whole line on', async () => {
  const t = tree({ log: 'old\nhal' })
  const [write, { has, log }] = [writer(t), await tailing(t)]
  expect(log.offset).toBe(4)
  write('f\n\nlast')
  await has('half', '')
  expect(log.offset).toBe(10)
})

const TEXT = 'één\r\n\u0a0a😀 ਊĀ\n'
const utf16 = (text) => Buffer.from(text, 'utf16le')
test.for([
  ['UTF-8', Buffer.from(TEXT)],
  ['UTF-8 with a mark', Buffer.from(`\ufeff${TEXT}`)],
  ['UTF-16', utf16(`\ufeff${TEXT}`)],
  ['big-endian UTF-16', utf16(`\ufeff${TEXT}`).swap16()],
  ['UTF-16 that is named', utf16(TEXT), 'utf16le'],
])('%s that is written a byte at a time', async ([, bytes, encoding]) => {
  const t = tree({ log: '' })
  const [write, { has }] = [writer(t), await tailing(t, { encoding })]
  for (const byte of bytes) await new Promise((resolve) => setTimeout(resolve, write(Buffer.of(byte))))
  await has('één', '\u0a0a😀 ਊĀ')
  const later = await tailing(t, { encoding })
  write(bytes.subarray(bytes[0] > 0xe9 ? (bytes[0] === 0xef ? 3 : 2) : 0))
  await later.has('één', '\u0a0a😀 ਊĀ')
})

test('Latin-1 is read when it is named', async () => {
  await (await tailing(tree({ log: Buffer.from('é\n', 'latin1') }), { from: 'start', encoding: 'latin1' })).has('é')
})

test('rotation by rename finishes the old file first', async () => {
  const t = tree({ log: '' })
  const [writeOld, { has, log }] = [writer(t), await tailing(t)]
  writeOld('1\n')
  t.move('log', 'log.1')
  t.write('log', '')
  writeOld('2\n')
  await has('1', '2')
  writeOld('3\nunended')
  t.append('log', '4\n')
  await has('1', '2', '3', 'unended', '4')
  expect(log.offset).toBe(2)
  t.remove('log')
  t.write('log', '5\n')
  await has('1', '2', '3', 'unended', '4', '5')
})

test('rotation by truncation, also when the file is longer afterwards or its writer keeps its place', async () => {
  const t = tree({ log: '' })
  const [write, { has }] = [writer(t, 'r+'), await tailing(t)]
  write('first\n')
  await has('first')
  fs.truncateSync(t.at('log'))
  write('second\n')
  await has('first', 'second')
  t.write('log', 'a third that is longer\n')
  await has('first', 'second', 'a third that is longer')
})

test('offset resumes after the last line handed out', async () => {
  const t = tree({ log: 'é\nb\nc\n' })
  const log = tail(t.at('log'), { from: 'start' })
  for await (const _ of log) break
  await (await tailing(t, { from: log.offset })).has('b', 'c')
  await (await tailing(t, { from: 1000 })).has('é', 'b', 'c')
})

test('a large file comes whole to a loop that starts late', async () => {
  const lines = Array.from({ length: 300_000 }, (_, index) => `line ${index}`)
  const t = tree({ log: `${lines.join('\n')}\n` })
  const [log, seen] = [tail(t.at('log'), { from: 0 }), []]
  await log.ready
  t.move('log', 'log.1')
  t.write('log', 'end\n')
  for await (const line of log) if (seen.push(line) > lines.length) break
  expect(seen.join()).toBe([...lines, 'end'].join())
})

test('errors are clear, and an abort just ends the loop', async () => {
  const t = tree({ log: `short\n${'x'.repeat((16 << 20) + 2)}` })
  const before = []
  await expect(collect(tail(t.at('log'), { from: 'start' }), before)).rejects.toMatchObject({
    code: 'ERR_LINE_TOO_LONG',
    message: expect.stringContaining('16 MiB'),
  })
  expect(before).toEqual(['short'])
  await expect(collect(tail(t.at('missing')))).rejects.toMatchObject({ code: 'ENOENT' })
  await expect(tail(t.root).ready).rejects.toMatchObject({ code: 'EISDIR' })
  t.write('log', '')
  expect(await collect(tail(t.at('log'), { signal: AbortSignal.timeout(20) }))).toEqual([])
  expect(await collect(tail(t.at('log'), { signal: AbortSignal.abort() }))).toEqual([])
})

test('it follows a file on a mount that raises no events', async (context) => {
  needs(context, 'root and bindfs')
  const t = tree({ 'fuse/': '', 'behind/log': '' })
  const follow = async ({ wp, fs, sh, root }) => {
    sh('bindfs "$1/behind" "$1/fuse"', root)
    const log = wp.tail(`${root}/fuse/log`)
    await log.ready
    fs.appendFileSync(`${root}/behind/log`, 'line\n')
    for await (const line of log) return sh('umount -l "$1/fuse"', root) + line
  }
  expect(await inNode(follow, { root: t.root }, { via: ['unshare', '-m'] })).toBe('line')
})

test('watchpoint tail', async () => {
  const t = tree({ log: 'a\r\n' })
  const [plain, json] = [[], ['--json']].map((flags) => cli(['tail', t.at('log'), '--from', 'start', ...flags]))
  t.append('log', 'b\n')
  await plain.says('a\nb\n')
  await expect.poll(json.json).toEqual([
    { line: 'a', offset: 3 },
    { line: 'b', offset: 5 },
  ])
})

test('rotations to empty files pile up no descriptors, and a new file may be unreadable for a while', async (context) => {
  needs(context, 'Linux')
  const t = tree({ log: '' })
  giveToNobody(t)
  const rotate = async ({ wp, fs, file, until, becomeNobody }) => {
    becomeNobody()
    const log = wp.tail(file)
    await log.ready
    const open = () => fs.readdirSync('/proc/self/fd').length
    const before = open()
    for (let round = 0; round <= 30; round++) {
      fs.renameSync(file, `${file}.1`)
      fs.writeFileSync(file, round < 30 ? '' : 'last\n', { mode: round < 30 ? 0o600 : 0o200 })
      await new Promise((resolve) => setTimeout(resolve, 10))
    }
    await until(() => open() <= before + 3)
    fs.chmodSync(file, 0o600)
    for await (const line of log) return line
  }
  expect(await inNode(rotate, { file: t.at('log') })).toBe('last')
})

test.for([undefined, 'utf16le'])('UTF-16 survives a truncation under its writer (%s)', async (encoding) => {
  const t = tree({ log: '' })
  const [write, { has }] = [writer(t, 'w'), await tailing(t, { encoding })]
  write(utf16('\ufeffone\n'))
  await has('one')
  fs.truncateSync(t.at('log'))
  write(utf16('Ātwo\nthree\n'))
  await has('one', 'Ātwo', 'three')
})

test('a link that leads away to an empty file and back repeats nothing', async (context) => {
  needs(context, 'Linux')
  const t = tree({ a: 'a1\n', b: '', log: '-> a' })
  const { has } = await tailing(t, { from: 'start' })
  const isOpen = () =>
    spawnSync('ls', ['-l', `/proc/${process.pid}/fd`], { encoding: 'utf8' }).stdout.includes(t.at('b'))
  t.link('log', 'b')
  await expect.poll(isOpen).toBe(true)
  t.link('log', 'a')
  await expect.poll(isOpen).toBe(false)
  t.append('b', 'b1\n')
  t.append('a', 'a2\n')
  await has('a1', 'a2')
})
