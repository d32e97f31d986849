import { pathToFileURL } from 'node:url'
import { describe, expect, test } from 'vitest'
import { WatchError, watch } from 'watchpoint'
import { needs } from './support/processes.js'
import { following, tree, watching } from './support/tree.js'

describe.for(['auto', 'poll'])('roots with backend %s', (backend) => {
  const held = { backend, pollIntervalMs: 60_000 }
  const live = { backend, pollIntervalMs: 10 }

  test('changes to links survive the adding and removing of an inner root', async (context) => {
    needs(context, 'Unix')
    const t = tree({ 'sub/was-link': '-> nowhere' })
    const { watcher, changes } = await watching(t, held)
    t.remove('sub/was-link')
    t.write('sub/was-link')
    await watcher.add(t.at('sub'))
    expect(await changes()).toEqual(['modified sub/was-link'])
    t.link('sub/link', 'nowhere')
    await watcher.remove(t.at('sub'))
    expect(await changes()).toEqual(['created sub/link'])
  })

  test('a removed root that is a link leaves the outer root its own view', async (context) => {
    needs(context, 'Unix')
    const t = tree({ 'out/file': '', 'R/a/c': '-> ../../out' })
    const options = { ...held, allowMissing: true, ignore: ['c', '!a/c'] }
    const { watcher, changes } = await watching(t, options, ['R', 'R/a', 'R/a/c', 'R/link'])
    t.add({ 'R/link': '-> ../out/file', 'out/new': '' })
    await watcher.remove(['R/link', 'R/a/c'].map(t.at))
    expect(await changes()).toEqual(['created R/link'])
  })

  test('a root that was a directory is not deleted once the outer root is removed', async () => {
    const t = tree({ 'R/c/': '' })
    const { watcher, changes } = await watching(t, held, ['R', 'R/c'])
    t.remove('R/c')
    t.write('R/c')
    await watcher.remove(t.at('R'))
    expect(await changes()).toEqual(['created R/c'])
  })

  test('a root that is deleted and made again', async () => {
    const t = tree({ 'x/R/old': '' })
    const w = await following(t, live, ['x/R'])
    t.remove('x')
    await w.sees('deleted x/R/old')
    t.write('x/R/new')
    await w.sees('created x/R/new')
    t.write('x/R/later')
    await w.matchesDisk()
    expect(w.errors).toEqual([])
  })

  test.for(['a/b/R', 'a/b', 'a'])('%s is swapped by rename', async (swapped, context) => {
    if (swapped !== 'a/b/R') needs(context, 'Unix')
    const t = tree({ 'a/b/R/old': '' })
    const w = await following(t, live, ['a/b/R'])
    t.move(swapped, 'away')
    t.write('a/b/R/new')
    await w.matchesDisk()
  })

  test('a root that is a link is repointed', async (context) => {
    needs(context, 'Unix')
    const t = tree({ 'v1/both': '1', 'v1/old': '', 'v2/both': '22', 'v2/new': '', current: '-> v1' })
    const { changes } = await watching(t, held, ['current'])
    t.link('current', 'v2')
    expect(await changes()).toEqual(['deleted current/old', 'modified current/both', 'created current/new'])
    t.append('v1/both')
    t.append('v2/new')
    expect(await changes()).toEqual(['modified current/new'])
  })

  test.for([
    ['cfg', {}],
    ['', { followSymlinks: true, skipHidden: true }],
  ])("a ConfigMap's swap is one modified, watching '%s'", async ([root, options], context) => {
    needs(context, 'Unix')
    const t = tree({ '..0/cfg': '0', '..data': '-> ..0', cfg: '-> ..data/cfg' })
    const { changes } = await watching(t, { ...held, ...options }, [root])
    for (let version = 1; version < 4; version++) {
      t.write(`..${version}/cfg`, `${version}`)
      t.link('..data', `..${version}`)
      t.remove(`..${version - 1}`)
      expect(await changes()).toEqual(['modified cfg'])
    }
  })

  test('a path that does not exist yet, parents included', async () => {
    const t = tree()
    const w = await following(t, { ...live, allowMissing: true }, ['x/y/f'])
    t.write('x/y/f')
    await w.sees('created x/y/f')
    t.remove('x')
    await w.sees('deleted x/y/f')
  })

  test('a root changes from file to directory and back', async () => {
    const t = tree({ R: '' })
    const { changes } = await watching(t, held, ['R'])
    t.remove('R')
    t.write('R/f')
    expect(await changes()).toEqual(['deleted R', 'created R/f'])
    t.remove('R')
    t.write('R')
    expect(await changes()).toEqual(['deleted R/f', 'created R'])
  })

  test('overlapping roots give one event, under the innermost that admits it', async () => {
    const t = tree({ 'in/': '', 'skip/R/': '' })
    const { watcher } = await watching(t, { ...held, ignore: 'skip' }, ['', 'in', 'in', 'skip/R'])
    t.add({ 'in/f': '', f: '', 'skip/R/f': '', 'skip/f': '' })
    const events = (await watcher.drain()).map(({ path, root }) => [t.name(path), t.name(root)])
    expect(events).toEqual([
      ['f', ''],
      ['in/f', 'in'],
      ['skip/R/f', 'skip/R'],
    ])
  })

  test('a move between two roots is a move', async () => {
    const t = tree({ 'a/f': '', 'b/': '' })
    const { changes } = await watching(t, held, ['a', 'b'])
    t.move('a/f', 'b/f')
    expect(await changes()).toEqual(['moved a/f b/f'])
  })

  test('add and remove are silent, and lose nothing of other roots', async () => {
    const t = tree({ 'a/in/f': '', 'b/d/f': '' })
    const { watcher, changes } = await watching(t, held, ['a'])
    t.write('a/in/before')
    await watcher.add([t.at('b'), pathToFileURL(t.at('a/in'))], { recursive: false })
    t.add({ 'b/new': '', 'b/d/deep': '' })
    expect(await changes()).toEqual(['created a/in/before', 'created b/new'])
    t.add({ 'a/in/g': '', 'b/gone': '' })
    await watcher.remove([t.at('a/in'), t.at('b')])
    t.add({ 'a/in/h': '', 'b/later': '' })
    expect(await changes()).toEqual(['created a/in/g', 'created a/in/h'])
    await expect(watcher.add(t.at('missing'))).rejects.toMatchObject({ code: 'ENOENT', path: t.at('missing') })
  })

  test('with initial, add reports only what is not known yet', async () => {
    const t = tree({ 'in/f': '', g: '' })
    const { watcher, changes } = await watching(t, { ...held, initial: true }, ['in'])
    expect(await changes()).toEqual(['created in/f'])
    await watcher.add(t.root)
    expect(await changes()).toEqual(['created g', 'created in/'])
  })

  test('a directory gives way to a link that leads to it', async (context) => {
    needs(context, 'Unix')
    const t = tree({ 'c/d/f': '', 'c/g': '' })
    const { changes } = await watching(t, { ...held, followSymlinks: true })
    t.move('c', 'b')
    t.link('c', 'b')
    t.append('b/g')
    expect(await changes()).toEqual(['created b/', 'created b/d/', 'created b/d/f', 'created b/g', 'modified c/g'])
  })

  test('links are followed out of the tree, also while they dangle', async (context) => {
    needs(context, 'Unix')
    const t = tree({
      'out/d/f': '',
      'out/file': '',
      'R/dir': '-> ../out/d',
      'R/file': '-> ../out/file',
      'R/late': '-> ../out/late',
      'R/up': '-> ..',
    })
    const w = await following(t, { ...live, followSymlinks: true }, ['R'])
    expect(w.errors).toMatchObject([{ code: 'ELOOP', path: t.at('R/up') }])
    t.append('out/d/f')
    await w.sees('modified R/dir/f')
    t.append('out/file')
    await w.sees('modified R/file')
    t.write('out/late/x')
    await w.sees('created R/late/x')
    t.move('out/d', 'out/away')
    await w.sees('deleted R/dir/f')
    expect(w.errors).toHaveLength(1)
  })
})

