import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import * as fs from 'node:fs'
import { createServer } from 'node:net'
import { describe, expect, onTestFinished, test } from 'vitest'
import { CopyError, copy, copySync, move, moveSync } from 'watchpoint'
import { cli, giveToNobody, inNode, MOUNTS, needs, node } from './support/processes.js'
import { files, tree } from './support/tree.js'

const sh = (cwd, script) => execFileSync('bash', ['-ec', script], { cwd, encoding: 'latin1' })
/** Everything that a copy must keep, as find and sha256sum see it. */
const describeTree = (root) =>
  sh(root, `find . -printf '%p %y %m %U:%G %T@ %l\\n' -type f -printf '%p %n %s\\n' -exec sha256sum {} + | sort`)

function richTree() {
  const t = tree({
    'S/.hidden': 'h',
    'S/empty/': '',
    'S/a/b/data': randomBytes(700_000),
    'S/a/zero': '',
    'S/a/link': '-> ../.hidden',
    'S/dangling': '-> no/where',
    'S/odd\n\udcff -*': 'o',
    'S/sealed/f': 'f',
  })
  sh(
    t.at('S'),
    `ln a/b/data twin; mkfifo pipe; [ $EUID != 0 ] || chown -h 12:34 a/link a/zero a
    chmod 4751 a/zero; chmod 400 .hidden; chmod 555 sealed; touch -hd '2001-02-03 04:05:06.123456789' dangling twin a`,
  )
  return t
}

function otherDevice(context, entries = {}) {
  needs(context, 'a second device')
  return tree(entries, '/dev/shm')
}

describe.for([
  ['copy', copy, false],
  ['copySync with verify', (from, to) => copySync(from, to, { verify: true }), false],
  ['move', move, true],
  ['moveSync', moveSync, true],
])('%s keeps everything', ([, transfer, isMove]) => {
  test.for(['on one device', 'across devices'])('%s', async (where, context) => {
    needs(context, 'Linux')
    const [t, to] = [richTree(), where === 'across devices' ? otherDevice(context) : tree()]
    const before = describeTree(t.at('S'))
    expect(await transfer(t.at('S'), to.at('new/D'))).toStrictEqual({
      files: 9,
      directories: 5,
      bytes: 700_003,
      skipped: [],
    })
    expect(describeTree(to.at('new/D'))).toBe(before)
    expect(isMove ? t.list() : describeTree(t.at('S'))).toEqual(isMove ? [] : before)
  })
})

test('holes stay holes, and extended attributes arrive', async (context) => {
  needs(context, 'setfattr')
  const t = tree()
  sh(t.root, 'mkdir S; truncate -s 30M S/f; echo x >>S/f; truncate -s 80M S/f; setfattr -n user.note -v kept S/f S')
  for (const to of [tree(), otherDevice(context)]) {
    await copy(t.at('S'), to.at('D'))
    expect(to.stat('D/f').blocks).toBeLessThan(10_000)
    expect(sh(to.root, `cmp D/f ${t.at('S/f')}; getfattr --only-values -n user.note D/f D`)).toBe('keptkept')
  }
})

test('a file is copied to its end, whatever size it claims', async (context) => {
  needs(context, 'Linux')
  const t = tree()
  await copy('/proc/version', t.at('version'))
  expect(t.read('version')).toBe(fs.readFileSync('/proc/version', 'utf8'))
})

test('without preserveMetadata times are new, and a program is still one', async (context) => {
  needs(context, 'Unix')
  const t = tree({ f: '' })
  sh(t.root, 'chmod 700 f; touch -t 200101010000 f')
  await copy(t.at('f'), t.at('g'), { preserveMetadata: false })
  expect([t.stat('g').mode & 0o777, t.stat('g').mtime.getFullYear() > 2001]).toEqual([0o700, true])
})

test('filters choose what is copied, and an array of sources goes into the destination', async () => {
  const t = tree({ 'S/a/b/x.ts': '', 'S/a/y.js': '', 'S/c/z.js': '', 'S/skip/x.ts': '', f: '' })
  await copy([t.at('S'), t.at('f')], t.at('D'), { include: '*.ts', ignore: 'skip' })
  expect(t.list('D')).toEqual(['D/S', 'D/S/a', 'D/S/a/b', 'D/S/a/b/x.ts', 'D/f'])
  await expect(move(t.at('S'), t.at('E'), { ignore: 'skip' })).rejects.toThrow("unknown option 'ignore'")
})

