import * as fs from 'node:fs'
import { describe, expect, test } from 'vitest'
import { type CompareOptions, compare, compareSync, type FsError, mirror, mirrorSync } from 'watchpoint'
import { churn, rsyncWouldDo } from './support/churn.js'
import { needsMounts, withMounts } from './support/mounts.js'
import { cli, giveToNobody, inNode, needs, node } from './support/processes.js'
import { random, seeds } from './support/random.js'
import { tree } from './support/tree.js'

type Tree = ReturnType<typeof tree>
const differences = async (t: Tree, options: CompareOptions = {}): Promise<string[]> =>
  (await compare(t.at('S'), t.at('D'), options)).map(
    ({ kind, path, isDirectory }) => `${kind} ${path}${isDirectory ? '/' : ''}`,
  )

describe('compare', () => {
  test('lists each difference, sorted by path', async (context) => {
    needs(context, 'Unix')
    const t = tree({ 'S/new/f': '', 'S/type/f': '', 'S/link': '-> a', 'S/same': '-> a', 'S/size': '1', 'S/both/': '' })
    t.add({ 'D/old': '', 'D/type': '', 'D/link': '-> b', 'D/same': '-> a', 'D/size': '12', 'D/both/': '' })
    expect(await differences(t)).toEqual([
      'different link',
      'onlyInA new/',
      'onlyInA new/f',
      'onlyInB old',
      'different size',
      'different type/',
      'onlyInA type/f',
    ])
    expect(compareSync(t.at('S'), t.at('D'), { include: 'old' })).toStrictEqual([
      { kind: 'onlyInB', path: 'old', isDirectory: false },
    ])
    await expect(compare(t.at('S'), t.at('nothing'))).rejects.toMatchObject({ code: 'ENOENT' })
    await expect(compare(t.at('S/size'), t.at('D'))).rejects.toMatchObject({ code: 'ENOTDIR' })
  })

  test('goes by times or by bytes, and whole seconds on a fine clock are not rounded ones', async () => {
    const t = tree({ 'S/bytes': 'a', 'D/bytes': 'b', 'S/time': 'a', 'D/time': 'a' })
    for (const name of ['S/bytes', 'D/bytes', 'S/time']) fs.utimesSync(t.at(name), 1000, 1000)
    fs.utimesSync(t.at('D/time'), 1000, 1000.5)
    expect([await differences(t), await differences(t, { by: 'content' })]).toEqual([
      ['different time'],
      ['different bytes'],
    ])
  })

  test('follows the links of both sides if it is asked to', async (context) => {
    needs(context, 'Unix')
    const t = tree({ 'one/f': '1', 'two/f': '22', 'S/link': '-> ../one', 'D/link': '-> ../two' })
    expect(await differences(t, { followSymlinks: true })).toEqual(['different link/f'])
  })
})

test('a mirror says what it does, a dry run says the same, and a second has nothing to do', async () => {
  const t = tree({ 'S/d/new': 'new', 'S/changed': 'longer', 'D/changed': 'old', 'D/gone/f': '' })
  const result = {
    copied: ['changed', 'd', 'd/new'],
    deleted: ['gone', 'gone/f'],
    failed: [],
    skipped: [],
    unchanged: 0,
    bytes: 9,
  }
  const before = t.list()
  expect(mirrorSync(t.at('S'), t.at('D'), { delete: true, dryRun: true })).toStrictEqual(result)
  expect(t.list()).toEqual(before)
  expect(await mirror(t.at('S'), t.at('D'), { delete: true, verify: true })).toStrictEqual(result)
  t.write('D/extra')
  expect(await mirror(t.at('S'), t.at('D'))).toStrictEqual({
    ...result,
    copied: [],
    deleted: [],
    unchanged: 3,
    bytes: 0,
  })
  expect(await differences(t)).toEqual(['onlyInB extra'])
})

test.for(seeds(12))('after a mirror rsync has nothing to do: seed %i', async (seed, context) => {
  needs(context, 'rsync')
  const [t, dice] = [tree({ 'S/anchor': '' }), random(seed)]
  for (let round = 0; round < 6; round++) {
    for (let count = 0; count < 25; count++) churn(dice, t.at('S'))
    const options = { delete: true, by: dice.pick(['metadata', 'content'] as const) }
    const planned = await mirror(t.at('S'), t.at('new/D'), { ...options, dryRun: true })
    expect(await mirror(t.at('S'), t.at('new/D'), options)).toEqual({ ...planned, failed: [] })
    expect([rsyncWouldDo(t.at('S'), t.at('new/D')), await compare(t.at('S'), t.at('new/D'))]).toEqual(['', []])
    expect(await mirror(t.at('S'), t.at('new/D'), options)).toMatchObject({ copied: [], deleted: [] })
  }
})

