// The watcher under real limits and failures. Each runs in a process of its own.

import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { giveToNobody, inNode, MOUNTS, needs, node } from './support/processes.js'
import { files, listing, replay, tree } from './support/tree.js'

const printEvents = async ({ wp, root, options }) => {
  const watcher = wp.watch(root, { ...options, onError: (error) => console.error(error.code, error.message) })
  await watcher.ready
  console.error('ready', watcher.backend)
  for await (const batch of watcher.batches()) {
    console.log(batch.map((event) => JSON.stringify(event)).join('\n'))
    console.error(JSON.stringify(watcher.stats()))
  }
}

async function watchElsewhere(root, via = [], options = {}) {
  const start = listing(root)
  const child = node(printEvents, { root, options: { pollIntervalMs: 20, ...options } }, { via })
  await child.says('ready')
  const matchesDisk = () => expect.poll(() => [...replay(new Set(start), child.json())].sort()).toEqual(listing(root))
  return { ...child, matchesDisk, stats: () => JSON.parse(child.seen.stderr.match(/^\{.*\}$/gm).at(-1)) }
}

const withLimit = (name, value) => [
  'unshare',
  '-Ur',
  'sh',
  '-c',
  `echo ${value} >/proc/sys/user/${name}; exec "$@"`,
  'sh',
]

test('the queue overflows while the process is stopped', async (context) => {
  needs(context, 'Linux')
  const t = tree({ 'old/a': '1', 'old/b': '2', 'many/': '' })
  const w = await watchElsewhere(t.root)
  w.child.kill('SIGSTOP')
  t.add(files(20_000, (index) => `many/${index}`)).add({ 'new/f': '', 'old/a': '3' })
  t.move('old/b', 'old/c')
  w.child.kill('SIGCONT')
  await w.matchesDisk()
  expect(t.lines(w.json())).toEqual(expect.arrayContaining(['modified old/a', 'moved old/b old/c']))
  await expect.poll(() => w.stats().rescans).toBeGreaterThan(0)
  t.write('new/later')
  await w.matchesDisk()
})

test.for(['at the start', 'later'])('50 watches for 100 directories, %s', async (when, context) => {
  needs(context, 'user namespaces')
  const t = tree(when === 'later' ? {} : files(100, (index) => `${index}/f`))
  const w = await watchElsewhere(t.root, withLimit('max_inotify_watches', 50))
  for (const name of ['f', 'g']) {
    t.add(files(100, (index) => `${index}/${name}`))
    await w.matchesDisk()
  }
  expect(w.seen.stderr.match(/^E.*/gm)).toEqual([expect.stringMatching(/^ENOSPC .*fs.inotify.max_user_watches/)])
  await expect.poll(() => w.stats().polledDirectories).toBeGreaterThan(50)
  for (let index = 10; index < 100; index++) t.remove(`${index}`)
  await w.matchesDisk()
  await expect.poll(() => t.append('0/f') ?? w.stats().polledDirectories, { interval: 200 }).toBe(0)
})

test('with no inotify instance to be had, everything is polled', async (context) => {
  needs(context, 'user namespaces')
  const t = tree()
  const w = await watchElsewhere(t.root, withLimit('max_inotify_instances', 0))
  expect(w.seen.stderr).toMatch(/EMFILE .*max_user_instances.*ready poll/s)
  t.write('d/f')
  await w.matchesDisk()
})

test("backend 'native' fails to start where it has too few watches", async (context) => {
  needs(context, 'user namespaces')
  const t = tree(files(20, (index) => `${index}/f`))
  const start = ({ wp, root }) => wp.watch(root, { backend: 'native' }).ready.catch((error) => error.code)
  expect(await inNode(start, { root: t.root }, { via: withLimit('max_inotify_watches', 10) })).toBe('ENOSPC')
})

test('an unreadable directory is reported once, and read when it can be', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'locked/d/f': '', 'open/': '' })
  giveToNobody(t)
  fs.chmodSync(t.at('locked'), 0)
  const steps = await inNode(
    async ({ wp, fs, root, becomeNobody }) => {
      becomeNobody()
      const errors = []
      const watcher = wp.watch(root, { onError: ({ code, path }) => errors.push({ code, path }) })
      await watcher.ready
      fs.writeFileSync(`${root}/open/f`, '')
      const first = await watcher.drain()
      const asRoot = await wp.watch(`${root}/locked`).ready.catch((error) => error.code)
      fs.chmodSync(`${root}/locked`, 0o755)
      for await (const second of watcher.batches()) return { errors, first, second, asRoot }
    },
    { root: t.root },
  )
  expect(steps).toMatchObject({ errors: [{ code: 'EACCES', path: t.at('locked') }], asRoot: 'EACCES' })
  expect([t.lines(steps.first), t.lines(steps.second)]).toEqual([
    ['created open/f'],
    ['created locked/d/', 'created locked/d/f'],
  ])
})