describe.for([
  ['copy', copy],
  ['move', move],
])('%s', ([verb, transfer]) => {
  test.for([
    ['a file onto itself', 'S/f', 'S/f', 'EINVAL'],
    ['a file onto its hard link', 'S/f', 'twin', 'EINVAL'],
    ['a file onto a link to it', 'S/f', 'to-f', 'EINVAL'],
    ['a link onto its target', 'to-f', 'S/f', 'EINVAL'],
    ['a file into its own directory, through a link', ['S/f'], 'to-S', 'EINVAL'],
    ['a directory into itself', 'S', 'S/new/inner', 'EINVAL'],
    ['a directory into itself, through a link', 'S', 'to-S/inner', 'EINVAL'],
    ['a directory over its parent, where it would meet itself', 'S/d', 'S', 'EINVAL'],
    ['two sources with one name', ['S/f', 'O/f'], 'D', 'EINVAL'],
    ['a file over a directory', 'O/f', 'S', 'EISDIR'],
    ['a directory over a file', 'S', 'O/f', 'ENOTDIR'],
    ['a missing source', ['O', 'nothing'], 'D', 'ENOENT'],
  ])('refuses %s before anything is written', async ([, from, to, code], context) => {
    needs(context, 'Linux')
    const t = tree({ 'S/f': 's', 'S/d/d/x': '', 'O/f': 'o', 'to-f': '-> S/f', 'to-S': '-> S' })
    t.hardLink('S/f', 'twin')
    const before = describeTree(t.root)
    const attempt = transfer(Array.isArray(from) ? from.map(t.at) : t.at(from), t.at(to), { ifExists: 'overwrite' })
    await expect(attempt).rejects.toMatchObject({ name: 'CopyError', code })
    expect(describeTree(t.root)).toBe(before)
  })

  test('merges directories, and ifExists decides about files', async () => {
    const start = () => tree({ 'S/a': 'new', 'S/d/both': 'new', 'D/d/both': 'old', 'D/d/own': 'old' })
    let t = start()
    await expect(transfer(t.at('S'), t.at('D'))).rejects.toMatchObject({ code: 'EEXIST', path: t.at('D/d/both') })
    expect(t.exists('D/a')).toBe(false)
    expect(await transfer(t.at('S'), t.at('D'), { ifExists: 'skip' })).toMatchObject({
      files: 1,
      skipped: [t.at('S/d/both')],
    })
    expect(['D/a', 'D/d/both', 'S/d/both'].map(t.read)).toEqual(['new', 'old', 'new'])
    t = start()
    await transfer(t.at('S'), t.at('D'), { ifExists: 'overwrite' })
    expect([t.read('D/d/both'), t.list('D'), t.exists('S')]).toEqual([
      'new',
      ['D/a', 'D/d', 'D/d/both', 'D/d/own'],
      verb === 'copy',
    ])
  })

  test.for(['error', 'skip', 'overwrite'])(
    'writes nothing through a link in the destination, with %s',
    async (ifExists, context) => {
      needs(context, 'Unix')
      const t = tree({ 'S/f': 'new', 'S/d/x': 'new', 'V/f': 'safe', 'D/f': '-> ../V/f', 'D/d': '-> ../V' })
      await transfer(t.at('S'), t.at('D'), { ifExists }).catch((error) =>
        expect([ifExists, error.code]).toEqual(['error', 'EEXIST']),
      )
      expect([t.list('V'), t.read('V/f')]).toEqual([['V/f'], 'safe'])
      expect(['D/f', 'D/d'].map((name) => t.stat(name).isSymbolicLink())).toEqual([
        ifExists !== 'overwrite',
        ifExists !== 'overwrite',
      ])
    },
  )

  test('leaves a socket where it is, and says so', async (context) => {
    const [t, to] = [tree({ 'S/f': '' }), otherDevice(context)]
    const server = createServer().listen(t.at('S/socket'))
    onTestFinished(() => void server.close())
    await expect.poll(() => t.exists('S/socket')).toBe(true)
    expect((await transfer(t.at('S'), to.at('D'))).skipped).toEqual([t.at('S/socket')])
    expect([t.exists('S/socket'), to.list('D')]).toEqual([true, ['D/f']])
  })

  test('on a full disk leaves no partial file, the old one whole, and the source intact', async (context) => {
    needs(context, 'user namespaces')
    const t = tree({ 'S/big': randomBytes(2 << 20), 'S/a': 'small', 'full/': '' })
    const result = await inNode(
      async ({ wp, fs, sh, root, verb }) => {
        sh('cd "$1"; mount -t tmpfs -o size=1m none full; echo old >full/big', root)
        const error = await wp[verb](`${root}/S`, `${root}/full`, { ifExists: 'overwrite', concurrency: 1 }).catch(
          (error) => error,
        )
        return [error.code, fs.readdirSync(`${root}/full`).sort(), fs.readFileSync(`${root}/full/big`, 'utf8')]
      },
      { root: t.root, verb },
      { via: MOUNTS },
    )
    expect([result, t.list('S')]).toEqual([
      ['ENOSPC', ['a', 'big'], 'old\n'],
      ['S/a', 'S/big'],
    ])
  })

  test('as a user who is not root handles read-only trees, and rejects unreadable ones', async (context) => {
    const [t, to] = [tree({ 'S/sealed/f': 'f', 'U/open': '', 'U/shut/f': '' }), otherDevice(context)]
    for (const each of [t, to]) giveToNobody(each)
    sh(t.root, '[ $EUID != 0 ] || chown 0:0 S/sealed/f; chmod 4555 S/sealed/f; chmod 555 S/sealed; chmod 0 U/shut')
    const code = await inNode(
      async ({ wp, from, to, verb, becomeNobody }) => {
        becomeNobody()
        await wp[verb](`${from}/S`, `${to}/S`)
        return wp[verb](`${from}/U`, `${to}/U`).catch((error) => error.code)
      },
      { from: t.root, to: to.root, verb },
    )
    expect([code, to.list(), to.stat('S/sealed').mode & 0o7777, t.exists('S')]).toEqual([
      'EACCES',
      ['S', 'S/sealed', 'S/sealed/f'],
      0o555,
      verb === 'copy',
    ])
    expect(to.stat('S/sealed/f').mode & 0o7777).toBe(process.getuid() === 0 ? 0o555 : 0o4555)
  })
})

