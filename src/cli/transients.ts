// Dropping the events of files that came and went before a command could be run for them.
//
// A formatter's temporary file may outlive the debounce, and so be reported. It has a new name each time, so every run
// would lead to another.

import type { WatchEvent } from '../../index.js'
import { isMissing } from './contents.js'

/** With `--kinds`, the event that would clear a path may never come. */
const MOST_REMEMBERED = 100_000

export class TransientFilter {
  /** Paths whose creation was dropped, and whose removal is yet to be reported. */
  readonly #dropped = new Set<string>()

  /** It must see all of a watcher's events, in order, each directly before the run that it may lead to. */
  keepLasting(events: WatchEvent[]): WatchEvent[] {
    if (this.#dropped.size > MOST_REMEMBERED) this.#dropped.clear()
    return events.flatMap((event) => this.#netOf(event) ?? [])
  }

  #netOf(event: WatchEvent): WatchEvent | undefined {
    const { kind, path, root, isDirectory } = event
    const wasDropped = this.#dropped.delete(path)
    if (kind === 'deleted') return wasDropped ? undefined : event
    // No command has seen the old name, so this is only a write to the new one.
    if (kind === 'moved' && this.#dropped.delete(event.oldPath)) {
      return this.#netOf({ kind: 'created', path, root, isDirectory })
    }
    const isTransient = (kind === 'created' || (kind === 'modified' && wasDropped)) && isMissing(path)
    if (!isTransient) return event
    this.#dropped.add(path)
    return undefined
  }
}
