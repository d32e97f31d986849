// A batch of @parcel/watcher's events: one net change for each path, sorted by path.

import type { WatchEvent } from '../../events.js'
import type { Event, EventType } from './types.js'

export class Batch {
  readonly #types = new Map<string, EventType>()

  get isEmpty(): boolean {
    return this.#types.size === 0
  }

  /** Adds an event that came after those that the batch has. */
  add(event: WatchEvent): void {
    if (event.kind === 'moved') this.#delete(event.oldPath)
    if (event.kind === 'deleted') this.#delete(event.path)
    else if (event.kind === 'modified') this.#update(event.path)
    else this.#create(event.path)
  }

  #create(path: string): void {
    this.#types.set(path, this.#types.has(path) ? 'update' : 'create')
  }

  #update(path: string): void {
    if (!this.#types.has(path)) this.#types.set(path, 'update')
  }

  #delete(path: string): void {
    if (this.#types.get(path) === 'create') this.#types.delete(path)
    else this.#types.set(path, 'delete')
  }

  /** Gives the events, and leaves the batch empty. */
  take(): Event[] {
    const events = Array.from(this.#types, ([path, type]): Event => ({ path, type }))
    this.#types.clear()
    return events.sort((a, b) => (a.path < b.path ? -1 : 1))
  }
}
