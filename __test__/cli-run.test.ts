import * as fs from 'node:fs'
import { constants } from 'node:os'
import { beforeEach, expect, onTestFinished, test } from 'vitest'
import { cli, cliPath, needs, start } from './support/processes.js'
import { tree } from './support/tree.js'

beforeEach((context) => needs(context, 'Linux'))

/** Watches R, and is ready once `--initial` has led to a first run. */
async function running(t, args, firstOutput) {
  const command = cli(['watch', 'R', '--initial', ...args], { cwd: t.root })
  onTestFinished(() => command.child.kill('SIGTERM') && command.ended)
  await command.says(firstOutput)
  return { ...command, lines: () => command.seen.stdout.split('\n').slice(0, -1) }
}

function isAlive(pid) {
  try {
    return !fs.readFileSync(`/proc/${pid}/stat`, 'utf8').includes(') Z')
  } catch {
    return false
  }
}

function isCaught(pid, signal) {
  const [, mask] = /SigCgt:\s*(\w+)/.exec(fs.readFileSync(`/proc/${pid}/status`, 'utf8'))
  return ((BigInt(`0x${mask}`) >> BigInt(signal - 1)) & 1n) === 1n
}

test('a command never runs twice at once, and once more for all that came meanwhile', async () => {
  const t = tree({ 'R/f': '' })
  const command = await running(
    t,
    ['--', 'sh', '-c', 'echo start; until rmdir go 2>/dev/null; do sleep 0.01; done; echo end $(ls R); exit 3'],
    'start',
  )
  t.add({ 'R/a': '', 'R/b': '', 'go/': '' })
  await expect.poll(command.lines).toEqual(['start', 'end a b f', 'start'])
  t.mkdir('go')
  await expect.poll(() => command.seen.stderr.match(/failed with exit code 3/g)).toHaveLength(2)
  expect(command.lines()).toHaveLength(4)
})

test('placeholders give the parts, and a name is only ever an argument', async () => {
  const name = `-x $(touch hacked) '"; {dir}.tar.gz`
  const t = tree({ [`R/d/${name}`]: '' })
  const command = await running(t, ['--', 'printf', '%s\\n', '{}', '{dir}', '{name}', 'x{stem}', '{ext}', 'end'], 'end')
  expect(command.lines()).toEqual([t.at(`R/d/${name}`), t.at('R/d'), `./${name}`, `x${name.slice(0, -3)}`, 'gz', 'end'])

  const script = await running(t, ['--', 'sh', '-c', `printf '%s\\n' {name} "a {name}" 'b {name}' end`], 'end')
  expect([script.lines(), t.exists('hacked')]).toEqual([[name, `a ${name}`, `b ${name}`, 'end'], false])
  const awkward = `# it's a comment\nprintf '%s\\n' "$(basename {})" end`
  for (const shell of [
    ['bash', '-c', '-e'],
    ['sh', '-c', '--'],
    ['env', 'bash', '-o', 'pipefail', '-ec'],
  ]) {
    expect((await running(t, ['--', ...shell, awkward], 'end')).lines()).toEqual([name, 'end'])
  }
  t.write('tool', 'console.log(process.argv.slice(2).join())')
  await running(t, ['--', process.execPath, 'tool', '-p', '{ext}'], '-p,gz')
  await running(t, ['--', process.execPath, '-e', 'console.log({}, process.argv[1])', '{ext}'], '{} gz')
})

test.for([
  [['node', '--eval=console.log("{name}", "end")', '{ext}'], '{name} end'],
  [['perl', '-e', '1;', '-e', 'print "{name} $ARGV[0] end\\n"', '{ext}'], '{name} x end'],
  [['perl', '-eprint "{name} end\\n"', '{ext}'], '{name} end'],
  [['rbash', '-c', 'echo {name} end'], '"+(6*7)+"$((6*7)).x end'],
  [['flock', 'lock', '-c', 'echo {name} end'], '"+(6*7)+"$((6*7)).x end'],
  [['flock', 'lock', 'sh', '-c', 'echo {name} end'], '"+(6*7)+"$((6*7)).x end'],
  [['flock', '-w', '9', 'lock', '-c', 'echo {name} end'], '"+(6*7)+"$((6*7)).x end'],
  [['flock', '-n', 'lock', 'echo', '-c', '{ext}', 'end'], '-c x end'],
  [['flock', import.meta.filename, 'echo', '-c', '{ext}', 'end'], '-c x end'],
  [['flock', 'lock', 'printf', '%s %s end\\n', '-c', '{ext}'], '-c x end'],
])('%j runs no name as code', async ([words, line], context) => {
  needs(context, words[0])
  const t = tree({ 'R/"+(6*7)+"$((6*7)).x': '' })
  expect((await running(t, ['--', ...words], 'end\n')).lines()).toEqual([line])
})

test("ignored files and editors' files run nothing, unless that is turned off", async () => {
  const t = tree({ 'R/.gitignore': 'out\n', 'R/out': '', 'R/.f.swp': '', 'R/f~': '', 'R/z': '' })
  expect((await running(t, ['--', 'echo', '{name}'], 'z')).lines()).toEqual(['.gitignore', 'z'])
  expect((await running(t, ['--no-gitignore', '--editor-files', '--', 'echo', '{name}'], 'z')).lines()).toHaveLength(5)
})

