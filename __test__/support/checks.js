// What the tests and the soak both check against. Plain JavaScript, so that Node runs it as it is.

import * as fs from 'node:fs'
import { join } from 'node:path'

/** Every path below `root`, by node:fs alone. */
export function listing(root) {
  if (!fs.existsSync(root)) return []
  return fs
    .readdirSync(root, { withFileTypes: true })
    .flatMap((entry) => [join(root, entry.name), ...(entry.isDirectory() ? listing(join(root, entry.name)) : [])])
    .sort()
}

/** Applies events to a set of paths, and fails on the first that is not valid where it stands. */
export function replay(set, events) {
  for (const event of events) {
    const { kind, path, oldPath } = event
    const isNew = kind === 'created' || kind === 'moved'
    if (set.has(path) === isNew || (kind === 'moved' && !set.delete(oldPath))) {
      throw new Error(`invalid event: ${JSON.stringify(event)}`)
    }
    if (kind === 'deleted') set.delete(path)
    else set.add(path)
  }
  return set
}

/** What a Linux process holds. It is passed into children as text, so it stands alone. */
export function resources(fs, pid = 'self') {
  const read = (path) => {
    try {
      return fs.readFileSync(path, 'utf8')
    } catch {
      return ''
    }
  }
  const links = fs.readdirSync(`/proc/${pid}/fd`).map((fd) => {
    try {
      return [fd, fs.readlinkSync(`/proc/${pid}/fd/${fd}`)]
    } catch {
      return [fd, '']
    }
  })
  const instances = links.filter(([, target]) => target === 'anon_inode:inotify')
  const watches = instances.flatMap(([fd]) => read(`/proc/${pid}/fdinfo/${fd}`).match(/^inotify wd/gm) ?? [])
  const threads = fs.readdirSync(`/proc/${pid}/task`).map((task) => read(`/proc/${pid}/task/${task}/status`))
  const ours = threads.filter((status) => /^Name:\s+watchpoint/.test(status))
  return {
    descriptors: links.length,
    instances: instances.length,
    watches: watches.length,
    threads: ours.length,
    wakeUps: ours.reduce((sum, status) => sum + Number(/^voluntary_ctxt_switches:\s+(\d+)/m.exec(status)[1]), 0),
  }
}
