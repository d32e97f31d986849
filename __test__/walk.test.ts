import { execFileSync } from 'node:child_process'
import * as fs from 'node:fs'
import { describe, expect, test } from 'vitest'
import { pathToBuffer, WalkError, walk, walkCollect, walkCollectSync, walkSync } from 'watchpoint'
import { giveToNobody, inNode, needs, node, resources } from './support/processes.js'
import { collect, files, listing, tree } from './support/tree.js'

const SAMPLE = {
  '.env': '',
  'a.ts': '',
  'B.TS': '',
  'src/.cache/x.ts': '',
  'src/lib/b.ts': '',
  'src/c.js': '',
  'lib/': '',
}

describe.for([false, true])('with sort %s', (sort) => {
  const names = async (t, options = {}, root = '') =>
    (await walkCollect(t.at(root), { sort, ...options })).map(({ path }) => t.name(path)).sort()

  test.for([
    [{ include: '*.ts' }, 'a.ts src/.cache/x.ts src/lib/b.ts'],
    [{ include: '*.ts', caseSensitive: false, skipHidden: true }, 'B.TS a.ts src/lib/b.ts'],
    [{ include: ['*.ts', '!a.ts'] }, 'src/.cache/x.ts src/lib/b.ts'],
    [{ include: './*.ts' }, 'a.ts'],
    [{ include: 'src/*' }, 'src/.cache src/c.js src/lib'],
    [{ include: 'src/**/*.{js,ts}' }, 'src/.cache/x.ts src/c.js src/lib/b.ts'],
    [{ include: 'src/**.ts' }, 'src/.cache/x.ts src/lib/b.ts'],
    [{ include: 'lib' }, 'lib src/lib'],
    [{ ignore: ['lib', '.*', '*.TS'] }, 'a.ts src src/c.js'],
    [{ ignore: ['src/*', '!src/lib'], type: 'file' }, '.env B.TS a.ts src/lib/b.ts'],
    [{ ignore: ['src/', 'a.ts/'] }, '.env B.TS a.ts lib'],
    [{ maxDepth: 1, type: ['directory', 'symlink'] }, 'lib src'],
    [{ maxDepth: 0 }, ''],
  ])('%j', async ([options, expected]) => {
    expect((await names(tree(SAMPLE), options)).join(' ')).toBe(expected)
  })

  test('globs go by character, whatever the accents and their case', async (context) => {
    needs(context, 'Linux')
    const [composed, decomposed] = ['caf\u00e9', 'cafe\u0301']
    const t = tree({ [composed]: '', [decomposed]: '', 'caf\udcff': '', other: '' })
    for (const include of [composed, decomposed, 'caf[\u00e9x]'])
      expect(await names(t, { include })).toEqual([decomposed, composed])
    expect(await names(t, { include: 'CAF\u00c9', caseSensitive: false })).toHaveLength(2)
    expect(await names(t, { include: 'caf?' })).toHaveLength(3)
  })

  test('entries have the documented shape, and stat agrees with node:fs', async (context) => {
    needs(context, 'Unix')
    const t = tree({ 'd/日本': 'abc', 'd/link': '-> nowhere' })
    execFileSync('mkfifo', [t.at('d/pipe')])
    const expected = [
      ['d', 'directory'],
      ['d/link', 'symlink'],
      ['d/pipe', 'other'],
      ['d/日本', 'file'],
    ].map(([name, type]) => {
      const { size, mtimeMs, mode } = t.stat(name)
      return {
        path: t.at(name),
        name: name.split('/').at(-1),
        type,
        depth: name.split('/').length,
        size,
        mtimeMs,
        mode,
      }
    })
    const sorted = (entries) => entries.sort((a, b) => (a.path < b.path ? -1 : 1))
    expect(sorted(await walkCollect(t.root, { sort, stat: true }))).toStrictEqual(expected)
    expect(sorted(await walkCollect(t.root, { sort }))).toStrictEqual(
      expected.map(({ size, mtimeMs, mode, ...rest }) => rest),
    )
  })

  test('all four forms give a large tree, each directory before its contents', async () => {
    const t = tree(files(3000, (index) => `${index % 7}/${index % 50}/${index}`))
    const options = { sort, concurrency: 4 }
    for (const entries of [
      await collect(walk(t.root, options)),
      [...walkSync(t.root, options)],
      await walkCollect(t.root, options),
      walkCollectSync(t.root, options),
    ]) {
      const seen = new Set([t.root])
      const orphans = entries.filter(({ path, name }) => !seen.add(path).has(path.slice(0, -name.length - 1)))
      expect([orphans, entries.map(({ path }) => path).sort()]).toEqual([[], listing(t.root)])
    }
  })

  test('links are followed, and only those to an ancestor are loops', async (context) => {
    needs(context, 'Unix')
    const t = tree({
      'R/a/f': '',
      'R/a/up': '-> ..',
      'R/b/up': '-> ..',
      'R/b/to-a': '-> ../a',
      'R/out': '-> ..',
      'R/dangling': '-> no',
      'R/self': '-> self',
      link: '-> R',
    })
    fs.symlinkSync(t.at('R'), t.at('R/absolute'))
    const errors = []
    const onError = ({ code, path }) => errors.push(`${code} ${t.name(path)}`)
    expect(await names(t, { followSymlinks: true, type: 'file', onError }, 'R')).toEqual(['R/a/f', 'R/b/to-a/f'])
    expect(errors.sort()).toEqual(
      ['a/up', 'absolute', 'b/to-a/up', 'b/up', 'out', 'self'].map((name) => `ELOOP R/${name}`),
    )
    expect(await names(t, { followSymlinks: true, include: 'dangling', onError }, 'R')).toEqual(['R/dangling'])
    expect(await names(t, { type: 'file' }, 'link')).toEqual(['link/a/f'])
  })

  test('an unreadable directory goes to onError, and the rest is listed', async (context) => {
    needs(context, 'Unix')
    const t = tree({ 'locked/f': '', 'open/f': '' })
    giveToNobody(t)
    fs.chmodSync(t.at('locked'), 0)
    const result = await inNode(
      async ({ wp, root, sort, becomeNobody }) => {
        becomeNobody()
        const errors = []
        const entries = await wp.walkCollect(root, {
          sort,
          onError: ({ name, code, path }) => errors.push([name, code, path]),
        })
        return [
          entries.map(({ name }) => name).sort(),
          errors,
          await wp.walkCollect(`${root}/locked`, { sort }).catch(({ code }) => code),
        ]
      },
      { root: t.root, sort },
    )
    expect(result).toEqual([['f', 'locked', 'open'], [['WalkError', 'EACCES', t.at('locked')]], 'EACCES'])
  })

  test('what lies past the longest path is reported', async (context) => {
    needs(context, 'Linux')
    const t = tree()
    execFileSync('bash', ['-c', `for i in {1..30}; do mkdir ${'d'.repeat(200)}; cd d*; done`], { cwd: t.root })
    const errors = []
    expect((await names(t, { onError: ({ code }) => errors.push(code) })).length).toBeGreaterThan(19)
    expect(errors).toEqual(['ENAMETOOLONG'])
  })

  test('a root that is missing or a file is an error', async () => {
    const t = tree({ f: '' })
    await expect(names(t, {}, 'no')).rejects.toMatchObject({ code: 'ENOENT', path: t.at('no') })
    await expect(collect(walk(t.at('f'), { sort }))).rejects.toBeInstanceOf(WalkError)
  })

  test.for([
    ['plain', (text) => text],
    ['a byte-order mark and CRLF', (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`],
  ])('.gitignore files (%s) are read as git reads them', async ([, saved]) => {
    const names_ =
      'a.log keep.log top sub/top sub/a.log sub/own sub/deep/own build/x sub/build x1 xa {a,b} a #hash doc/a/b/c.md doc/c.txt secret [odd'
    const t = tree(Object.fromEntries(names_.split(' ').map((name) => [name, ''])))
    const git = (cwd, ...args) =>
      execFileSync('git', ['-c', 'core.excludesFile=', ...args], { cwd: t.at(cwd), encoding: 'utf8', stdio: 'pipe' })
    git('', 'init')
    t.write(
      '.gitignore',
      saved(
        '*.log\n!keep.log\n# comment\n\n/top  \nbuild/\n!build/x\nx[[:digit:]]\n{a,b}\n\\#hash\ndoc/**/*.md\n[odd\n',
      ),
    )
    t.add({ 'sub/.gitignore': saved('!a.log\n/own'), '.git/info/exclude': 'secret\nkeep.log' })
    for (const root of ['', 'sub', 'doc/a']) {
      const expected = git(root, 'ls-files', '-zo', '--exclude-standard', '--full-name').split('\0').slice(0, -1)
      expect(await names(t, { gitignore: true, type: 'file' }, root)).toEqual(expected.sort())
    }
    expect(await names(t, { gitignore: true }, 'build')).toEqual(['build/x'])
  })

  test('classes, escapes, runs of stars and Latin-1 in a .gitignore mean what they do to git', async (context) => {
    needs(context, 'Linux')
    const patterns = String.raw`a[\]] a[\-_] a[!x]b a[/1] a[z-b] a[[:punct:]] a[[:odd:]] [!a] ***/b a/***/b a\/ a\xe9 a?`
    const t = tree()
    const latin1 = (text) => Buffer.from(text.replace('\\xe9', 'é'), 'latin1')
    patterns.split(' ').forEach((pattern, index) => {
      t.add({ [`${index}/.gitignore`]: latin1(pattern), [`${index}/a/x/y/b`]: '' })
      for (const name of 'a] a- a^ a1 az a\\ aé aè b a/b a/a1 a/ayb'.split(' '))
        fs.writeFileSync(Buffer.concat([Buffer.from(t.at(`${index}`)), latin1(`/${name}`)]), '')
    })
    const git = (...args) =>
      execFileSync('git', ['-c', 'core.excludesFile=', ...args], { cwd: t.root, encoding: 'latin1', stdio: 'pipe' })
    git('init')
    const found = await names(t, { gitignore: true, type: 'file' })
    expect(found.map((name) => pathToBuffer(name).toString('latin1')).sort()).toEqual(
      git('ls-files', '-zo', '--exclude-standard').split('\0').slice(0, -1).sort(),
    )
  })

  test('** crosses directories wherever it stands in a path', async () => {
    const t = tree({ 'src/a/b/x.ts': '', 'src/a.ts': '', 'src/b.js': '' })
    for (const include of ['src/a**.ts', 'src/a**', 'src/{**.ts,q}', 's**/*.ts', '{src/a/**,src/a.ts}', '**.ts'])
      expect(await names(t, { include, type: 'file' }), include).toEqual(['src/a.ts', 'src/a/b/x.ts'])
    expect(await names(t, { include: 'a**.ts' })).toEqual(['src/a.ts'])
  })

  test('a class in a glob takes escapes, and stays within a name', async () => {
    const t = tree({ 'a/b': '', 'a-b': '', 'a]b': '', aéb: '', axb: '' })
    expect(await names(t, { include: 'a[!x]b' })).toEqual(['a-b', 'a]b', 'aéb'])
    expect(await names(t, { include: 'a[\\]é]b' })).toEqual(['a]b', 'aéb'])
    await expect(walkCollect(t.root, { include: '[z-a]' })).rejects.toThrow(/malformed glob/)
  })

  test('a .gitignore in UTF-16 counts, also outside a repository', async () => {
    const t = tree({ '.gitignore': Buffer.from('\ufeff*.log\r\n', 'utf16le'), 'a.log': '' })
    expect(await names(t, { gitignore: true })).toEqual(['.gitignore'])
  })

  test('an abort ends it, before or in the middle', async () => {
    const t = tree(files(50, (index) => `${index}`))
    await expect(walkCollect(t.root, { sort, signal: AbortSignal.abort('why') })).rejects.toMatchObject({
      name: 'AbortError',
      cause: 'why',
    })
    const controller = new AbortController()
    const loop = walk(t.root, { sort, signal: controller.signal })
    await loop.next()
    controller.abort()
    await expect(loop.next()).rejects.toMatchObject({ name: 'AbortError' })
    expect(await loop.next()).toEqual({ done: true, value: undefined })
  })
})

test('sort is depth first by name', async () => {
  const t = tree({ 'a/z': '', 'a.b': '', 'a/c/d': '', B: '' })
  expect((await walkCollect(t.root, { sort: true })).map(({ path }) => t.name(path))).toEqual([
    'B',
    'a',
    'a/c',
    'a/c/d',
    'a/z',
    'a.b',
  ])
})

test('without onError, problems become a few warnings and a count', async (context) => {
  needs(context, 'Unix')
  const t = tree(Object.fromEntries(Array.from({ length: 30 }, (_, index) => [`${index}`, '-> .'])))
  const { stderr } = await node(({ wp, root }) => void wp.walkCollectSync(root, { followSymlinks: true }), {
    root: t.root,
  }).ended
  expect([stderr.match(/WalkError/g).length, stderr.includes('25 more paths failed')]).toEqual([5, true])
})

test('a paused loop over a million entries holds little, sleeps, and blocks nobody', async (context) => {
  needs(context, 'Linux')
  // A thousand links to one directory of a thousand files.
  const t = tree({
    ...files(1000, (index) => `files/${index}`),
    ...Object.fromEntries(Array.from({ length: 1000 }, (_, index) => [`R/${index}`, '-> ../files'])),
  })
  const before = process.memoryUsage.rss()
  const loop = walk(t.at('R'), { followSymlinks: true })
  await loop.next()
  const isAsleep = async () => {
    const start = process.cpuUsage()
    await new Promise((resolve) => setTimeout(resolve, 100))
    return process.cpuUsage(start).user + process.cpuUsage(start).system < 10_000
  }
  await expect.poll(isAsleep).toBe(true)
  expect(process.memoryUsage.rss() - before).toBeLessThan(20 << 20)
  expect(await walkCollect(t.at('files'))).toHaveLength(1000)
  await loop.return()
  await expect.poll(() => resources(fs).threads).toBe(0)
})
