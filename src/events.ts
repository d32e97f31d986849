import type { List } from './native/binding.js'
import { fromList } from './paths.js'

/** One net change to one path. `root` is the innermost root that admits the path. */
export type WatchEvent =
  | { kind: 'created' | 'modified' | 'deleted'; path: string; root: string; isDirectory: boolean }
  | { kind: 'moved'; path: string; oldPath: string; root: string; isDirectory: boolean }

/** What can happen to a path. */
export type EventKind = WatchEvent['kind']

/** What an entry is. A link that is followed has its target's type. */
export type EntryType = 'file' | 'directory' | 'symlink' | 'other'

/** @internal In the order of the core's numbers. */
export const EVENT_KINDS = ['created', 'modified', 'deleted', 'moved'] as const
/** @internal In the order of the core's numbers. */
export const ENTRY_TYPES = ['file', 'directory', 'symlink', 'other'] as const

/** @internal The inverse of `pack` in crates/napi/src/watch.rs. */
export function unpackEvents(packed: List): WatchEvent[] {
  const fields = fromList(packed)
  const events: WatchEvent[] = []
  let root = ''
  for (let at = 0; at < fields.length; ) {
    const first = fields[at++] as string
    const flags = first.charCodeAt(0)
    const kind = EVENT_KINDS[flags & 3] as EventKind
    const path = first.slice(1)
    const isDirectory = (flags & 4) !== 0
    const oldPath = kind === 'moved' ? (fields[at++] as string) : ''
    if (flags & 8) root = fields[at++] as string
    events.push(kind === 'moved' ? { kind, path, oldPath, root, isDirectory } : { kind, path, root, isDirectory })
  }
  return events
}