test("a new mode is set in place, but never through an older backup's hard link", async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'S/own': 'x', 'S/shared': 'x' })
  await mirror(t.at('S'), t.at('D'))
  t.hardLink('D/shared', 'backup')
  const [inode, mode] = [t.stat('D/own').ino, t.stat('backup').mode]
  for (const name of ['S/own', 'S/shared']) fs.chmodSync(t.at(name), 0o700)
  expect(await mirror(t.at('S'), t.at('D'))).toMatchObject({ copied: ['own', 'shared'], bytes: 1 })
  expect([t.stat('D/own').ino, t.stat('D/shared').mode & 0o777, t.stat('backup').mode]).toEqual([inode, 0o700, mode])
})

test('without delete, a directory with contents is not replaced', async () => {
  const t = tree({ 'S/full': '', 'S/empty': '', 'S/file/f': '', 'D/full/f': 'precious', 'D/empty/': '', 'D/file': '' })
  const result = await mirror(t.at('S'), t.at('D'), { onError() {} })
  expect([result.failed, result.copied, t.read('D/full/f')]).toEqual([
    ['full'],
    ['empty', 'file', 'file/f'],
    'precious',
  ])
})

describe('delete', () => {
  test.for<[string, (t: Tree) => CompareOptions]>([
    ['a glob', () => ({ ignore: '*.log' })],
    ['a glob from cwd', (t) => ({ cwd: t.root, ignore: 'S/**/*.log' })],
    ["a glob for the destination's path", (t) => ({ cwd: t.root, ignore: 'D/**/*.log' })],
    ['a RegExp', () => ({ ignore: /\/S\/.*\.log$/ })],
    ['a function', () => ({ ignore: ({ name }) => name.endsWith('.log') })],
    ['include', (t) => ({ cwd: t.root, include: 'S/**/*.txt' })],
    ["the source's .gitignore", () => ({ gitignore: true })],
  ])('spares what %s hides', async ([, options]) => {
    const t = tree({
      'S/.gitignore': '*.log',
      'S/a.txt': '',
      'D/x.log': '',
      'D/old/y.log': '',
      'D/old/b.txt': '',
      'D/gone/c.txt': '',
    })
    const { deleted } = await mirror(t.at('S'), t.at('D'), { ...options(t), delete: true })
    expect([deleted, await differences(t, options(t))]).toEqual([['gone', 'gone/c.txt', 'old/b.txt'], []])
    expect(['D/x.log', 'D/old/y.log'].map(t.exists)).toEqual([true, true])
  })

  test('refuses a source that is missing or empty', async () => {
    const t = tree({ 'S/': '', 'D/f': '' })
    await expect(mirror(t.at('nothing'), t.at('D'), { delete: true, allowEmpty: true })).rejects.toMatchObject({
      code: 'ENOENT',
    })
    await expect(mirror(t.at('S'), t.at('D'), { delete: true })).rejects.toThrow('allowEmpty')
    expect(t.exists('D/f')).toBe(true)
    expect((await mirror(t.at('S'), t.at('D'), { delete: true, allowEmpty: true })).deleted).toEqual(['f'])
  })

  test('spares what could not be read, and gets through read-only directories', async (context) => {
    needs(context, 'Unix')
    const t = tree({
      'S/shut/': '',
      'S/ro/new': '',
      'S/type': 'file',
      'D/shut/f': '',
      'D/ro/old/f': '',
      'D/type/f': '',
    })
    giveToNobody(t)
    for (const name of ['S/ro', 'D/ro/old', 'D/ro', 'D/type']) fs.chmodSync(t.at(name), 0o555)
    fs.chmodSync(t.at('S/shut'), 0)
    const result = await inNode(
      ({ wp, root, becomeNobody }) => {
        becomeNobody()
        return wp.mirror(`${root}/S`, `${root}/D`, { delete: true, onError() {} })
      },
      { root: t.root },
    )
    expect([result.failed, t.list('D')]).toEqual([['shut'], ['D/ro', 'D/ro/new', 'D/shut', 'D/shut/f', 'D/type']])
    expect([t.stat('D/ro').mode & 0o777, t.stat('D/type').mode]).toEqual([0o555, t.stat('S/type').mode])
  })

  test('follows no link in the destination', async (context) => {
    needs(context, 'Unix')
    const t = tree({ 'S/d/new': '', 'D/d': '-> ../V', 'D/extra': '-> ../V', 'V/f': '', link: '-> D' })
    await mirror(t.at('S'), t.at('link'), { delete: true, followSymlinks: true })
    expect([t.list('V'), t.list('D'), t.stat('link').isSymbolicLink()]).toEqual([['V/f'], ['D/d', 'D/d/new'], true])
  })
})