test('a missing root rejects ready and the loop', async () => {
  const path = tree().at('missing')
  const watcher = watch(path)
  await expect(watcher.ready).rejects.toBeInstanceOf(WatchError)
  await expect(watcher[Symbol.asyncIterator]().next()).rejects.toMatchObject({ code: 'ENOENT', path })
  await expect(watcher.drain()).rejects.toThrow(path)
})

test('adding and removing a link that another root does not follow is silent', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'pkg/f': '', 'app/dir': '-> ../pkg', 'app/file': '-> ../pkg/f' })
  const { watcher, changes } = await watching(t, {}, ['app'])
  const links = ['app/dir', 'app/file'].map(t.at)
  await watcher.add(links)
  expect(await changes()).toEqual([])
  t.write('pkg/g')
  expect(await changes()).toEqual(['created app/dir/g'])
  await watcher.remove(t.at('app'))
  await watcher.add(t.at('app'))
  t.write('pkg/h')
  await watcher.remove(links)
  expect(await changes()).toEqual([])
})

test('a root that becomes a link to itself is empty, and an error', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'R/f': '' })
  const { changes, errors } = await watching(t, {}, ['R'])
  t.remove('R')
  t.link('R', 'R')
  expect([await changes(), errors.map(({ code }) => code)]).toEqual([['deleted R/f'], ['ELOOP']])
})
