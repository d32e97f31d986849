// The replay property through each drop-in: every event is valid where it stands, and together they give the disk.
//
// The watcher runs in a process of its own, so that it can be stopped or given few watches. It keeps a copy of the tree
// by its events alone, reading a file only when an event names it, so a missed write shows as stale content.

import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import type { Tree } from './support/drop-ins.js'
import { needs, node } from './support/processes.js'
import { files, listing, tree } from './support/tree.js'

const DIRECTORY = '(directory)'
const SEEDS = Number(process.env.WATCHPOINT_SEEDS ?? 2)

/** It prints `[path, content]` for each event, with `null` for a deletion, and exits on one that is not valid. */
const mirror = async ({ fs, library, root, start, dropIn, options, morePaths }) => {
  const require = process.getBuiltinModule('module').createRequire(library)
  const read = (path) => {
    try {
      return fs.statSync(path).isDirectory() ? '(directory)' : fs.readFileSync(path, 'utf8')
    } catch {
      return '(gone by now)'
    }
  }
  const known = new Set(dropIn === 'parcel' || options.ignoreInitial ? [root, ...start] : [])
  const apply = (type, path) => {
    if (known.has(path) === (type === 'create')) throw new Error(`invalid event: ${type} ${path}`)
    if (type === 'delete') known.delete(path)
    else known.add(path)
    console.log(JSON.stringify([path, type === 'delete' ? null : read(path)]))
  }
  if (dropIn === 'parcel') {
    await require('./parcel.cjs').subscribe(root, (error, events) => {
      if (error) throw error
      for (const { type, path } of events) apply(type, path)
    })
  } else {
    const types = { add: 'create', addDir: 'create', change: 'update', unlink: 'delete', unlinkDir: 'delete' }
    const watcher = require('./chokidar.cjs').watch([root, ...morePaths.map((path) => `${root}/${path}`)], options)
    watcher.on('all', (event, path) => apply(types[event], path)).on('error', (error) => apply('error', error))
    await new Promise((resolve) => watcher.on('ready', resolve))
  }
  console.error('ready')
}

interface Variant {
  dropIn: 'chokidar' | 'parcel'
  options?: object
  /** Paths and globs below the root, which are watched as well. */
  morePaths?: string[]
}

const PLAIN: Record<string, Variant> = { parcel: { dropIn: 'parcel' }, chokidar: { dropIn: 'chokidar' } }
const ALL: Record<string, Variant> = {
  ...PLAIN,
  'chokidar, polling': { dropIn: 'chokidar', options: { usePolling: true, interval: 10, ignoreInitial: true } },
  'chokidar, awaiting writes': { dropIn: 'chokidar', options: { awaitWriteFinish: { stabilityThreshold: 30 } } },
  'chokidar, overlapping': { dropIn: 'chokidar', options: { ignoreInitial: true }, morePaths: ['0', '1/1', '**/2*'] },
}

function contents(root: string): Map<string, string> {
  const read = (path: string): string => (fs.statSync(path).isDirectory() ? DIRECTORY : fs.readFileSync(path, 'utf8'))
  return new Map(listing(root).map((path: string) => [path, read(path)]))
}

async function mirrorElsewhere(root: string, { dropIn, options = {}, morePaths = [] }: Variant, via: string[] = []) {
  const start = contents(root)
  const child = node(mirror, { root, start: [...start.keys()], dropIn, options, morePaths }, { via })
  await child.says('ready')
  const differences = (): string[] => {
    if (child.child.exitCode !== null) return [child.seen.stderr]
    const [copy, disk] = [new Map<string, string | null>([...start, ...child.json()]), contents(root)]
    const paths = new Set([...copy.keys(), ...disk.keys()])
    return [...paths].filter((path) => path !== root && (copy.get(path) ?? undefined) !== disk.get(path))
  }
  return { ...child, matchesDisk: () => expect.poll(differences, { interval: 50 }).toEqual([]) }
}

/** Random steps among few names, so that they often meet. */
function churner(t: Tree, seed: number): () => void {
  let state = seed * 7919 + 1
  const below = (count: number): number => {
    state = (state * 48271) % 2147483647
    return state % count
  }
  const pick = (): string => ['root', ...Array.from({ length: 1 + below(3) }, () => below(3))].join('/')
  const write = (): void => t.write(pick(), `${below(1e6)}`)
  const move = (): void => t.move(pick(), pick())
  const steps = [write, write, write, move, move, () => t.mkdir(pick()), () => t.remove(pick())]
  return () => {
    try {
      if (below(150) === 0) t.remove('root')
      else steps[below(steps.length)]()
    } catch {
      // Most random paths don't fit the step.
    }
  }
}

const seeded = Object.keys(ALL).flatMap((name) =>
  Array.from({ length: SEEDS }, (_, seed): [string, number] => [name, seed]),
)

test.for(seeded)('%s, under churn with seed %i', async ([name, seed]) => {
  const t = tree({ 'root/0/0': 'a', 'root/1/1/2': 'b' })
  const watcher = await mirrorElsewhere(t.at('root'), ALL[name])
  const step = churner(t, seed)
  for (let round = 0; round < 4; round++) {
    for (let count = 0; count < 100; count++) {
      step()
      // Uneven pauses let batches end at any point of the churn.
      if (count % 3 === 0) await new Promise((resolve) => setTimeout(resolve, count % 14))
    }
    await watcher.matchesDisk()
  }
})

test.for(Object.keys(PLAIN))('%s, when the root is swapped, and deleted and made again', async (name) => {
  const t = tree({ 'root/same': 'old', 'root/gone': '', 'next/same': 'new', 'next/d/added': '' })
  const watcher = await mirrorElsewhere(t.at('root'), PLAIN[name])
  t.move('root', 'previous')
  t.move('next', 'root')
  await watcher.matchesDisk()
  t.remove('root')
  await watcher.matchesDisk()
  t.write('root/d/again')
  await watcher.matchesDisk()
})

test.for(Object.keys(PLAIN))('%s, when the queue overflows', async (name, context) => {
  needs(context, 'Linux')
  const t = tree({ 'old/a': '1', 'old/b': '2', 'many/': '' })
  const watcher = await mirrorElsewhere(t.root, PLAIN[name])
  const queueLength = Number(fs.readFileSync('/proc/sys/fs/inotify/max_queued_events', 'utf8'))
  watcher.child.kill('SIGSTOP')
  // The kernel merges an event only with the one just before it.
  for (let count = 0; count < queueLength + 100; count++) t.append(`many/${count % 2}`, '.')
  t.add({ 'new/f': '', 'old/a': '3' }).move('old/b', 'old/c')
  watcher.child.kill('SIGCONT')
  await watcher.matchesDisk()
  t.write('new/later')
  await watcher.matchesDisk()
})

test.for(Object.keys(PLAIN))('%s, with 30 watches for 60 directories, which is a warning', async (name, context) => {
  needs(context, 'user namespaces')
  const t = tree(files(60, (index: number) => `${index}/f`))
  const limited = ['unshare', '-Ur', 'sh', '-c', 'echo 30 >/proc/sys/user/max_inotify_watches; exec "$@"', 'sh']
  const watcher = await mirrorElsewhere(t.root, PLAIN[name], limited)
  t.add(files(60, (index: number) => `${index}/g`))
  await watcher.matchesDisk()
  await watcher.says('max_user_watches')
})
