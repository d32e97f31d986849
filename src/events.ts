// The events that watchers and snapshots give, and unpacking them from the form in which they cross from the core.

import type { EventBatch, List } from './native/binding.js'
import { fromList } from './paths.js'

/** One net change to one path. `root` is the innermost root that admits the path. */
export type WatchEvent =
  | { kind: 'created' | 'modified' | 'deleted'; path: string; root: string; isDirectory: boolean }
  | { kind: 'moved'; path: string; oldPath: string; root: string; isDirectory: boolean }

/** What `stat: true` adds to an event. */
export interface EventStat {
  size: number
  mtimeMs: number
  /** With the bits for the type, as in `fs.Stats`. */
  mode: number
}

/** An event of a watcher with `stat: true`. All but deletions say what the path held when the change was found. */
export type StatEvent =
  (WatchEvent & { kind: 'deleted' }) | (WatchEvent & { kind: 'created' | 'modified' | 'moved' } & EventStat)

/** What can happen to a path. */
export type EventKind = WatchEvent['kind']

/** What an entry is. A link that is followed has its target's type. */
export type EntryType = 'file' | 'directory' | 'symlink' | 'other'

/** @internal In the order of the core's numbers. */
export const EVENT_KINDS = ['created', 'modified', 'deleted', 'moved'] as const
/** @internal In the order of the core's numbers. */
export const ENTRY_TYPES = ['file', 'directory', 'symlink', 'other'] as const

/** @internal The inverse of `pack` in crates/napi/src/events.rs. */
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

/** @internal A watcher's batch, which may come with stats. */
export function unpackBatch(batch: EventBatch): WatchEvent[] {
  const events = unpackEvents(batch.events)
  if (!batch.stats) return events
  const numbers = new Float64Array(batch.stats)
  let at = 0
  for (const event of events as (WatchEvent & Partial<EventStat>)[]) {
    if (event.kind === 'deleted') continue
    event.size = numbers[at++] as number
    event.mtimeMs = numbers[at++] as number
    event.mode = numbers[at++] as number
  }
  return events
}