describe('in the middle of a long run', () => {
  const SIZE = 600 << 20
  /** With one thread `a` and `a2` are finished, and `z` not begun, while `big` is under way. */
  function slowTree() {
    const t = tree({ 'S/a': 'a', 'S/a2': 'a', 'S/big': Buffer.alloc(SIZE, 1), 'S/z': 'z' })
    t.hardLink('S/a', 'S/z-twin')
    return t
  }
  function midway(act) {
    let hasActed = false
    function onProgress({ bytesDone, filesDone }) {
      if (hasActed || bytesDone < 100 || filesDone > 3) return
      hasActed = true
      act()
    }
    return { concurrency: 1, verify: true, onProgress }
  }

  test('an abort tidies up, and progress had true totals', async (context) => {
    const [t, to, controller, reports] = [slowTree(), otherDevice(context), new AbortController(), []]
    const options = midway(() => controller.abort())
    const onProgress = (progress) => reports.push(progress) && options.onProgress(progress)
    await expect(
      move(t.at('S'), to.at('D'), { ...options, onProgress, signal: controller.signal }),
    ).rejects.toMatchObject({ name: 'AbortError' })
    expect([to.list('D'), t.list('S').length]).toEqual([['D/a', 'D/a2', 'D/z-twin'], 5])
    expect(reports).toMatchObject(reports.map(() => ({ stage: 'move', filesTotal: 5, bytesTotal: SIZE + 3 })))
  })

  test("a kill leaves nothing partial, and 'skip' completes the copy", async (context) => {
    const [t, to] = [slowTree(), otherDevice(context)]
    const killed = node(
      ({ wp, from, to }) =>
        wp.copy(from, to, {
          concurrency: 1,
          verify: true,
          onProgress: ({ bytesDone }) => bytesDone > 100 && process.kill(process.pid, 'SIGKILL'),
        }),
      { from: t.at('S'), to: to.at('D') },
    )
    expect([(await killed.ended).signal, to.list('D')]).toEqual(['SIGKILL', ['D/a', 'D/a2', 'D/z-twin']])
    to.remove('D/a')
    await copy(t.at('S'), to.at('D'), { ifExists: 'skip' })
    const withoutDigests = (root) => sh(root, `find . -printf '%p %y %m %T@\\n' -type f -printf '%p %n %s\\n' | sort`)
    expect(withoutDigests(to.at('D'))).toBe(withoutDigests(t.at('S')))
  })

  test("a kill leaves a move's source intact, and the file that it was overwriting whole", async (context) => {
    const [t, to] = [slowTree(), otherDevice(context)]
    to.write('D/big', 'old')
    const killed = node(
      ({ wp, from, to }) =>
        wp.move(from, to, {
          concurrency: 1,
          verify: true,
          ifExists: 'overwrite',
          onProgress: ({ bytesDone }) => bytesDone > 100 && process.kill(process.pid, 'SIGKILL'),
        }),
      { from: t.at('S'), to: to.at('D') },
    )
    expect([(await killed.ended).signal, to.list('D')]).toEqual(['SIGKILL', ['D/a', 'D/a2', 'D/big', 'D/z-twin']])
    expect([to.stat('D/big').size, t.list('S').length, t.stat('S/big').size]).toEqual([3, 5, SIZE])
  })

  test('what appears at the destination is not replaced', async (context) => {
    const [t, to] = [slowTree(), otherDevice(context)]
    await expect(
      copy(
        t.at('S'),
        to.at('D'),
        midway(() => to.write('D/z', 'theirs')),
      ),
    ).rejects.toMatchObject({ code: 'EEXIST' })
    expect(to.read('D/z')).toBe('theirs')
  })

  test('what appears or changes in the source of a move is not deleted', async (context) => {
    const [t, to] = [slowTree(), otherDevice(context)]
    const result = await move(
      t.at('S'),
      to.at('D'),
      midway(() => t.add({ 'S/a2': 'b', 'S/new': '' })),
    )
    expect([result.skipped.map(t.name), t.list('S'), t.read('S/a2')]).toEqual([
      ['S/a2', 'S/new'],
      ['S/a2', 'S/new'],
      'b',
    ])
  })

  test('a file that changes while it is read gets no name', async (context) => {
    const [t, to] = [slowTree(), otherDevice(context)]
    await expect(
      move(
        t.at('S'),
        to.at('D'),
        midway(() => t.append('S/big')),
      ),
    ).rejects.toBeInstanceOf(CopyError)
    expect([to.exists('D/big'), t.list('S').length]).toEqual([false, 5])
  })
})

