// Each command's --help ends with examples, and they work when they are typed into a shell in that order.

import { expect, test } from 'vitest'
import { takeSnapshot } from 'watchpoint'
import { cli, cliPath, needs, start } from './support/processes.js'
import { tree } from './support/tree.js'

/** The help of a command and of all below it, by the words that call each. */
async function helpFrom(words) {
  const { stdout } = await cli([...words, '--help']).ended
  const section = /^Commands:\n(.*?)\n\n/ms.exec(`${stdout}\n`)?.[1] ?? ''
  const names = [...section.matchAll(/^ {2}(\w+)/gm)].map(([, name]) => name).filter((name) => name !== 'help')
  const below = await Promise.all(names.map((name) => helpFrom([...words, name])))
  return Object.assign({ [['watchpoint', ...words].join(' ')]: stdout }, ...below)
}

/** The files that the examples speak of. */
async function scene() {
  const t = tree({
    'src/a.ts': 'a\n',
    'photos/a.jpg': 'same',
    'photos/b.jpg': 'same',
    'photos.bak/a.jpg': 'same',
    'photos.bak/b.jpg': 'same',
    'archive/': '',
    'ready.watch/': '',
    'app.log': 'a line\n',
    'server.js': "console.log('listening')",
    'deploy.sh': '',
  })
  await (await takeSnapshot(t.at('src'))).save(t.at('src.snapshot'))
  return t
}

async function tryExample(t, line) {
  const isEndless = /^watchpoint (watch|tail) | --watch\b/.test(line)
  const script = `${isEndless ? 'exec ' : ''}${line.replace('watchpoint', '"$0" "$1"')}`
  const { child, ended, seen } = start('sh', ['-c', script, process.execPath, cliPath], { cwd: t.root })
  if (!isEndless) return expect(await ended, line).toMatchObject({ code: 0 })
  let count = 0
  const change = () => t.write(`src/${count++}.ts`)
  await expect.poll(() => change() ?? seen.stdout + seen.stderr, { interval: 200, message: line }).not.toBe('')
  child.kill('SIGINT')
  // Wrong usage would have ended it with 2, and a failure with 1.
  expect([null, 0, 130], `${line}\n${seen.stderr}`).toContain((await ended).code)
}

test("each command's help ends with examples that work", async (context) => {
  needs(context, 'Unix')
  const all = await helpFrom([])
  expect(Object.keys(all)).toEqual(expect.arrayContaining(['watchpoint watch', 'watchpoint point lock']))
  const tries = Object.entries(all).map(async ([command, help]) => {
    const lines = help.split('\nExamples:\n')[1]?.match(/(?<=^ {2})watchpoint .*/gm) ?? []
    expect(lines.at(-1), `${command} needs an example in src/cli/examples.ts`).toContain(command)
    expect(help.endsWith(`${lines.at(-1)}\n`), command).toBe(true)
    const t = await scene()
    for (const line of lines) await tryExample(t, line)
  })
  await Promise.all(tries)
})
