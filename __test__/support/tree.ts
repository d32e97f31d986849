// Real directories, and a check of events against them.

import { execFileSync } from 'node:child_process'
import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join, relative, sep } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import { pathToBuffer, watch } from 'watchpoint'
import { listing, replay } from './checks.js'

export { listing, replay }

/** A temporary tree. A key that ends in `/` is a directory, and a value `-> target` is a link. */
export function tree(entries = {}, base = tmpdir()) {
  // macOS reaches its temporary folder through a link, and Windows may spell it with 8.3 names.
  const root = fs.mkdtempSync(join(fs.realpathSync.native(base), 'watchpoint-'))
  fs.chmodSync(root, 0o755)
  onTestFinished(() => {
    if (process.platform === 'win32') return fs.rmSync(root, { recursive: true, force: true, maxRetries: 5 })
    // rm copes with any depth, name and mode.
    execFileSync('sh', ['-c', 'rm -rf "$0" 2>/dev/null || { chmod -R u+rwx "$0"; rm -rf "$0"; }', root])
  })
  const at = (name = '') => join(root, name)
  const t = {
    root,
    at,
    name: (path) => relative(root, path).replaceAll(sep, '/'),
    write(name, content = name) {
      fs.mkdirSync(pathToBuffer(dirname(at(name))), { recursive: true })
      fs.writeFileSync(pathToBuffer(at(name)), content)
    },
    /** Replaces a file in one step, so that no watcher can see it empty. The draft is made at the top of the tree. */
    save(name, content) {
      t.write('.saving', content)
      t.move('.saving', name)
    },
    append: (name, content = 'more') => fs.appendFileSync(at(name), content),
    read: (name) => fs.readFileSync(pathToBuffer(at(name)), 'utf8'),
    exists: (name) => fs.lstatSync(pathToBuffer(at(name)), { throwIfNoEntry: false }) !== undefined,
    stat: (name) => fs.lstatSync(at(name)),
    mkdir: (name) => fs.mkdirSync(at(name), { recursive: true }),
    remove: (name) => fs.rmSync(at(name), { recursive: true }),
    move: (from, to) => fs.renameSync(at(from), at(to)),
    hardLink: (from, to) => fs.linkSync(at(from), at(to)),
    /** Makes or repoints a link in one step. */
    link(name, target) {
      t.mkdir(dirname(name))
      fs.symlinkSync(target, at(`${name}.new`))
      t.move(`${name}.new`, name)
    },
    list: (name = '') => listing(at(name)).map(t.name),
    add(more) {
      for (const [name, content] of Object.entries(more)) {
        if (name.endsWith('/')) t.mkdir(name)
        else if (typeof content === 'string' && content.startsWith('-> ')) t.link(name, content.slice(3))
        else t.write(name, content)
      }
      return t
    },
    /** Events as short lines: `moved a/ z/`. */
    lines: (events) =>
      events.map(({ kind, oldPath, path, isDirectory }) =>
        [kind, ...[oldPath, path].filter(Boolean).map((each) => t.name(each) + (isDirectory ? '/' : ''))].join(' '),
      ),
  }
  return t.add(entries)
}

export function files(count, name) {
  return Object.fromEntries(Array.from({ length: count }, (_, index) => [name(index), `${index}`]))
}

/** Each is made in one step, and so is one event even if the test is held up. */
export function emptyFiles(count, name) {
  return Object.fromEntries(Array.from({ length: count }, (_, index) => [name(index), '']))
}

/** A ready watcher that is closed after the test. Its window is so long that only `changes` ends it. */
export async function watching(t, options = {}, roots = ['']) {
  const errors = []
  const watcher = watch(roots.map(t.at), {
    debounceMs: 60_000,
    maxWaitMs: 60_000,
    onError: (error) => errors.push(error),
    ...options,
  })
  onTestFinished(() => watcher.close())
  await watcher.ready
  return { watcher, errors, changes: async () => t.lines(await watcher.drain()) }
}

/** A ready watcher with a loop running. It never drains, so its hints and timers alone must find each change. */
export async function following(t, options = {}, roots = ['']) {
  const { watcher, errors } = await watching(t, { debounceMs: 10, maxWaitMs: 1000, ...options }, roots)
  const start = options.initial ? [] : listing(t.at(roots[0]))
  const events = []
  const loop = collect(watcher, events)
  return {
    watcher,
    errors,
    events,
    loop,
    lines: () => t.lines(events),
    sees: (line) => expect.poll(() => t.lines(events)).toContain(line),
    matchesDisk: () => expect.poll(() => [...replay(new Set(start), events)].sort()).toEqual(listing(t.at(roots[0]))),
  }
}

export async function collect(iterable, into = []) {
  for await (const item of iterable) into.push(item)
  return into
}
