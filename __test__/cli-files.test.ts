import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { expect, test } from 'vitest'
import { cli, cliPath, needs, start } from './support/processes.js'
import { tree } from './support/tree.js'

const run = (t, ...args) => cli(args, { cwd: t.root }).ended
const shell = (t, script) =>
  start('bash', ['-o', 'pipefail', '-c', `watchpoint() { "$0" "${cliPath}" "$@"; }; ${script}`, process.execPath], {
    cwd: t.root,
  }).ended

test('walk spells paths from the root as typed', async (context) => {
  needs(context, 'Linux')
  const t = tree({ 'd/a\nb': '', 'd/\udcff/f': '' })
  expect((await run(t, 'walk', 'd', '--sort')).stdout).toBe('d/a\\nb\nd/\\xff\nd/\\xff/f\n')
  expect(JSON.parse((await run(t, 'walk', '--json', '--max-depth', '1')).stdout)).toEqual({
    path: t.at('d'),
    name: 'd',
    type: 'directory',
    depth: 1,
  })
  expect(await shell(t, "watchpoint walk -0 --type file d/$'\\xff' d | xargs -0 cat")).toMatchObject({
    code: 0,
    stdout: '',
    stderr: '',
  })
  expect(await run(t, 'walk', 'missing')).toMatchObject({ code: 1, stderr: expect.stringContaining('ENOENT') })
})

test.for([
  ['blake3', 'b3sum'],
  ['sha256', 'sha256sum'],
])('hash -a %s and %s read each other', async ([algorithm, tool], context) => {
  needs(context, tool, 'Unix')
  const t = tree({ 'd/plain': '1', 'd/two  words': '2', 'd/new\nline': '3', 'd/e/é': '4' })
  if (algorithm === 'sha256') t.add({ 'd/back\\slash': '5', 'd/\udcff': '6' })
  expect(await shell(t, `watchpoint hash -a ${algorithm} d | ${tool} -c --quiet`)).toMatchObject({
    code: 0,
    stderr: '',
  })
  expect(await shell(t, `find d -type f -exec ${tool} {} + | watchpoint hash --check`)).toMatchObject({
    code: 0,
    stderr: '',
  })
})

const digest = createHash('sha256').update('x').digest('hex')
test.for([
  ['CRLF', `${digest}  é f\r\n\r\n`],
  ['a byte-order mark', `\ufeff${digest}  é f`],
  ['UTF-16', Buffer.from(`\ufeff${digest}  é f\r\n`, 'utf16le')],
  ['big-endian UTF-16 with no mark', Buffer.from(`${digest}  é f\n`, 'utf16le').swap16()],
  ['upper-case hex and the * marker', `# made by hand\n${digest.toUpperCase()} *é f\n`],
  ['tags', `SHA256 (é f) = ${digest}\n`],
])('hash --check reads a list with %s', async ([, list]) => {
  expect(await run(tree({ 'é f': 'x', list }), 'hash', '--check', 'list')).toMatchObject({
    code: 0,
    stdout: 'é f: OK\n',
    stderr: '',
  })
})

test('hash --check fails on a wrong digest, a missing file, a malformed line or an empty list', async () => {
  const t = tree({
    good: 'x',
    bad: 'y',
    list: `${digest}  good\n${digest}  bad\n${digest}  gone\n`,
    torn: `${digest}  good\nabc  bad\n`,
    empty: '',
  })
  expect(await run(t, 'hash', '-c', 'list')).toMatchObject({
    code: 1,
    stdout: 'good: OK\nbad: FAILED\ngone: FAILED\n',
    stderr: expect.stringMatching(/ENOENT.*\n.*2 of 3/),
  })
  expect(await run(t, 'hash', '-c', 'torn')).toMatchObject({ code: 1, stderr: expect.stringContaining('line 2') })
  expect(await run(t, 'hash', '-c', 'empty')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no BLAKE3 or SHA-256'),
  })
  expect(await run(t, 'hash', '-c', '-a', 'blake3', 'list')).toMatchObject({
    stdout: expect.stringContaining('good: FAILED'),
  })
})

test('hash goes on past a file that fails', async () => {
  const result = await run(tree({ f: 'x' }), 'hash', '-a', 'sha256', 'missing', 'f')
  expect(result).toMatchObject({ code: 1, stdout: `${digest}  f\n`, stderr: expect.stringContaining('ENOENT') })
})

test('dupes shows groups and the waste, and deletes nothing', async () => {
  const t = tree({ a: 'x'.repeat(2048), b: 'x'.repeat(2048), c: 'y' })
  expect((await run(t, 'dupes')).stdout).toBe(
    '2 copies of 2.0 KiB, 2.0 KiB wasted\n  a\n  b\n\n1 group, 2.0 KiB wasted in total\n',
  )
  expect((await run(t, 'dupes', '--min-size', '3K')).stdout).toBe('no duplicates\n')
  expect(JSON.parse((await run(t, 'dupes', '--json')).stdout)).toMatchObject({ wastedBytes: 2048 })
  expect(t.list()).toEqual(['a', 'b', 'c'])
})

test('on a terminal there is a progress bar, no raw name, and no colour with NO_COLOR', async (context) => {
  needs(context, 'Linux', 'script')
  const t = tree({ 'a\x1b]0;title\x07': 'x', b: 'x' })
  const inTerminal = (args, env) =>
    execFileSync('script', ['-qec', `"${process.execPath}" "${cliPath}" ${args}`, '/dev/null'], {
      cwd: t.root,
      encoding: 'utf8',
      env: { PATH: process.env.PATH, TERM: 'xterm', ...env },
    })
  for (const args of ['hash .', 'dupes', 'walk -0']) expect(inTerminal(args)).not.toContain('\x07')
  expect(inTerminal('hash .')).toContain('hash [################] 100%')
  expect([{}, { NO_COLOR: '1' }].map((env) => inTerminal('dupes', env).includes('\x1b[36m'))).toEqual([true, false])
})

test('a list does not name itself, and a failing root does not stop the next', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'd/f': '' })
  expect(await shell(t, 'watchpoint hash . >SUMS && watchpoint hash -c nope SUMS')).toMatchObject({
    code: 1,
    stdout: 'd/f: OK\n',
  })
  expect(await run(t, 'walk', 'nope', 'd')).toMatchObject({ code: 1, stdout: 'd/f\n' })
  expect(await run(t, 'walk', '--max-depth', '1.5')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('--max-depth must'),
  })
})