test('a directory that could not be read for lack of descriptors is read later', async (context) => {
  needs(context, 'Linux')
  const t = tree()
  const result = await inNode(
    async ({ wp, fs, root, until }) => {
      const [errors, hoard] = [[], []]
      const watcher = wp.watch(root, { pollIntervalMs: 10, onError: ({ code }) => errors.push(code) })
      await watcher.ready
      try {
        for (;;) hoard.push(fs.openSync('/dev/null'))
      } catch {}
      fs.mkdirSync(`${root}/a/b`, { recursive: true })
      await until(() => errors.length > 0)
      for (const fd of hoard) fs.closeSync(fd)
      for await (const { path } of watcher) if (path.endsWith('/b')) return errors
    },
    { root: t.root },
    { via: ['sh', '-c', 'ulimit -n 64; exec "$@"', 'sh'] },
  )
  expect(result).toEqual(['EMFILE'])
})

test('a mount whose changes raise no events is polled, and only that', async (context) => {
  needs(context, 'root and bindfs')
  const t = tree({ 'R/fuse/': '', 'R/local/': '', 'behind/d/old': '' })
  const result = await inNode(
    async ({ wp, fs, sh, root }) => {
      sh('bindfs -o attr_timeout=0,entry_timeout=0 "$1/behind" "$1/R/fuse"', root)
      const watcher = wp.watch(`${root}/R`, { pollIntervalMs: 20 })
      await watcher.ready
      const stats = watcher.stats()
      fs.writeFileSync(`${root}/behind/d/new`, '')
      const { value: event } = await watcher[Symbol.asyncIterator]().next()
      await watcher.close()
      sh('umount "$1/R/fuse"', root)
      return { stats, event }
    },
    { root: t.root },
    { via: ['unshare', '-m'] },
  )
  expect(result.stats).toMatchObject({ watches: 2, polledDirectories: 2 })
  expect(t.lines([result.event])).toEqual(['created R/fuse/d/new'])
})

test('a file system is mounted in the tree and unmounted', async (context) => {
  needs(context, 'user namespaces')
  const t = tree({ 'R/my disk/under': '', 'other/over': '' })
  const batches = await inNode(
    async ({ wp, sh, root }) => {
      const watcher = wp.watch(`${root}/R`)
      await watcher.ready
      const loop = watcher.batches()[Symbol.asyncIterator]()
      const batches = []
      for (const step of ['mount --bind other "R/my disk"', 'touch other/more', 'umount "R/my disk"']) {
        sh(`cd "$1"; ${step}`, root)
        batches.push((await loop.next()).value)
      }
      await watcher.close()
      return batches
    },
    { root: t.root },
    { via: MOUNTS },
  )
  expect(batches.map(t.lines)).toEqual([
    ['deleted R/my disk/under', 'created R/my disk/over'],
    ['created R/my disk/more'],
    ['deleted R/my disk/over', 'deleted R/my disk/more', 'created R/my disk/under'],
  ])
})

test('polling sees a second write where timestamps count whole seconds', async (context) => {
  needs(context, 'root and loop devices')
  const t = tree({ 'R/': '' })
  const kind = await inNode(
    async ({ wp, fs, sh, root }) => {
      sh('cd "$1"; truncate -s 4M image; mkfs.ext4 -q -I 128 image >/dev/null 2>&1; mount -o loop image R', root)
      fs.writeFileSync(`${root}/R/f`, 'one')
      const watcher = wp.watch(`${root}/R`, { backend: 'poll', pollIntervalMs: 20 })
      await watcher.ready
      fs.writeFileSync(`${root}/R/f`, 'two')
      for await (const event of watcher) return event.kind
    },
    { root: t.root },
    { via: ['unshare', '-m'] },
  )
  expect(kind).toBe('modified')
})

test('appending to one file among thousands costs one stat', async (context) => {
  needs(context, 'Linux', 'strace')
  const t = tree(files(3000, (index) => `R/${index}`))
  await inNode(
    async ({ wp, fs, root }) => {
      const watcher = wp.watch(root)
      await watcher.ready
      fs.appendFileSync(`${root}/7`, 'x')
      for await (const _ of watcher) break
    },
    { root: t.at('R') },
    { via: ['strace', '-f', '-o', t.at('trace'), '-e', 'trace=openat,statx,getdents64'] },
  )
  const calls = t
    .read('trace')
    .split('O_APPEND')[1]
    .match(/(statx|getdents64)\(.*/g)
  expect(calls).toEqual([expect.stringContaining(t.at('R/7'))])
})

test.for(['native', 'poll'])(
  'where letter case is ignored, a rename of case alone is seen with %s',
  async (backend, context) => {
    needs(context, 'root and loop devices', 'mount.exfat-fuse', 'mkfs.exfat')
    const t = tree({ 'R/': '' })
    const respell = async ({ wp, fs, sh, root, backend }) => {
      sh(
        'cd "$1"; truncate -s 8M image; mkfs.exfat image; mount -t exfat-fuse -o loop image R 2>&1; echo x >R/name',
        root,
      )
      const watcher = wp.watch(`${root}/R`, { backend, initial: true })
      const events = await watcher.drain()
      await wp.move(`${root}/R/name`, `${root}/R/NAME`)
      events.push(...(await watcher.drain()))
      await watcher.close()
      return [events, fs.readdirSync(`${root}/R`), sh('umount "$1/R"', root)]
    }
    const [events, names] = await inNode(respell, { root: t.root, backend }, { via: ['unshare', '-mpf'] })
    expect([[...replay(new Set(), events)], names]).toEqual([[t.at('R/NAME')], ['NAME']])
  },
)