test('a move leaves a source that is open for writing', async (context) => {
  const [t, to] = [tree({ log: '' }), otherDevice(context)]
  const writer = fs.openSync(t.at('log'), 'a')
  expect((await move(t.at('log'), to.at('log')).finally(() => fs.closeSync(writer))).skipped).toEqual([t.at('log')])
})

test('a move flushes the copies before it removes a source', async (context) => {
  needs(context, 'strace')
  const [t, to] = [tree(files(3, (index) => `S/${index}`)), otherDevice(context)]
  await inNode(
    ({ wp, from, to }) => wp.move(from, to),
    { from: t.at('S'), to: to.at('D') },
    { via: ['strace', '-fo', t.at('trace'), '-e', 'trace=syncfs,unlink,unlinkat'] },
  )
  expect(t.read('trace').match(/(syncfs|unlink)(?=(at)?\()/g)).toEqual(['syncfs', 'unlink', 'unlink', 'unlink'])
})

test('a file system without nameless files gets temporary names, and keeps none', async (context) => {
  needs(context, 'root and bindfs')
  const t = richTree().add({ 'fuse/': '', 'behind/S/a/zero': 'old' })
  const before = describeTree(t.at('S')).replace(/\.\d{10} /g, ' ')
  await inNode(
    async ({ wp, sh, root }) => {
      sh('bindfs "$1/behind" "$1/fuse"', root)
      await wp
        .move([`${root}/S`], `${root}/fuse`, { ifExists: 'overwrite' })
        .finally(() => sh('umount -l "$1/fuse"', root))
    },
    { root: t.root },
    { via: ['unshare', '-m'] },
  )
  expect([describeTree(t.at('behind/S')).replace(/\.\d{10} /g, ' '), t.exists('S')]).toEqual([before, false])
})

test("the commands have cp's habit for a destination that is a directory", async () => {
  const t = tree({ 'S/f': '12', 'D/': '' })
  const run = (...args) => cli(args, { cwd: t.root }).ended
  expect(await run('copy', 'S', 'D')).toMatchObject({
    code: 0,
    stdout: 'copied 1 file, 1 directory, 2 B\n',
    stderr: '',
  })
  expect(await run('copy', 'S', 'D')).toMatchObject({ code: 1, stderr: expect.stringContaining('EEXIST') })
  await run('copy', '-T', 'S', 'D')
  await run('copy', 'S/f', 'N/')
  expect(JSON.parse((await run('move', 'S', 'E', '--json')).stdout)).toEqual({
    files: 1,
    directories: 1,
    bytes: 2,
    skipped: [],
  })
  expect([t.list(), (await run('move', 'E')).code]).toEqual([['D', 'D/S', 'D/S/f', 'D/f', 'E', 'E/f', 'N', 'N/f'], 2])
})

test('a link does not replace the file that it leads to', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'D/f': 'precious' })
  t.link('S/f', t.at('D/f'))
  for (const transfer of [copy, move])
    await expect(transfer(t.at('S'), t.at('D'), { ifExists: 'overwrite' })).rejects.toMatchObject({ code: 'EINVAL' })
  expect(t.read('D/f')).toBe('precious')
})

