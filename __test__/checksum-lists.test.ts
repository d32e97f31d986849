// `watchpoint hash --check`, as people who verify downloads use it.

import { createHash } from 'node:crypto'
import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { cli, cliPath, needs, start } from './support/processes.js'
import { tree } from './support/tree.js'

type Tree = ReturnType<typeof tree>

const digest = (algorithm: string, content = 'x'): string => createHash(algorithm).update(content).digest('hex')
const X = digest('sha256')
const check = (t: Tree, ...args: string[]) => cli(['hash', '--check', ...args], { cwd: t.root }).ended
const signed = (body: string): string =>
  `-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA256\n\n${body}` +
  '-----BEGIN PGP SIGNATURE-----\n\nAAAA\n=AAAA\n-----END PGP SIGNATURE-----\n'

test.for(['sha512', 'sha1', 'md5'])('a list of %s is read in each form, and written', async (algorithm) => {
  const [hex, tag] = [digest(algorithm), algorithm.toUpperCase()]
  const t = tree({
    'f (1)': 'x',
    list: `${hex}  f (1)\n${hex} f (1)\n${tag} (f (1)) = ${hex}\n${tag}(f (1))= ${hex}\n`,
  })
  expect(await check(t, 'list')).toMatchObject({ code: 0, stdout: 'f (1): OK\n'.repeat(4), stderr: '' })
  expect((await cli(['hash', '-a', algorithm, 'f (1)'], { cwd: t.root }).ended).stdout).toBe(`${hex}  f (1)\n`)
  t.write('f (1)', 'y')
  expect(await check(t, 'list')).toMatchObject({ code: 1, stdout: 'f (1): FAILED\n'.repeat(4) })
})

test('a signed list is checked, with a word that its signature is not', async () => {
  const t = tree({ a: 'x', b: 'x', list: signed(`# a: 1 byte\n${X}  a\n- ${X}  b\n`).replaceAll('\n', '\r\n') })
  expect(await check(t, 'list')).toMatchObject({
    code: 0,
    stdout: 'a: OK\nb: OK\n',
    stderr: expect.stringContaining("signature of 'list' is not checked"),
  })
})

test('a checksum outside the signed text is never trusted', async () => {
  const t = tree({ a: 'x', b: 'x', list: `${signed(`${X}  a\n`)}${X}  b\n` })
  expect(await check(t, 'list')).toMatchObject({
    code: 1,
    stdout: 'a: OK\n',
    stderr: expect.stringContaining("line 10 of 'list' lies outside the signed text"),
  })
})

test('--ignore-missing needs one file that is there, and still fails for one that is wrong', async () => {
  const t = tree({ a: 'x', list: `${X}  a\n${X}  gone\n` })
  expect(await check(t, '--ignore-missing', 'list')).toMatchObject({ code: 0, stdout: 'a: OK\n', stderr: '' })
  t.write('a', 'y')
  expect(await check(t, '--ignore-missing', 'list')).toMatchObject({ code: 1, stdout: 'a: FAILED\n' })
  t.remove('a')
  expect(await check(t, '--ignore-missing', 'list')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no file was verified'),
  })
})

test('--quiet prints only failures, --status nothing, and both need --check', async () => {
  const t = tree({ a: 'x', b: 'y', good: signed(`${X}  a\n`), bad: `${X}  a\n${X}  b\n${X}  gone\n` })
  expect(await check(t, '--quiet', 'bad')).toMatchObject({ code: 1, stdout: 'b: FAILED\ngone: FAILED\n' })
  expect(await check(t, '--status', 'bad')).toMatchObject({ code: 1, stdout: '', stderr: '' })
  expect(await check(t, '--status', '--strict', 'good')).toMatchObject({ code: 0, stdout: '', stderr: '' })
  expect((await cli(['hash', '--quiet', 'a'], { cwd: t.root }).ended).code).toBe(2)
})

test('the list may come on standard input', async () => {
  const t = tree({ a: 'x' })
  const command = cli(['hash', '--check', '--json'], { cwd: t.root })
  command.child.stdin?.end(`${X}  ./a\n`)
  expect((await command.ended).code).toBe(0)
  expect(command.json()).toEqual([{ path: fs.realpathSync(t.at('a')), ok: true }])
})

test.for<[string, string | Buffer]>([
  ['spaces at the ends of lines', `${X}  d/é f \t\n`],
  ["Windows' code page", Buffer.from(`${X}  d/é f\r\n`, 'latin1')],
  ['backslashes', `${X} *d\\é f\r\n`],
  ['decomposed accents', `${X}  d/e\u0301 f\n`],
  ['old Mac line ends', `# list\r${X}  d/é f\r`],
])('a list with %s finds its file', async ([, list]) => {
  const result = await check(tree({ 'd/é f': 'x', list }), 'list')
  expect(result).toMatchObject({ code: 0, stdout: expect.stringMatching(/^d.* f.*: OK\n$/), stderr: '' })
})

test('a listed file does not stand in for a missing one of a like name', async (context) => {
  needs(context, 'Unix')
  const t = tree({ a: 'x', list: `${X}  a\n${X}  a \n` })
  expect(await check(t, 'list')).toMatchObject({ code: 1, stdout: 'a: OK\na : FAILED\n' })
})

test('a name in an unknown code page, or a digest of another kind, is named as the cause', async () => {
  const t = tree({
    a: 'x',
    cyrillic: Buffer.from(`${X}  a\n${X}  \xe4\xe0\n`, 'latin1'),
    sha384: `${digest('sha384')}  a\n`,
    mixed: `${X}  a\nBLAKE2b (a) = ${digest('sha512')}\n`,
  })
  const causes = { cyrillic: 'save the list as UTF-8', sha384: 'SHA-384', mixed: 'line 2 .* BLAKE2b' }
  for (const [list, cause] of Object.entries(causes)) {
    expect(await check(t, '--ignore-missing', list)).toMatchObject({ code: 1, stderr: expect.stringMatching(cause) })
  }
})

test('a huge or endless list is refused, under a cap on memory', async (context) => {
  needs(context, 'Linux')
  const t = tree({ huge: '' })
  fs.truncateSync(t.at('huge'), 2 ** 31)
  for (const input of ['huge', '<huge', '<(yes)']) {
    const script = `ulimit -v 2500000; exec "$0" "$1" hash --check ${input}`
    expect(await start('bash', ['-c', script, process.execPath, cliPath], { cwd: t.root }).ended).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('the limit is 256 MiB'),
    })
  }
})

test('a closed pipe does not change the verdict', async (context) => {
  needs(context, 'Unix', 'bash')
  const good = `${X}  a\n`.repeat(30_000)
  const t = tree({ a: 'x', b: 'y', good, bad: `${good}${X}  b\n` })
  const script = '"$0" "$1" hash --check "$2" | head -1'
  for (const [list, code] of Object.entries({ good: 0, bad: 1 })) {
    const command = start('bash', ['-o', 'pipefail', '-c', script, process.execPath, cliPath, list], { cwd: t.root })
    expect(await command.ended).toMatchObject({ code, stdout: 'a: OK\n' })
  }
})

test('indented armour does not make a checksum pass as signed', async () => {
  const forged = signed(`${X}  b\n`).replaceAll(/^-/gm, ' -')
  const t = tree({ a: 'x', b: 'x', list: forged + signed(`${X}  a\n`) })
  const { code, stdout } = await check(t, 'list')
  expect(code).not.toBe(0)
  expect(stdout).not.toContain('b: OK')
})
