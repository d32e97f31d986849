import { execFileSync } from 'node:child_process'
import * as fs from 'node:fs'
import { describe, expect, test } from 'vitest'
import { pathToBuffer } from 'watchpoint'
import { needs } from './support/processes.js'
import { files, following, tree, watching } from './support/tree.js'

describe.for(['auto', 'poll'])('events with backend %s', (backend) => {
  const held = { backend, pollIntervalMs: 60_000 }
  const live = { backend, pollIntervalMs: 10 }

  test('have exactly the documented shape', async () => {
    const t = tree({ old: 'x' })
    const { watcher } = await watching(t, held)
    t.mkdir('d')
    t.move('old', 'new')
    expect(await watcher.drain()).toStrictEqual([
      { kind: 'created', path: t.at('d'), root: t.root, isDirectory: true },
      { kind: 'moved', path: t.at('new'), oldPath: t.at('old'), root: t.root, isDirectory: false },
    ])
  })

  test('mkdir -p and a file at once, 100 times: each path is created once and stays watched', async () => {
    const t = tree()
    const w = await following(t, { ...live, debounceMs: 0 })
    for (let round = 0; round < 100; round++) t.write(`${round}/b/c/f`)
    await w.matchesDisk()
    expect(w.events.filter(({ kind }) => kind === 'created')).toHaveLength(400)
    await w.watcher.drain()
    w.events.length = 0
    for (let round = 0; round < 100; round++) t.append(`${round}/b/c/f`)
    await expect.poll(() => new Set(w.lines()).size).toBe(100)
  })

  test('a moved directory moves all that is in it, and later writes are under the new name', async () => {
    const t = tree({ 'a/b/c': '' })
    const { changes } = await watching(t, held)
    t.move('a', 'z')
    expect(await changes()).toEqual(['moved a/ z/', 'moved a/b/ z/b/', 'moved a/b/c z/b/c'])
    t.append('z/b/c')
    expect(await changes()).toEqual(['modified z/b/c'])
    t.move('z', 'y')
    t.append('y/b/c')
    expect(await changes()).toEqual(['moved z/ y/', 'moved z/b/ y/b/', 'moved z/b/c y/b/c', 'modified y/b/c'])
  })

  test('a tree that moves in is created; moved out it is deleted, and then silent', async () => {
    const t = tree({ 'R/': '', 'out/b/c': '' })
    const { changes, watcher } = await watching(t, held, ['R'])
    t.move('out', 'R/a')
    expect(await changes()).toEqual(['created R/a/', 'created R/a/b/', 'created R/a/b/c'])
    t.move('R/a', 'out')
    expect(await changes()).toEqual(['deleted R/a/b/c', 'deleted R/a/b/', 'deleted R/a/'])
    t.append('out/b/c')
    expect(await changes()).toEqual([])
    expect(watcher.stats().watches + watcher.stats().polledDirectories).toBe(1)
  })

  test('rm -rf and a refill, 20 times without a pause', async () => {
    const t = tree({ 'dist/x': '' })
    const w = await following(t, { ...live, debounceMs: 0 })
    for (let round = 0; round < 20; round++) {
      t.remove('dist')
      t.add(files(30, (index) => `dist/${index % 3}/${round + index}`))
    }
    await w.matchesDisk()
    t.write('dist/0/later')
    await w.sees('created dist/0/later')
  })

  test('an event follows the last of three close writes', async () => {
    const t = tree({ f: '' })
    const { watcher } = await watching(t, { ...live, debounceMs: 10 })
    const writer = setInterval(() => {
      t.append('f', 'x')
      if (t.read('f') === 'xxx') clearInterval(writer)
    }, 12)
    for await (const event of watcher) if (t.read('f') === 'xxx') return expect(event.kind).toBe('modified')
    expect.unreachable()
  })

  test('a rewrite with the same size and a restored mtime is modified, also with a move of its directory', async () => {
    const t = tree({ 'd/f': 'one' })
    const rewrite = (name, content) => {
      t.write(name, content)
      fs.utimesSync(t.at(name), 1000, 1000)
    }
    rewrite('d/f', 'one')
    const { changes } = await watching(t, held)
    rewrite('d/f', 'two')
    expect(await changes()).toEqual(['modified d/f'])
    t.move('d', 'e')
    rewrite('e/f', 'six')
    expect(await changes()).toEqual(['moved d/ e/', 'moved d/f e/f', 'modified e/f'])
  })

  test('two writes within one tick of the clock are both seen', async () => {
    const t = tree({ f: '0' })
    const { changes } = await watching(t, held)
    for (let round = 1; round < 10; round++) {
      t.write('f', `${round}`)
      expect(await changes()).toEqual(['modified f'])
    }
  })

  test.for(['', 'f'])("an editor's save is one modified, watching '%s'", async (root) => {
    const t = tree({ f: 'x' })
    const { changes } = await watching(t, held, [root])
    for (let round = 0; round < 5; round++) {
      t.write('f.tmp', 'y')
      t.move('f.tmp', 'f')
      expect(await changes()).toEqual(['modified f'])
      t.move('f', 'f~')
      t.write('f', 'z')
      t.remove('f~')
      expect(await changes()).toEqual(['modified f'])
    }
  })

  test('changes are net', async () => {
    const t = tree({ a: '1', b: '2', read: '3', file: '4', 'd/x': '5' })
    const { changes } = await watching(t, held)
    t.write('brief')
    t.remove('brief')
    t.read('read')
    t.move('a', 'swap')
    t.move('b', 'a')
    t.move('swap', 'b')
    t.remove('file')
    t.mkdir('file')
    fs.utimesSync(t.at('d'), 1, 1)
    expect(await changes()).toEqual(['deleted file', 'modified a', 'modified b', 'created file/'])
  })

  test('a file leaves a directory before that is deleted', async () => {
    const t = tree({ 'd/keep': '1', 'd/drop': '2' })
    const { changes } = await watching(t, held)
    t.move('d/keep', 'kept')
    t.remove('d')
    t.write('d')
    expect(await changes()).toEqual(['deleted d/drop', 'moved d/keep kept', 'deleted d/', 'created d'])
  })

  test('a new file with a reused inode number is no move', async () => {
    const t = tree({ a: 'same' })
    const { changes } = await watching(t, held)
    t.remove('a')
    t.write('b', 'same')
    expect(await changes()).toEqual(['deleted a', 'created b'])
  })

  test('a new mode counts only with attributes', async () => {
    const t = tree({ f: '' })
    const [plain, picky] = [await watching(t, held), await watching(t, { ...held, attributes: true })]
    fs.chmodSync(t.at('f'), 0o400)
    expect([await plain.changes(), await picky.changes()]).toEqual([[], ['modified f']])
  })

  test('a write through one hard link modifies all of them', async () => {
    const t = tree({ 'x/a': '', 'y/': '' })
    const { changes } = await watching(t, held)
    t.hardLink('x/a', 'y/b')
    expect(await changes()).toEqual(['created y/b'])
    t.append('y/b')
    expect(await changes()).toEqual(['modified x/a', 'modified y/b'])
    t.append('y/b')
    t.remove('y/b')
    expect(await changes()).toEqual(['deleted y/b', 'modified x/a'])
  })

  test('odd names are reported and usable', async (context) => {
    needs(context, 'Linux')
    const t = tree()
    const { watcher } = await watching(t, held)
    const names = ['a\nb', 'x\udcff', 'x\udcff/y', '日本語😀']
    for (const name of names) name === 'x\udcff' || t.write(name, 'ok')
    const paths = (await watcher.drain()).map(({ path }) => path)
    expect(paths).toEqual(names.map(t.at))
    expect(pathToBuffer(paths[1]).at(-1)).toBe(0xff)
    expect(fs.readFileSync(pathToBuffer(paths[2]), 'utf8')).toBe('ok')
    const inner = await watching(t, { ...held, initial: true }, ['x\udcff'])
    expect(await inner.changes()).toEqual(['created x\udcff/y'])
  })

  test('git checkout between branches that differ in thousands of files', async () => {
    const t = tree(files(2000, (index) => `a${index % 40}/f${index}`))
    const git = (...args) =>
      execFileSync('git', ['-c', 'user.name=t', '-c', 'user.email=t@example.com', '-c', 'gc.auto=0', ...args], {
        cwd: t.root,
        stdio: 'ignore',
      })
    const commit = () => [git('add', '-A'), git('commit', '-m', 'x')]
    git('init', '-b', 'one')
    commit()
    git('checkout', '-b', 'two')
    for (let index = 0; index < 30; index++) t.remove(`a${index}`)
    t.add(files(2000, (index) => `${index % 2 ? 'a' : 'b'}${index % 20}/g/${index}`)).write('a0')
    commit()
    const w = await following(t, live)
    for (const branch of ['one', 'two', 'one']) git('checkout', branch)
    await w.matchesDisk()
  })
})

describe('fewer events', () => {
  test('without moved in kinds, a move is deleted and created', async () => {
    const t = tree({ a: '', m: '' })
    const { changes } = await watching(t, { kinds: ['created', 'deleted'] })
    t.move('a', 'b')
    t.append('m')
    expect(await changes()).toEqual(['deleted a', 'created b'])
  })

  test('initial, ignoreDirectories and recursive', async () => {
    const t = tree({ 'd/f': '', g: '' })
    const first = async (options) => (await watching(t, { initial: true, ...options })).changes()
    expect(await first({})).toEqual(['created d/', 'created d/f', 'created g'])
    expect(await first({ ignoreDirectories: true })).toEqual(['created d/f', 'created g'])
    expect(await first({ recursive: false })).toEqual(['created d/', 'created g'])
  })
})