test("'skip' links to a file that is there only if its content is the same", async () => {
  const t = tree({ 'S/a': 'AAA', 'D/a': 'BBB' })
  t.hardLink('S/a', 'S/b')
  for (const name of ['S/a', 'D/a']) fs.utimesSync(t.at(name), 1, 1)
  await copy(t.at('S'), t.at('D'), { ifExists: 'skip' })
  expect(['D/a', 'D/b'].map(t.read)).toEqual(['BBB', 'AAA'])
})

test.for([
  ['error', 0o700],
  ['skip', 0o700],
  ['overwrite', 0o755],
])('a private directory that is merged into with %s', async ([ifExists, mode], context) => {
  needs(context, 'Unix')
  const t = tree({ 'S/f': '', 'D/': '' })
  sh(t.root, 'chmod 755 S; chmod 700 D')
  await copy(t.at('S'), t.at('D'), { ifExists })
  expect(t.stat('D').mode & 0o777).toBe(mode)
})

test('where the file system has reflinks, a copy takes no room', async (context) => {
  needs(context, 'root and loop devices', 'mkfs.xfs')
  if (!fs.readFileSync('/proc/filesystems', 'utf8').includes('xfs')) context.skip('it needs a kernel with XFS')
  const t = tree({ 'xfs/': '' })
  const clone = async ({ wp, fs, sh, root }) => {
    sh(
      'cd "$1"; truncate -s 320M image; mkfs.xfs -q image; mount -o loop image xfs; head -c 32M /dev/urandom >xfs/a; sync xfs/a',
      root,
    )
    const free = () => fs.statfsSync(`${root}/xfs`).bfree * 4096
    const before = free()
    await wp.copy(`${root}/xfs/a`, `${root}/xfs/b`)
    sh('cd "$1/xfs"; cmp a b', root)
    return before - free()
  }
  expect(await inNode(clone, { root: t.root }, { via: ['unshare', '-m'] })).toBeLessThan(1 << 20)
})

test('hard-linked symlinks and FIFOs stay linked, and a move takes all their names', async (context) => {
  const [t, to] = [tree({ 'S/1/f': 'f', 'S/1/link': '-> f' }), otherDevice(context)]
  sh(t.root, 'mkfifo S/1/pipe; cp -al S/1 S/2')
  expect([(await move(t.at('S'), to.at('D'))).skipped, t.exists('S')]).toEqual([[], false])
  expect(sh(to.root, `find D ! -type d -printf '%n'`)).toBe('222222')
})

test("'skip' leaves the mode of an ordinary directory alone", async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'S/f': '', 'D/': '' })
  sh(t.root, 'chmod 777 S; chmod 755 D')
  await copy(t.at('S'), t.at('D'), { ifExists: 'skip' })
  expect([fs.statSync(t.at('D')).mode & 0o7777, t.exists('D/f')]).toEqual([0o755, true])
})

test('a link may be moved over its equal, but not over a link that it leads through', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'r1/': '', current: '-> r1', next: '-> r1', through: '-> current' })
  await move(t.at('next'), t.at('current'), { ifExists: 'overwrite' })
  await expect(move(t.at('through'), t.at('current'), { ifExists: 'overwrite' })).rejects.toThrow('the same file')
  expect([t.exists('next'), fs.readlinkSync(t.at('current'))]).toEqual([false, 'r1'])
})

test('nothing moves if the signal is no signal', async () => {
  const t = tree({ f: '' })
  await expect(move(t.at('f'), t.at('g'), { signal: { aborted: false } })).rejects.toThrow('must be an AbortSignal')
  expect(t.list()).toEqual(['f'])
})
