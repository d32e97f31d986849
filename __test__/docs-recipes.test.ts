// The recipes do what docs/recipes.md says, and print what it shows. docs.test.ts also kills the ingest service.

import * as fs from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { Snapshot } from 'watchpoint'
import { asShown, programsOf, readPage } from './support/docs.js'
import { library, needs, project, start } from './support/processes.js'
import { tree } from './support/tree.js'

const examples = join(project, 'docs/examples')
const run = (t, name, ...args) => start(process.execPath, [join(examples, name), ...args], { cwd: t.root })

function stop(program, signal = 'SIGTERM') {
  program.child.kill(signal)
  return program.ended
}

function expectShown(t, output, page = 'docs/recipes.md') {
  expect(output).not.toBe('')
  expect(readPage(page)).toContain(`\n${asShown(output, t.root)}`)
}

test('the page shows each program as it is in docs/examples', () => {
  const names = fs.readdirSync(examples).filter((name) => name.endsWith('.js'))
  const shown = programsOf('docs/recipes.md').map(({ code }) => code)
  expect(shown.sort()).toEqual(names.map((name) => readPage(`docs/examples/${name}`)).sort())
})

test("the README's first example prints what the README shows", async () => {
  const code = programsOf('README.md')[0].code.replace("'watchpoint'", `'${library}'`)
  const t = tree({ 'src/': '', 'example.mjs': code })
  const { seen, says } = start(process.execPath, ['example.mjs'], { cwd: t.root })
  // The program does not say when it is ready, so files are made until it reports one.
  let count = 0
  await expect.poll(() => t.write(`src/probe-${count++}`) ?? seen.stdout, { interval: 200 }).not.toBe('')
  t.write('src/a.js', '')
  await says('a.js')
  t.move('src/a.js', 'src/b.js')
  await says('b.js')
  t.remove('src/b.js')
  await says('deleted')
  expectShown(t, seen.stdout.replace(/.*probe.*\n/g, ''), 'README.md')
})

test('ingest uploads', async () => {
  const t = tree({ 'drop/orders.csv': 'item\npear\nfig\n' })
  const ingest = run(t, 'ingest.js', 'drop', 'ingest.snapshot')
  await ingest.says('rows\n')
  expectShown(t, ingest.seen.stdout)
})

test('rebuild on save', async () => {
  const t = tree({ 'src/1.md': 'one' })
  const builder = run(t, 'rebuild.js')
  await builder.says('built from 1')
  t.write('2.md', 'two')
  t.move('2.md', 'src/2.md')
  await builder.says('built from 2')
  expect(t.read('book.md')).toBe('one\ntwo')
  expectShown(t, builder.seen.stdout)
})

test('catch up after a restart', async () => {
  const t = tree({ 'data/a.txt': 'a' })
  const first = run(t, 'catch-up.js', 'data', 'data.snapshot')
  await first.says('up to date')
  expect((await stop(first, 'SIGKILL')).stdout).toBe('up to date\n')
  t.move('data/a.txt', 'data/b.txt')
  const second = run(t, 'catch-up.js', 'data', 'data.snapshot')
  await second.says('up to date')
  expect(second.seen.stdout).toBe(`moved ${t.at('data/b.txt')}\nup to date\n`)
  expectShown(t, second.seen.stdout)
  t.write('data/c.txt')
  await expect.poll(async () => (await Snapshot.load(t.at('data.snapshot'))).size).toBe(2)
})

test('ship a log, which is rotated while the shipper is down', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'app.log': 'one\n', 'shipped.txt': '' })
  const first = run(t, 'ship-log.js', 'app.log', 'ship.position')
  await expect.poll(() => t.read('shipped.txt')).toBe('one\n')
  expect(await stop(first)).toMatchObject({ code: 0, stderr: '' })
  t.append('app.log', 'two\n')
  t.move('app.log', 'app.log.1')
  t.write('app.log', 'three\n')
  const second = run(t, 'ship-log.js', 'app.log', 'ship.position')
  await expect.poll(() => t.read('shipped.txt')).toBe('one\ntwo\nthree\n')
  expect(await stop(second)).toMatchObject({ code: 0, stderr: '' })
})

test('a live backup, which takes the last changes along when it is stopped', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'work/a.txt': 'a', 'work/scratch.tmp': '' })
  const backup = run(t, 'backup.js', 'work', 'backup')
  await backup.says('1 copied')
  t.remove('work/a.txt')
  await backup.says('1 deleted\n')
  expectShown(t, backup.seen.stdout)
  t.write('work/last.txt')
  expect(await stop(backup)).toMatchObject({ code: 0, stderr: '' })
  expect(t.list('backup')).toEqual(['backup/last.txt'])
})

test('reclaim space, but only with --yes', async () => {
  const t = tree({ 'photos/beach.jpg': 'x'.repeat(5000), 'photos/copy.jpg': 'x'.repeat(5000) })
  fs.utimesSync(t.at('photos/beach.jpg'), 1e9, 1e9)
  expect((await run(t, 'reclaim.js', 'photos').ended).stdout).toContain('would free 5000 bytes')
  expect(t.stat('photos/copy.jpg').nlink).toBe(1)
  expectShown(t, (await run(t, 'reclaim.js', 'photos', '--yes').ended).stdout)
  expect(t.stat('photos/copy.jpg').ino).toBe(t.stat('photos/beach.jpg').ino)
})

test('one worker at a time', async () => {
  const t = tree()
  const workers = await Promise.all([1, 2, 3].map(() => run(t, 'worker.js').ended))
  const lines = workers.map(({ stdout }) => stdout).sort()
  expect(lines).toEqual(['got number 1\n', 'got number 2\n', 'got number 3\n'])
  expectShown(t, lines.join(''))
})

test('a service finishes its job when it is stopped, and does the others at its next start', async (context) => {
  needs(context, 'Unix')
  const names = [...'abcd']
  const t = tree(Object.fromEntries(names.map((name) => [`jobs/${name}`, name])))
  const first = run(t, 'service.js')
  await first.says('started')
  const before = await stop(first, 'SIGINT')
  expect(before).toMatchObject({ code: 0, stderr: '', stdout: expect.not.stringContaining(t.at('jobs/d')) })
  const second = run(t, 'service.js')
  await second.says(`started ${t.at('jobs/d')}`)
  const after = await stop(second)
  expect(after).toMatchObject({ code: 0, stderr: '' })
  const jobs = names.map((name) => t.at(`jobs/${name}`)).map((path) => `started ${path}\nfinished ${path}\n`)
  expect((before.stdout + after.stdout).replaceAll('stopped\n', '')).toBe(jobs.join(''))
})
