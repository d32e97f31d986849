// Files that are roots of their own, and share the watches on the way to their directory.

import { expect, test } from 'vitest'
import { inNode, MOUNTS, needs } from './support/processes.js'
import { files, tree, watching } from './support/tree.js'

const NAMES = ['a/b/0', 'a/b/1', 'a/b/2']
const drained = async (t, watcher) => t.lines(await watcher.drain()).sort()

test('those that are left hear of a rename far above them, whichever was added first', async (context) => {
  needs(context, 'Unix')
  const t = tree(files(3, (index) => NAMES[index]))
  const { watcher } = await watching(t, {}, NAMES)
  await watcher.remove(t.at('a/b/0'))
  t.move('a', 'z')
  expect(await drained(t, watcher)).toEqual(['deleted a/b/1', 'deleted a/b/2'])
  t.move('z', 'a')
  expect(await drained(t, watcher)).toEqual(['created a/b/1', 'created a/b/2'])
})

test('one that is added just after its directory was replaced is watched in the new one', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'a/b/0': '', 'next/b/0': 'new', 'next/b/1': '' })
  const { watcher } = await watching(t, {}, ['a/b/0'])
  t.move('a', 'old')
  t.move('next', 'a')
  await watcher.add(t.at('a/b/1'))
  expect(await drained(t, watcher)).toEqual(['modified a/b/0'])
  t.write('a/b/draft', 'saved')
  t.move('a/b/draft', 'a/b/1')
  expect(await drained(t, watcher)).toEqual(['modified a/b/1'])
})

test('a link, a directory and a missing path beside a file each get their own watches', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'd/file': '', 'd/link': '-> ../target', 'd/folder/': '', target: '' })
  const { watcher } = await watching(t, { allowMissing: true }, ['d/file', 'd/link', 'd/folder', 'd/missing'])
  t.append('target')
  t.add({ 'd/folder/new': '', 'd/missing': '' })
  expect(await drained(t, watcher)).toEqual(['created d/folder/new', 'created d/missing', 'modified d/link'])
})

test('among more calls than go to the core at once, only the one that failed rejects', async () => {
  const entries = files(1200, (index) => `${index % 7}/${index}`)
  const t = tree(entries)
  const { watcher } = await watching(t, {}, [])
  const names = Object.keys(entries).toSpliced(700, 0, '0/missing')
  const results = await Promise.allSettled(names.map((name) => watcher.add(t.at(name))))
  expect(names.filter((_, index) => results[index].status === 'rejected')).toEqual(['0/missing'])
  expect(watcher.stats().entries).toBe(1200)
})

test('files that are each mounted from elsewhere are seen when they are written there', async (context) => {
  needs(context, 'user namespaces')
  const t = tree({ 'host/0': '', 'host/1': '', 'inside/0': '', 'inside/1': '' })
  const body = async ({ wp, sh, root }) => {
    sh('cd "$1"; mount --bind host/0 inside/0; mount --bind host/1 inside/1', root)
    const watcher = wp.watch([`${root}/inside/0`, `${root}/inside/1`])
    await watcher.ready
    sh('cd "$1"; echo new > host/0; echo new > host/1', root)
    return watcher.drain().finally(() => watcher.close())
  }
  const events = await inNode(body, { root: t.root }, { via: MOUNTS })
  expect(t.lines(events)).toEqual(['modified inside/0', 'modified inside/1'])
})