test("rules chain, and a rule's glob wins over .gitignore", async () => {
  const t = tree({ 'R/.gitignore': '*.o\n', 'R/a b.c': 'A', 'R/c.c': 'C' })
  const command = await running(
    t,
    ['--on', '*.c', 'cp {} "{dir}/{stem}.o"', '--on', '*.o', `sh -c 'cat R/*.o; echo'`],
    'AC\n',
  )
  t.write('R/c.c', 'D')
  await command.says('AD\n')
  expect(command.seen.stderr).toBe('')
})

test('--restart ends the whole group, by force if need be, and so does one Ctrl-C', async () => {
  const t = tree({ 'R/': '' })
  const server = '(trap "" TERM; exec sleep 600) & trap "echo asked; exit" TERM; echo pid $!; wait'
  const command = await running(t, ['--restart', '--stop-timeout-ms', '2000', '--', 'sh', '-c', server], 'pid')
  const pids = () => command.seen.stdout.match(/\d+/g)
  await expect.poll(() => fs.readFileSync(`/proc/${pids()[0]}/comm`, 'utf8')).toBe('sleep\n')
  t.write('R/f', '')
  await expect.poll(pids).toHaveLength(2)
  expect([command.lines()[1], pids().map(isAlive)]).toEqual(['asked', [false, true]])
  command.child.kill('SIGINT')
  expect([(await command.ended).code, pids().map(isAlive)]).toEqual([130, [false, false]])
})

/** Types a command into a shell on a terminal. */
function typed(t, args) {
  const shell = start('script', ['-qec', 'bash --norc -i', '/dev/null'], {
    cwd: t.root,
    env: { ...process.env, HISTFILE: '/dev/null' },
  })
  const type = (text) => shell.child.stdin.write(text)
  type(`"${process.execPath}" "${cliPath}" watch R ${args}\n`)
  return { ...shell, type }
}

test('Ctrl-Z suspends the command too, and fg continues it', async (context) => {
  needs(context, 'script')
  const shell = typed(tree({ 'R/': '' }), `--restart -- sh -c 'echo "server $$ of $PPID."; exec sleep 600'`)
  await expect.poll(() => shell.seen.stdout).toMatch(/server \d+ of \d+\./)
  const pids = /server (\d+) of (\d+)/.exec(shell.seen.stdout).slice(1)
  const stopped = () => pids.map((pid) => fs.readFileSync(`/proc/${pid}/stat`, 'utf8').includes(') T'))
  for (const round of [1, 2]) {
    await expect.poll(() => isCaught(pids[1], constants.signals.SIGTSTP)).toBe(true)
    shell.type('\x1a')
    await expect.poll(stopped).toEqual([true, true])
    await expect.poll(() => shell.seen.stdout.match(/\[1\]\+/g)).toHaveLength(round)
    shell.type('fg\n')
    await expect.poll(stopped).toEqual([false, false])
  }
  shell.type('\x03')
  await expect.poll(() => pids.map(isAlive)).toEqual([false, false])
})

test('--clear clears a terminal before each run, and writes nothing to a pipe', async (context) => {
  needs(context, 'script')
  const t = tree({ 'R/f': '' })
  const shell = typed(t, '--initial --clear -- expr 1000 + 234')
  await shell.says('1234')
  t.write('R/g', '')
  const marks = () => shell.seen.stdout.replaceAll('\x1b[2J', 'CLEARED').match(/CLEARED|1234/g)
  await expect.poll(marks).toEqual(['CLEARED', '1234', 'CLEARED', '1234'])
  expect((await running(t, ['--clear', '--', 'expr', '1000', '+', '234'], '1234')).seen.stdout).toBe('1234\n')
})

test('a program that does not exist is reported, and watching goes on', async () => {
  const t = tree({ 'R/a': '' })
  const command = await running(t, ['--', 'no-such-program'], 'no such program')
  t.write('R/b', '')
  await expect.poll(() => command.seen.stderr.match(/no such program/g)).toHaveLength(2)
})

test.for([
  [['--restart'], 'name a command'],
  [['--restart', '--', 'echo', '{}'], 'without placeholders'],
  [['--on', '*.c'], 'a glob and a command'],
  [['--on', '*.c', 'echo "x'], 'unclosed "'],
  [['--on', '*.c', 'make && ./run'], 'without a shell'],
  [['--', 'pwsh', '-c', 'cat {}'], 'as code'],
  [['--', 'fish', '-lc', 'cat {}'], 'as code'],
  [['--', 'fish', '-C', 'cat {}'], 'as code'],
  [['--', 'tcsh', '-fc', 'cat {}'], 'as code'],
  [['--', 'fish', '--command=cat {}'], 'as code'],
  [['--', 'su', '--command=cat {}'], 'as code'],
  [['--'], 'empty'],
])('%j is wrong usage', async ([args, cause]) => {
  expect(await cli(['watch', ...args], { cwd: tree().root }).ended).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(cause),
  })
})
