import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { needs, resources } from './support/processes.js'
import { following, tree, watching } from './support/tree.js'

test('an ignored directory gets no kernel watches', async (context) => {
  needs(context, 'Linux')
  const t = tree({ 'src/': '' })
  for (let index = 0; index < 5000; index++) t.mkdir(`node_modules/${index}`)
  const { watcher } = await watching(t, { ignore: 'node_modules' })
  expect(watcher.stats()).toEqual({ entries: 1, watches: 2, polledDirectories: 0, rescans: 0 })
  // One more for each directory above the root.
  expect(resources(fs).watches).toBe(2 + t.root.split('/').length - 1)
})

test('a glob can take a path back, and the root is literal', async () => {
  const root = 'app [1] (x)!'
  const t = tree({ [`${root}/.vscode/`]: '' })
  const { changes } = await watching(t, { ignore: ['.vscode/*', '!.vscode/keep'] }, [root])
  t.add({ [`${root}/.vscode/keep`]: '', [`${root}/.vscode/drop`]: '' })
  expect(await changes()).toEqual([`created ${root}/.vscode/keep`])
})

test("a move across a filter's edge is deleted or created", async () => {
  const t = tree({ 'a.ts': '', 'b.txt': '' })
  const { changes } = await watching(t, { include: '*.ts' })
  t.move('a.ts', 'a.txt')
  t.mkdir('new')
  t.move('b.txt', 'new/b.ts')
  expect(await changes()).toEqual(['deleted a.ts', 'created new/b.ts'])
})

test('setIgnore deletes what it hides and creates what it shows', async () => {
  const t = tree({ 'a/f': '', 'b/f': '' })
  const { watcher, changes } = await watching(t, { ignore: 'a' })
  await watcher.setIgnore('b')
  expect(await changes()).toEqual(['deleted b/f', 'deleted b/', 'created a/', 'created a/f'])
  await expect(watcher.setIgnore('{')).rejects.toThrow(TypeError)
  t.add({ 'a/g': '', 'b/g': '' })
  expect(await changes()).toEqual(['created a/g'])
})

test.for(['R/.gitignore', '.gitignore', '.git/info/exclude'])('an edit to %s takes effect', async (file) => {
  const t = tree({ '.git/': '', 'R/d/x.log': '' })
  const w = await following(t, { gitignore: true, ignore: '.gitignore' }, ['R'])
  t.write(file, '*.log\n')
  await w.sees('deleted R/d/x.log')
  t.remove(file)
  await w.sees('created R/d/x.log')
  expect(w.events).toHaveLength(2)
})

test('writes to an ignored file do not keep the window open', async () => {
  const t = tree()
  const w = await following(t, { ignore: '*.log', debounceMs: 300, maxWaitMs: 600_000 })
  const noise = setInterval(() => t.append('busy.log'), 1)
  t.write('f')
  await w.sees('created f').finally(() => clearInterval(noise))
})

test('a write through a hard link that is filtered out is seen', async (context) => {
  needs(context, 'Linux')
  const t = tree({ 'a.js': '' })
  const w = await following(t, { include: '*.js' })
  t.hardLink('a.js', 'a.txt')
  t.append('a.txt')
  await w.sees('modified a.js')
})

test('an edit to a hard-linked .gitignore takes effect under each name', async () => {
  const t = tree({ 'a/.gitignore': '', 'b/x': '' })
  t.hardLink('a/.gitignore', 'b/.gitignore')
  const { changes } = await watching(t, { gitignore: true })
  t.append('a/.gitignore', 'x')
  expect(await changes()).toContain('deleted b/x')
})
