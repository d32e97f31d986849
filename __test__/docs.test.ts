// The examples in the README and under docs/, as they stand.

import * as fs from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { Snapshot } from 'watchpoint'
import { library, needs, project, start } from './support/processes.js'
import { listing, tree } from './support/tree.js'

const example = (name) => join(project, 'docs/examples', name)
const blocks = [...fs.readFileSync(join(project, 'README.md'), 'utf8').matchAll(/^```js\n(.*?)^```/gms)].map(
  ([, code]) => code,
)

function runBlock(index, entries) {
  const t = tree({ ...entries, 'example.mjs': blocks[index].replace("'watchpoint'", `'${library}'`) })
  return { t, ...start(process.execPath, ['example.mjs'], { cwd: t.root }) }
}

test('the README has the three examples that are run here', () => expect(blocks).toHaveLength(3))

test('README: watching', async () => {
  const { t, seen } = runBlock(0, { 'src/': '' })
  let count = 0
  await expect.poll(() => t.write(`src/${count++}`) ?? seen.stdout, { interval: 200 }).toMatch(/^created .*src/)
})

test('README: walking, hashing, duplicates and copying', async () => {
  const { t, ended } = runBlock(1, { 'photos/a.jpg': 'abc', 'photos/b.jpg': 'abc' })
  expect(await ended).toMatchObject({ code: 0, stderr: '', stdout: expect.stringMatching(/a\.jpg 6437b3ac.*\n3 \[/s) })
  expect(t.list('backup')).toEqual(['backup/a.jpg', 'backup/b.jpg'])
})

test('README: watchpoints', async () => {
  const { t, ended } = runBlock(2, { 'run/built.watch/': '' })
  expect(await ended).toMatchObject({ code: 0, stderr: '', stdout: 'only one process at a time gets here\n' })
  expect(t.exists('run/deploy.watch')).toBe(false)
})

test('the ingest service handles each file once, across a kill', async () => {
  const t = tree({ 'drop/a.csv': 'h\n1\n', 'drop/note.txt': '' })
  const serve = () => start(process.execPath, [example('ingest.js'), 'drop', 'state'], { cwd: t.root })
  const first = serve()
  await first.says('a.csv: 1 rows')
  t.write('drop/b.csv', 'h\n1\n2\n')
  await expect.poll(async () => (await Snapshot.load(t.at('state'))).size).toBe(2)
  first.child.kill('SIGKILL')
  await first.ended
  t.write('drop/c.csv', 'h\n')
  const second = serve()
  await second.says('c.csv')
  second.child.kill('SIGTERM')
  expect((await second.ended).stdout).toBe(`${t.at('drop/c.csv')}: 0 rows\n`)
})

test('the pipeline runs with its stages started last to first', async (context) => {
  needs(context, 'Unix')
  const t = tree()
  const stages = ['report.js', 'sort.sh', 'fetch.js'].map((name) =>
    start(name.endsWith('.sh') ? 'sh' : process.execPath, [example(`pipeline/${name}`)], { cwd: t.root }),
  )
  expect(await Promise.all(stages.map(({ ended }) => ended))).toMatchObject([
    { code: 0, stdout: 'apple, fig, pear\n' },
    { code: 0 },
    { code: 0 },
  ])
})

test('every link between the pages leads somewhere', () => {
  const pages = [
    join(project, 'README.md'),
    join(project, 'CONTRIBUTING.md'),
    ...listing(join(project, 'docs')),
  ].filter((path) => path.endsWith('.md'))
  const targets = pages.flatMap((page) =>
    [...fs.readFileSync(page, 'utf8').matchAll(/\]\(([^)#:]+)[)#]/g)].map(([, link]) => join(dirname(page), link)),
  )
  expect([targets.length > 10, targets.filter((target) => !fs.existsSync(target))]).toEqual([true, []])
})
