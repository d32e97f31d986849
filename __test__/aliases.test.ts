// Two paths that are one file, although their device or inode numbers differ.

import { describe, expect, test } from 'vitest'
import { type FileSystem, needsMounts, withMounts } from './support/mounts.js'
import { tree } from './support/tree.js'

/** Each script mounts something, after which the link `view` shows what is in the link `disk`. */
const VIEWS: [string, FileSystem, string][] = [
  ['bindfs', 'bindfs', 'mkdir view; bindfs disk view'],
  ['bindfs without ctimes', 'bindfs', 'mkdir view; bindfs --ctime-from-mtime disk view'],
  ['mergerfs', 'mergerfs', 'mkdir view other; mergerfs -o category.create=ff "$PWD/other:$PWD/disk" view'],
  ['two views of one disk', 'bindfs', 'mv disk real; mkdir disk view; bindfs real disk; bindfs real view'],
  ["an overlay's upper layer", 'overlay', 'mv disk upper; overlay; ln -s upper disk; ln -s merged view'],
  ["an overlay's lower layer", 'overlay', 'mv disk lower; overlay; ln -s lower disk; ln -s merged view'],
]

describe.for(VIEWS)('through %s', ([, fileSystem, mount]) => {
  test('nothing is moved or copied onto itself, or into itself', async (context) => {
    needsMounts(context, fileSystem)
    const t = tree({ 'disk/d/a': 'A', 'disk/d/sub/b': 'B', 'disk/d/d/a': 'inner' })
    const attempts = [
      'move view/d disk/d',
      'move disk/d view/d',
      'move view/d/a disk/d/a',
      'move disk/d/a view/d/a',
      'copy view/d/a disk/d/a',
      'move view/d disk/d/sub/new',
      'copy disk/d view/d/sub/new',
    ]
    const script = attempts.map((attempt) => `status watchpoint ${attempt} -T --if-exists overwrite`).join('\n')
    const output = await withMounts(t.root, `${mount}; ${script}; cd disk; grep -r . . | sort; find | wc -l`)
    expect(output.match(/exit \d+/g)).toEqual(attempts.map(() => 'exit 1'))
    expect(output.match(/same file|into itself/g)).toHaveLength(attempts.length)
    expect(output).toMatch(/\n\.\/d\/a:A\n\.\/d\/d\/a:inner\n\.\/d\/sub\/b:B\n7\n$/)
  })

  test('a move to another name still works, also over an equal copy', async (context) => {
    needsMounts(context, fileSystem)
    const t = tree({ 'disk/d/a': 'A', 'disk/d/b': 'B' })
    const script = `cp -a disk/d copy; ${mount}; watchpoint move -T view/d copy --if-exists overwrite; ls view; cat copy/*`
    expect(await withMounts(t.root, script)).toBe('moved 2 files, 1 directory, 2 B\nAB')
  })

  test('a file is not its own duplicate, and real copies are found', async (context) => {
    needsMounts(context, fileSystem)
    const t = tree({ 'disk/alone': 'only once', 'disk/x/f': 'copy', 'disk/y/f': 'copy', 'disk/y/g': 'copy' })
    const script = `touch -d 2020-01-01 disk/*/*; cp -a disk/x elsewhere; ${mount}
      for roots in 'disk view' 'view' 'view/x elsewhere'; do watchpoint dupes --json $roots; done`
    const lines = (await withMounts(t.root, script)).trim().split('\n')
    expect(lines.map((line) => JSON.parse(line).paths)).toEqual([
      ['disk/x/f', 'disk/y/f', 'disk/y/g'],
      ['view/x/f', 'view/y/f', 'view/y/g'],
      ['elsewhere/f', 'view/x/f'],
    ])
  })
})

test('a pool would remove a moved file from the layer that it was moved to, so that is refused', async (context) => {
  needsMounts(context, 'mergerfs')
  const t = tree({ 'one/d/f': 'first', 'one/g': 'shown', 'two/g': 'hidden one', 'pool/': '' })
  const output = await withMounts(
    t.root,
    `mergerfs "$PWD/one:$PWD/two" pool
    for name in d d/f g; do status watchpoint move -T pool/$name two/$name --if-exists overwrite; done
    cat one/d/f one/g`,
  )
  expect([output.match(/exit \d+/g), output.endsWith('firstshown')]).toEqual([['exit 1', 'exit 1', 'exit 1'], true])
})