test.for([
  ['S', 'S'],
  ['S', 'S/new/D'],
  ['S/d', 'S'],
  ['S', 'link/D'],
  ['link/d', 'S'],
] as const)('a mirror of %s to %s is refused', async ([source, destination], context) => {
  needs(context, 'Unix')
  const t = tree({ 'S/d/f': '', link: '-> S' })
  await expect(mirror(t.at(source), t.at(destination), { delete: true })).rejects.toMatchObject({ code: 'EINVAL' })
  expect(t.list()).toEqual(['S', 'S/d', 'S/d/f', 'link'])
})

test('trees that overlap through a mount are refused', async (context) => {
  needsMounts(context, 'bindfs')
  const t = tree({ 'disk/d/f': 'x', 'disk/g': 'y', 'view/': '', 'D/mount/': '' })
  const pairs = ['view disk', 'view/d disk', 'disk/d view', 'disk view/new', 'disk D']
  const script = pairs.map((pair) => `status watchpoint mirror --delete ${pair}`).join('\n')
  const output = await withMounts(t.root, `bindfs disk view; bindfs disk/d D/mount; ${script}`)
  expect([output.match(/inside the other/g)?.length, t.list('disk')]).toEqual([
    pairs.length,
    ['disk/d', 'disk/d/f', 'disk/g'],
  ])
})

test('on a disk with coarse times and folded case', async (context) => {
  needsMounts(context, 'exfat')
  const t = tree({ 'S/Docs/Notes': 'one', 'S/same-size': 'old' })
  const output = await withMounts(
    t.root,
    `disk exfat usb; run() { watchpoint mirror S usb/D --delete --json "$@" 2>/dev/null || true; }
    run; echo -n new >S/same-size; run; run --dry-run; watchpoint compare S usb/D
    mv S/Docs/Notes S/Docs/NOTES; mv S/Docs S/docs; run
    mkdir S/DOCS; echo two >S/docs/notes; run; cd usb/D; grep -r . . | sort`,
  )
  const lines = output.split('\n')
  expect(lines.slice(0, 5).map((line) => JSON.parse(line))).toMatchObject([
    { copied: ['Docs', 'Docs/Notes', 'same-size'] },
    { copied: ['same-size'] },
    { copied: [], unchanged: 3 },
    { copied: [], deleted: [] },
    { copied: [], deleted: [], failed: ['DOCS', 'docs/notes'] },
  ])
  expect(lines.slice(5)).toEqual(['./docs/NOTES:one', './same-size:new', ''])
})

test('a kill leaves whole files, and the next mirror finishes and tidies up', async (context) => {
  needs(context, 'strace', 'rsync')
  const t = tree({ 'S/d/a': 'new a', 'S/d/b': 'new b', 'D/d/a': 'old', 'D/d/b': 'old', 'S/e/c': '' })
  const via = ['strace', '-fo', '/dev/null', '-e', 'inject=rename,renameat,renameat2:signal=KILL:when=2']
  const killed = node(
    ({ wp, root }) => wp.mirror(`${root}/S`, `${root}/D`, { concurrency: 1 }),
    { root: t.root },
    { via },
  )
  expect([(await killed.ended).signal, t.read('D/d/a'), t.read('D/d/b')]).toEqual(['SIGKILL', 'new a', 'old'])
  await mirror(t.at('S'), t.at('D'), { onError: (error: FsError) => expect.unreachable(error.message) })
  expect(rsyncWouldDo(t.at('S'), t.at('D'))).toBe('')
})

test('the commands', async () => {
  const t = tree({ 'S/f': '12', 'D/old': '', 'empty/': '' })
  const run = (...args: string[]): Promise<unknown> => cli(args, { cwd: t.root }).ended
  expect(await run('compare', 'S', 'D')).toMatchObject({ code: 1, stdout: 'only in a  f\nonly in b  old\n' })
  expect(await run('mirror', 'S', 'D', '--delete', '--dry-run')).toMatchObject({
    stdout: expect.stringMatching(/^would delete old\nwould copy +f\n/),
  })
  expect(await run('mirror', 'S', 'D', '--delete')).toMatchObject({
    code: 0,
    stdout: 'copied 1 entry (2 B); deleted 1; 0 unchanged\n',
  })
  expect(await run('compare', 'S', 'D', '--by', 'content', '--json')).toMatchObject({ code: 0, stdout: '' })
  expect(await run('mirror', 'empty', 'D', '--delete')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('--allow-empty'),
  })
})
