// Where a tail begins, and what it makes of text that is not clean UTF-8 with LFs.

import { expect, test } from 'vitest'
import { tail } from 'watchpoint'
import { cli, cliPath, needs, start } from './support/processes.js'
import { tailOf } from './support/tailing.js'
import { tree } from './support/tree.js'

const LONG = 'x'.repeat(100_000)
const TEXT = `a\n${LONG}\n\nc\n`

test.for<[string, string | Buffer]>([
  ['LF', TEXT],
  ['CRLF', TEXT.replaceAll('\n', '\r\n')],
  ['CR', TEXT.replaceAll('\n', '\r')],
  ['UTF-16', Buffer.from(`\ufeff${TEXT}`, 'utf16le')],
])('lastLines counts whole lines in %s', async ([, log]) => {
  const t = tree({ log })
  await (await tailOf(t, { lastLines: 1 })).has('c')
  await (await tailOf(t, { lastLines: 3 })).has(LONG, '', 'c')
  await (await tailOf(t, { lastLines: 99 })).has('a', LONG, '', 'c')
})

test('allowMissing waits for the file and its directory, and reads it from its start', async () => {
  const t = tree()
  await using log = tail(t.at('a/b/log'), { allowMissing: true })
  await log.ready
  t.write('a/b/log', 'first\n')
  expect((await log[Symbol.asyncIterator]().next()).value).toBe('first')
})

test('bytes that are not UTF-8 are reported once, and a code page can be named', async () => {
  const t = tree({ log: Buffer.from('ok\n\xd6\xd0\n\xce\xc4\n', 'latin1') })
  const guessed = await tailOf(t, { from: 'start' })
  await guessed.has('ok', '\ufffd\ufffd', '\ufffd\ufffd')
  expect(guessed.errors).toMatchObject([{ code: 'EILSEQ', message: expect.stringMatching(/byte 3 .*encoding/) }])
  const named = await tailOf(t, { from: 'start', encoding: 'gbk' })
  await named.has('ok', '中', '文')
  expect(named.errors).toEqual([])
  expect(() => tail(t.at('log'), { encoding: 'morse' })).toThrow(TypeError)
})

test('a last line without an end shows as unfinished until it gets one', async () => {
  const t = tree({ log: 'a\nb' })
  const { log, has } = await tailOf(t, { from: 'start' })
  await has('a')
  await expect.poll(() => log.unfinished).toBe('b')
  t.append('log', 'c\n')
  await has('a', 'bc')
  expect(log.unfinished).toBe('')
})

test('the command mentions an unfinished line, and prints it when it is ended', async (context) => {
  needs(context, 'Unix')
  const command = cli(['tail', tree({ log: 'a\nb\nc' }).at('log'), '-n', '1'])
  await command.says('no line end yet')
  command.child.kill('SIGTERM')
  expect((await command.ended).stdout).toBe('b\nc\n')
})

test('on a terminal a line keeps its colours, and no other control', async (context) => {
  needs(context, 'Linux', 'script')
  const line = '\x1b[1;31m\x1b[Kred\t\x1b]0;title\x07\x1b[2J\r\u009b.'
  const t = tree({ log: `${line}\n` })
  const escaped = 'red\t\\x1b]0;title\\x07\\x1b[2J\\r\\u009b.'
  for (const [NO_COLOR, expected] of [
    ['', `\x1b[1;31m${escaped}\x1b[0m\r\n`],
    ['1', `${escaped}\r\n`],
  ]) {
    const terminal = start('script', ['-qec', `exec "${process.execPath}" "${cliPath}" tail -n 1 log`, '/dev/null'], {
      cwd: t.root,
      env: { PATH: process.env.PATH, TERM: 'xterm', NO_COLOR },
    })
    await expect.poll(() => terminal.seen.stdout).toBe(expected)
  }
  await cli(['tail', '-n', '1', t.at('log')]).says(line)
})
