// Run on save where a command's own writes are hard to tell from saves: undone saves, clocks that differ, servers that
// write late, and commands that never write the same bytes.

import * as fs from 'node:fs'
import { setTimeout as pause } from 'node:timers/promises'
import { beforeEach, expect, onTestFinished, test } from 'vitest'
import { cliPath, needs, start } from './support/processes.js'
import { tree } from './support/tree.js'

beforeEach((context) => needs(context, 'Linux'))

function running(t, args, nodeFlags: string[] = []) {
  const command = start(process.execPath, [...nodeFlags, cliPath, 'watch', 'R', '--initial', ...args], { cwd: t.root })
  onTestFinished(() => command.child.kill('SIGTERM') && command.ended)
  return { ...command, lines: () => command.seen.stdout.split('\n').slice(0, -1) }
}

const server = (script) => ['--restart', '--', 'sh', '-c', `${script}; exec sleep 600`]

/** Returns once the output has stopped growing, which it never does if the command triggers itself. */
async function settled(command, quietMs = 1500) {
  const isQuiet = async () => {
    const before = command.seen.stdout
    await pause(quietMs)
    return before !== '' && command.seen.stdout === before
  }
  await expect.poll(isQuiet).toBe(true)
  return command.lines()
}

/** Nothing shows when a content has been hashed, so one that is to be noticed stays this long. */
const NOTICE_MS = 700

test.for([
  ['a save', (t) => t.write('R/f', 'B\n'), 'B'],
  ['a save of nothing', (t) => t.write('R/f', ''), ''],
  ['a deletion', (t) => fs.rmSync(t.at('R/f')), ''],
])('%s that a follow-up run reads, and that is undone before its end, leads to a run', async ([, change, read]) => {
  const t = tree({ 'R/f': 'first\n' })
  const wait = 'until rmdir go 2>/dev/null; do sleep 0.02; done'
  const command = running(t, ['--', 'sh', '-c', `echo start; ${wait}; echo "read $(cat R/f)"; ${wait}`])
  const step = async (...lines) => {
    const expected = [...command.lines(), ...lines]
    t.mkdir('go')
    await expect.poll(command.lines).toEqual(expected)
  }
  await command.says('start\n')
  t.write('R/f', 'A\n')
  await step('read A')
  await step('start')
  change(t)
  await step(`read ${read}`)
  await pause(NOTICE_MS)
  t.write('R/f', 'A\n')
  await step('start')
  await step('read A')
})

test('a command that deletes its file and writes it again comes to rest', async () => {
  const t = tree({ 'R/f': '' })
  const command = running(t, ['--', 'sh', '-c', 'rm "$1"; sleep 0.3; echo same >"$1"; echo run', 'sh', '{}'])
  expect((await settled(command)).length).toBeLessThanOrEqual(3)
})

test('a save that a starting server reads, and that is undone in the same batch, restarts it', async () => {
  const t = tree({ 'R/f': 'first\n' })
  const script = 'echo up; until rmdir go 2>/dev/null; do sleep 0.02; done; cat R/f'
  const command = running(t, ['--debounce-ms', '1500', ...server(script)])
  await command.says('up\n')
  t.write('R/f', 'A\n')
  await command.says('up\nup\n')
  t.add({ 'R/f': 'B\n', 'go/': '' })
  await command.says('B\n')
  await pause(NOTICE_MS)
  t.write('R/f', 'A\n')
  await command.says('B\nup\n')
})

test.for([
  ['the same bytes', 'echo half', 3],
  ['new bytes', 'echo $$', 5],
])('a command that passes through %s at each run stops, and says so', async ([, halfway, most]) => {
  const t = tree({ 'R/f': '' })
  const command = running(t, ['--', 'sh', '-c', `echo run; ${halfway} >R/f; sleep 0.4; echo whole >R/f`])
  await command.says("not running again for 'R/f'")
  expect((await settled(command)).length).toBeLessThanOrEqual(most)
})

test.for([
  ['ahead of', -5000],
  ['behind', 5000],
])("a formatter runs twice where the files' clock is %s ours", async ([, offsetMs]) => {
  const t = tree({ 'R/a': 'x\n', 'clock.cjs': `const { now } = Date; Date.now = () => now() + ${offsetMs}` })
  const args = ['--backend', 'poll', '--', 'sh', '-c', 'sed -i s/x/y/ R/a; cat R/a']
  expect(await settled(running(t, args, ['--require', './clock.cjs']))).toEqual(['y', 'y'])
})

test('a server that rewrites a file long after its start, and goes on doing so, is restarted once', async () => {
  const t = tree({ 'R/config': 'same\n' })
  const rewrite = 'echo same >R/config'
  const command = running(t, server(`echo up; sleep 5.5; ${rewrite}; sleep 2.5; ${rewrite}; echo done`))
  await command.says('done')
  expect(await settled(command)).toEqual(['up', 'up', 'done'])
  expect(command.seen.stderr).toContain("not restarting for 'R/config'")
  t.write('R/config', 'other\n')
  await command.says('done\nup\n')
})

test.for([
  ['a file', 'rm -f R/out/f; sleep 0.5'],
  ['a directory', 'rm -rf R/out; sleep 0.5; mkdir R/out'],
])('a server that deletes %s and writes it again comes to rest, and a real deletion counts', async ([, remove]) => {
  const t = tree({ 'R/out/f': 'same\n' })
  const command = running(t, server(`echo up; ${remove}; echo same >draft; mv draft R/out/f`))
  const { length } = await settled(command, 2000)
  expect(length).toBeLessThanOrEqual(4)
  fs.rmSync(t.at('R/out/f'))
  await expect.poll(() => command.lines().length).toBeGreaterThan(length)
})

test.for([
  ['a command', ['--', 'sh', '-c', 'echo $$ >>"$(echo R/log*)"']],
  ['a server', server('echo $$ >>"$(echo R/log*)"')],
])('%s that writes new bytes at each run is told about --ignore', async ([, args]) => {
  const command = running(tree({ 'R/log\x1b[2J': '' }), args)
  await command.says('--ignore')
  expect(command.seen.stderr).toMatch(/^watchpoint: files changed during each .* 'R\/log.+2J'; .*--ignore\n$/)
  expect(command.seen.stderr).not.toContain('\x1b')
})
