import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { realpathSync } from 'node:fs'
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
  if (algorithm === 'sha256') t.write('d/back\\slash', '5')
  // APFS refuses a name that is not UTF-8.
  if (algorithm === 'sha256' && process.platform === 'linux') t.write('d/\udcff', '6')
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

test('link/.. is above the target of the link, as it is to other commands', async (context) => {
  needs(context, 'Linux')
  const t = tree({ 'far/sub/': '', 'far/f': 'far', f: 'near', link: '-> far/sub' })
  const script = `watchpoint hash -a sha256 link/../f | cut -c-64; sha256sum link/../f | tee list | cut -c-64
    watchpoint hash -c list; watchpoint walk --type file link/..; watchpoint walk --type file far/sub/..
    watchpoint point create -C link/.. p; watchpoint move link/../f moved >/dev/null`
  const digest = createHash('sha256').update('far').digest('hex')
  const lines = [digest, digest, 'link/../f: OK', `${realpathSync(t.root)}/far/f`, 'far/sub/../f', '']
  expect(await shell(t, script)).toMatchObject({ code: 0, stdout: lines.join('\n') })
  expect([t.read('moved'), t.read('f'), t.exists('far/p.watch')]).toEqual(['far', 'near', true])
})

test('relative paths work in a directory whose name is not UTF-8', async (context) => {
  needs(context, 'Linux')
  const t = tree({ 'caf\udce9/-f': 'x' })
  const { stdout } = await shell(t, 'cd caf*; watchpoint copy ./-f g >/dev/null; watchpoint walk --sort; ls .. | wc -l')
  expect(stdout).toBe('./-f\ng\n1\n')
})

test('a destination that is spelled as a directory is never replaced', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'S/new': '', 'real/old': '', D: '-> real', f: 'keep', g: 'other' })
  for (const flags of [
    ['S/.', 'D/'],
    ['S/.', 'D'],
    ['-T', 'S', 'D/'],
  ]) {
    expect(await run(t, 'copy', '--if-exists', 'overwrite', ...flags)).toMatchObject({ code: 0 })
    expect(t.list('real')).toEqual(['real/new', 'real/old'])
    t.remove('real/new')
  }
  for (const to of ['f/', 'f/.']) expect((await run(t, 'move', '--if-exists', 'overwrite', 'g', to)).code).toBe(1)
  expect([t.read('f'), t.read('g'), (await run(t, 'copy', 'S/.', 'real/.', 'D')).code]).toEqual(['keep', 'other', 2])
})

test("with 'skip' a move still fails for a source that it had to keep", async (context) => {
  needs(context, 'a second device')
  const t = tree({ 'S/log': '', 'S/there': '' })
  const script = `D=$(mktemp -dp /dev/shm); trap 'rm -r $D' EXIT; touch $D/there; exec 7>>S/log
    watchpoint move -T S $D --if-exists skip`
  const { code, stderr } = await shell(t, script)
  expect([code, stderr.match(/S\/\w+/g)]).toEqual([1, ['S/log']])
})

test('a failed check exits with 1 into a closed pipe too, and wrong flags with 2', async (context) => {
  needs(context, 'Linux')
  const t = tree({ f: '', list: `${'0'.repeat(64)}  f\n`.repeat(30_000) })
  expect(await shell(t, 'watchpoint hash -c list | head -1')).toMatchObject({ code: 1, stdout: 'f: FAILED\n' })
  for (const flags of ['hash -c list -a md5', 'hash -c list --ignore x', `point lock x -- echo $'\\xff'`])
    expect(await shell(t, `watchpoint ${flags}`)).toMatchObject({ code: 2, stdout: '' })
})

test("a malformed glob's or URL's error is safe on a terminal", async () => {
  for (const args of [['--include', '[\x1b-\x01]'], ['file:///\x1b%ff']]) {
    const { code, stderr } = await run(tree(), 'walk', ...args)
    expect([code, stderr.includes('\x1b'), stderr.includes('\\x1b')]).toEqual([2, false, true])
  }
})

test('--cwd applies before paths are read and printed', async (context) => {
  needs(context, 'Unix')
  const t = tree({
    'photos/a': 'same',
    'photos/b': 'same',
    'photos/link': '-> ../far/away',
    'far/away/': '',
    'far/c': '',
  })
  expect((await run(t, 'dupes', '--cwd', 'photos')).stdout).toMatch(/^ *a\n *b$/m)
  expect((await run(t, 'walk', '--cwd', 'photos', 'link/..', '--type', 'file')).stdout).toMatch(/far\/c\n$/)
})

test('mirror takes the flags for writers only with --watch', async () => {
  const t = tree({ 'S/a': '' })
  for (const flag of ['--quiet-ms=5', '--after-close-ms=5', '--if-changed', '--no-recursive']) {
    expect((await run(t, 'mirror', 'S', 'D', flag)).stderr).toContain('need --watch')
  }
})