test.for(['bindfs', 'mount --bind'])('a view of a subdirectory, by %s, is still inside it', async (mount, context) => {
  needsMounts(context, 'bindfs')
  const t = tree({ 'disk/x': 'outer', 'disk/sub/x': 'inner', 'disk/sub/sub/x': 'innermost', 'view/': '' })
  const output = await withMounts(
    t.root,
    `${mount} disk/sub view
    for pair in 'disk view' 'disk view/new'; do status watchpoint move -T $pair --if-exists overwrite; done
    for pair in 'view disk' 'disk view/new'; do status watchpoint mirror --delete $pair; done`,
  )
  expect(output.match(/exit \d+/g)).toEqual(['exit 1', 'exit 1', 'exit 1', 'exit 1'])
  expect(['disk/x', 'disk/sub/x', 'disk/sub/sub/x'].map(t.read)).toEqual(['outer', 'inner', 'innermost'])
})

test('a link does not replace its target through a view', async (context) => {
  needsMounts(context, 'bindfs')
  const t = tree({ 'disk/f': 'precious', 'S/f': '-> ../view/f', 'view/': '' })
  await withMounts(t.root, 'bindfs disk view; status watchpoint copy -T S disk --if-exists overwrite')
  expect(t.read('disk/f')).toBe('precious')
})

test('what cannot be told apart is reported, and is in no group', async (context) => {
  needsMounts(context, 'mergerfs')
  const t = tree({ 'disk/f': 'film', 'pool/': '' })
  const script = 'mount --bind -o ro disk disk; mergerfs "$PWD/disk" pool; status watchpoint dupes disk pool'
  expect(await withMounts(t.root, script)).toMatch(/'pool\/f': it may be 'disk\/f' itself.*\nno duplicates\nexit 1/)
})

test('a probe leaves no name behind, and no new mtime', async (context) => {
  needsMounts(context, 'mergerfs')
  const t = tree({ 'disk/f': 'film', 'pool/': '' })
  const before = t.stat('disk').mtimeMs
  expect(await withMounts(t.root, 'mergerfs "$PWD/disk" pool; watchpoint dupes disk pool')).toBe('no duplicates\n')
  expect([t.list('disk'), t.stat('disk').mtimeMs]).toEqual([['disk/f'], before])
})

describe('on a disk that ignores case', () => {
  test.for(['error', 'skip', 'overwrite'])('twins are an error that names both, with %s', async (policy, context) => {
    needsMounts(context, 'exfat')
    const t = tree({ 'S/Docs/Ä': '1', 'S/Docs/own': '2', 'S/docs/ä': '3', 'S/docs/other': '4' })
    const script = `disk exfat usb; status watchpoint move S usb/S --if-exists ${policy}; grep -r . S usb | sort`
    const output = await withMounts(t.root, script)
    expect(output).toMatch(/'S\/docs\/ä'.*'S\/Docs\/Ä'.*EEXIST.*\n.*1 failed\nexit 1\n/)
    expect(output).toContain('S/docs/ä:3\nusb/S/Docs/other:4\nusb/S/Docs/own:2\nusb/S/Docs/Ä:1\n')
  })

  test('twins do not both overwrite one file, by copy or by rename', async (context) => {
    needsMounts(context, 'exfat')
    const t = tree({ 'S/Notes': 'one', 'S/notes': 'two' })
    const output = await withMounts(
      t.root,
      `disk exfat usb; mkdir usb/S usb/a usb/b; echo old >usb/S/NOTES; echo 3 >usb/a/X; echo 4 >usb/b/x
      status watchpoint move -T S usb/S --if-exists overwrite
      status watchpoint move usb/a/X usb/b/x usb/c --if-exists overwrite
      cat S/* usb/S/* usb/b/x usb/c/X`,
    )
    expect([output.match(/exit \d+/g), output.endsWith('twoone4\n3\n')]).toEqual([['exit 1', 'exit 1'], true])
  })

  test('two spellings are one file, and a move may change the spelling', async (context) => {
    needsMounts(context, 'exfat')
    const output = await withMounts(
      tree().root,
      `disk exfat usb; cd usb; mkdir d e; echo film | tee d/f >e/f
      watchpoint dupes d D; watchpoint dupes d D e | tail -1
      status watchpoint move d/f D/F --if-exists overwrite | tail -1
      watchpoint move d/f d/F >/dev/null; ls d; cat d/F`,
    )
    expect(output).toMatch(/^no duplicates\n1 group, 5 B wasted in total\n.*same file.*\nexit 1\nF\nfilm\n$/)
  })
})

test.for(['xfs', 'btrfs'] as const)('on %s, only blocks that are not shared are waste', async (type, context) => {
  needsMounts(context, type)
  const output = await withMounts(
    tree().root,
    `disk ${type} x; cd x; head -c 1M /dev/urandom >a; sync a; waste() { watchpoint dupes --json | grep -oE '[0-9]+}'; }
    cp --reflink=always a b; waste
    cp --reflink=never a c; sync c; cp --reflink=always c d; waste
    dd if=a of=b bs=512K count=1 conv=notrunc,fsync status=none; waste`,
  )
  expect(output).toBe(`0}\n${2 ** 20}}\n${1.5 * 2 ** 20}}\n`)
})
