// Run on save with commands that write to what is watched, and the ways in which it stops a command.

import * as fs from 'node:fs'
import { beforeEach, expect, onTestFinished, test } from 'vitest'
import { cli, cliPath, needs, start } from './support/processes.js'
import { tree } from './support/tree.js'

beforeEach((context) => needs(context, 'Linux'))

function running(t, args) {
  const command = cli(['watch', 'R', '--initial', '--debounce-ms', '10', ...args], { cwd: t.root })
  onTestFinished(() => command.child.kill('SIGTERM') && command.ended)
  return { ...command, lines: () => command.seen.stdout.split('\n').slice(0, -1) }
}

/** Returns once the output has stopped growing, which it never does if the command triggers itself. */
async function settled(command) {
  const isQuiet = async () => {
    const before = command.seen.stdout
    await new Promise((resolve) => setTimeout(resolve, 700))
    return before !== '' && command.seen.stdout === before
  }
  await expect.poll(isQuiet).toBe(true)
  return command.lines()
}

const SLOW_FORMATTER = 'f=$(mktemp R/XXXXXX); sed s/x/y/ R/a >$f; sleep 0.2; mv $f R/a; cat R/a'

test.for([
  ['through a temporary file that is reported', ['--', 'sh', '-c', SLOW_FORMATTER]],
  ['through such a file, as a rule', ['--on', 'a', `sh -c '${SLOW_FORMATTER}'`]],
  ['through such a file, beside a command', ['--on', 'a', `sh -c '${SLOW_FORMATTER}'`, '--', 'true']],
  ['for each file', ['--', 'sh', '-c', 'sed -i s/x/y/ "$1"; cat "$1"', 'sh', '{}']],
  ['in place', ['--', 'sh', '-c', 'text=$(sed s/x/y/ R/a); echo $text >R/a; echo $text']],
  ['for all files', ['--', 'sh', '-c', 'sed -i s/x/y/ R/*; cat R/a']],
  ['as a rule', ['--on', 'a', `sh -c 'sed -i s/x/y/ R/a; cat R/a'`]],
  ['with polling', ['--backend', 'poll', '--poll-interval-ms', '50', '--', 'sh', '-c', 'sed -i s/x/y/ R/a; cat R/a']],
])('a formatter that always rewrites runs twice for each save, %s', async ([, args]) => {
  const t = tree({ 'R/a': 'x1\n' })
  const command = running(t, args)
  expect(await settled(command)).toEqual(['y1', 'y1'])
  t.save('R/a', 'x2\n')
  await command.says('y2')
  expect(await settled(command)).toEqual(['y1', 'y1', 'y2', 'y2'])
  // A save without a change is a wish to run it again.
  t.save('R/a', 'y2\n')
  await expect.poll(() => command.lines().length).toBeGreaterThan(4)
})

test('a save during the run that follows a rewrite is not lost', async () => {
  const t = tree({ 'R/a': 'one\n' })
  const script = 'sed -i s/x/y/ R/a; cat R/a; until rmdir go 2>/dev/null; do sleep 0.01; done'
  const command = running(t, ['--', 'sh', '-c', script])
  await command.says('one')
  t.mkdir('go')
  await expect.poll(command.lines).toEqual(['one', 'one'])
  t.save('R/a', 'two\n')
  t.mkdir('go')
  await expect.poll(command.lines).toEqual(['one', 'one', 'two'])
})

test('a server that rewrites a file as it starts is restarted once for that', async () => {
  const t = tree({ 'R/config': '' })
  const command = running(t, ['--restart', '--', 'sh', '-c', 'echo up; echo same 1<>R/config; exec sleep 600'])
  expect(await settled(command)).toEqual(['up', 'up'])
})

test('--signal chooses how a command is asked to end', async () => {
  const t = tree({ 'R/': '' })
  const command = running(t, [
    '--restart',
    '--signal',
    'usr2',
    '--',
    'sh',
    '-c',
    'trap "echo asked; exit" USR2; sleep 600 & echo up; wait',
  ])
  await command.says('up')
  t.write('R/f', '')
  await expect.poll(command.lines).toEqual(['up', 'asked', 'up'])
  const wrong = await cli(['watch', '--restart', '--signal', 'SIGNOPE', '--', 'true']).ended
  expect(wrong).toMatchObject({ code: 2, stderr: expect.stringContaining('must name a signal') })
})

test.for([
  ['as the first process', []],
  ['below a first process that reaps nothing', ['sh', '-c', '"$@" & exec sleep 600', 'sh']],
])('%s of a container, a restart does not wait for zombies', async ([, wrapper], context) => {
  needs(context, 'user namespaces')
  const t = tree({ 'R/': '' })
  const server = ['sh', '-c', 'sleep 600 & echo up; exec sleep 600']
  const watch = [process.execPath, cliPath, 'watch', 'R', '--restart', '--stop-timeout-ms', '600000', '--', ...server]
  const command = start('unshare', ['-Urpf', '--mount-proc', '--kill-child', ...wrapper, ...watch], { cwd: t.root })
  await command.says('up\n')
  fs.writeFileSync(t.at('R/f'), '')
  await command.says('up\nup\n')
})

test('a command is shown with its words quoted', async () => {
  const command = running(tree({ 'R/f': '' }), ['--', 'sh', '-c', 'exit 3', '', "it's", 'a/b.c'])
  await command.says(`sh -c 'exit 3' '' 'it'\\''s' a/b.c failed with exit code 3`)
})
