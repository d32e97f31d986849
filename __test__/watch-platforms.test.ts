// The watcher under the conditions of other systems and of containers, as far as Linux can show them.

import { beforeEach, expect, test } from 'vitest'
import { giveToNobody, inNode, MOUNTS, needs } from './support/processes.js'
import { files, following, tree } from './support/tree.js'

beforeEach((context) => needs(context, 'Linux'))

/** The source that macOS and Windows get. */
const env = { ...process.env, WATCHPOINT_SOURCE: 'notify' }
/** Enough entries that a drain does not simply compare them all. */
const bigTree = () => tree(files(2500, (index) => `R/${index}`))

test('with the notify source, a change and its drain list no directory', async (context) => {
  needs(context, 'strace')
  const t = bigTree()
  const steps = ({ wp, fs, root }) => {
    const watcher = wp.watchSync(`${root}/R`)
    fs.existsSync('/the-steps-begin')
    const step = (change) => change() ?? watcher.drain()
    return [
      ...step(() => fs.writeFileSync(`${root}/R/new`, '')),
      ...step(() => fs.appendFileSync(`${root}/R/7`, 'x')),
      ...step(() => fs.renameSync(`${root}/R/8`, `${root}/R/eight`)),
      ...step(() => fs.rmSync(`${root}/R/9`)),
    ]
  }
  const via = ['strace', '-fo', t.at('trace'), '-e', 'trace=getdents64,access,faccessat,faccessat2']
  expect(t.lines(await inNode(steps, { root: t.root }, { env, via }))).toEqual([
    'created R/new',
    'modified R/7',
    'moved R/8 R/eight',
    'deleted R/9',
  ])
  expect(t.read('trace').split('/the-steps-begin')[1]).not.toContain('getdents')
  expect(t.list('R')).toHaveLength(2500)
})

test('where no marker file can be made, a drain compares everything', async (context) => {
  needs(context, 'root')
  const t = bigTree().add({ 'R/open/': '' })
  giveToNobody({ root: t.at('R/open') })
  const drain = ({ wp, fs, root, becomeNobody }) => {
    becomeNobody()
    const watcher = wp.watchSync(`${root}/R`)
    fs.writeFileSync(`${root}/R/open/new`, '')
    return [watcher.drain(), watcher.stats().rescans]
  }
  const [events, rescans] = await inNode(drain, { root: t.root }, { env })
  expect([t.lines(events), rescans]).toEqual([['created R/open/new'], 1])
})

test('a drain finds a further write to a file that was just reported, though the OS says nothing', async () => {
  const t = bigTree()
  t.hardLink('R/7', 'outside')
  const drain = ({ wp, fs, root }) => {
    const watcher = wp.watchSync(`${root}/R`)
    return ['R/7', 'outside'].flatMap((name) => fs.appendFileSync(`${root}/${name}`, 'x') ?? watcher.drain())
  }
  expect(t.lines(await inNode(drain, { root: t.root }, { env }))).toEqual(['modified R/7', 'modified R/7'])
})

test('with the notify source, names are reported as a disk that ignores case spells them', async (context) => {
  needs(context, 'root and loop devices', 'mkfs.exfat', 'mount.exfat-fuse')
  const t = bigTree().add({ 'disk/': '' })
  const steps = ({ wp, fs, sh, root }) => {
    sh(
      'cd "$1"; truncate -s 200M image; mkfs.exfat image >/dev/null; mount -t exfat-fuse -o loop image disk 2>&1; cp -r R disk',
      root,
    )
    const at = (name) => `${root}/disk/R/${name}`
    try {
      fs.writeFileSync(at('Notes'), 'a')
      const watcher = wp.watchSync(at(''), { backend: 'native' })
      const paths = () => (watcher.drain() && watcher.snapshot().paths).filter((path) => /notes$/i.test(path))
      fs.appendFileSync(at('NOTES'), 'b')
      const afterWrite = paths()
      fs.rmSync(at('notes'))
      return [afterWrite, paths()]
    } finally {
      sh('umount -l "$1/disk"', root)
    }
  }
  expect(await inNode(steps, { root: t.root }, { env, via: ['unshare', '-m'] })).toEqual([[t.at('disk/R/Notes')], []])
})

test('awaitWriteFinish holds a file whose writes raise no events', async () => {
  const t = tree({ outside: '', 'R/': '' })
  const w = await following(t, { awaitWriteFinish: { quietMs: 500 } }, ['R'])
  const writer = setInterval(() => t.append('outside'), 2)
  try {
    t.hardLink('outside', 'R/upload')
    for (const clock of ['1', '2']) {
      t.write(clock)
      t.move(clock, `R/${clock}`)
      await w.sees(`created R/${clock}`)
    }
  } finally {
    clearInterval(writer)
  }
  expect(w.lines()).not.toContain('created R/upload')
  await w.sees('created R/upload')
})

test.for([
  ['another directory', 'mount --bind b/data R/volume'],
  ['a new directory under the same path', 'mv a old; mv b a; mount --bind a/data R/volume'],
])('a bind mount is swapped for one of %s, which gets the same mount id', async ([, remount], context) => {
  needs(context, 'user namespaces')
  const t = tree({ 'a/data/first': '', 'b/data/second': '', 'R/volume/': '' })
  const swap = async ({ wp, fs, sh, root, remount }) => {
    sh('cd "$1"; mount --bind a/data R/volume', root)
    const watcher = wp.watch(`${root}/R`)
    await watcher.ready
    // While this process is stopped it can't see the table between the two steps.
    sh(`cd "$1"; kill -STOP $PPID; trap "kill -CONT $PPID" EXIT; sleep 0.1; umount R/volume; ${remount}`, root)
    const events = []
    for await (const event of watcher) {
      if (events.push(event) === 2) fs.writeFileSync(`${root}/R/volume/third`, '')
      if (events.length === 3) return events
    }
  }
  expect(t.lines(await inNode(swap, { root: t.root, remount }, { via: MOUNTS }))).toEqual([
    'deleted R/volume/first',
    'created R/volume/second',
    'created R/volume/third',
  ])
})

test.for(['auto', 'poll'])(
  'without birth times, %s tells a move from a reused inode number',
  async (backend, context) => {
    needs(context, 'root and loop devices')
    const t = tree({ 'R/': '' })
    const steps = ({ wp, fs, sh, root, backend }) => {
      sh('cd "$1"; truncate -s 4M image; mkfs.ext4 -q -I 128 -N 32 image >/dev/null 2>&1; mount -o loop image R', root)
      sh('cd "$1/R"; echo one >a; echo two >b; touch -d 2001-01-01 a b', root)
      const [watcher, inode] = [
        wp.watchSync(`${root}/R`, { backend, kinds: ['created', 'deleted', 'moved'] }),
        fs.statSync(`${root}/R/b`).ino,
      ]
      // ext4 avoids reusing a number for some seconds, unless it has no other.
      sh(
        'cd "$1/R"; mv a moved; i=0; while touch lost+found/$i 2>/dev/null; do i=$((i + 1)); done; rm b; echo new >c',
        root,
      )
      return [
        watcher.drain().filter(({ path }) => !path.includes('lost+found')),
        fs.statSync(`${root}/R/c`).ino === inode,
      ]
    }
    const [events, isReused] = await inNode(steps, { root: t.root, backend }, { via: ['unshare', '-m'] })
    expect([t.lines(events), isReused]).toEqual([['deleted R/b', 'created R/c', 'moved R/a R/moved'], true])
  },
)
