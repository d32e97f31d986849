// The events that have arrived from the core and wait to be handed to the user's loop.
//
// It counts the events that it hands out. The core needs that count to leave the others out of a checkpoint.

import type { WatchEvent } from '../events.js'

export class EventQueue {
  #batches: WatchEvent[][] = []
  /** How many events of the first batch are handed out. */
  #cursor = 0
  #handedOut = 0

  get handedOut(): number {
    return this.#handedOut
  }

  push(batch: WatchEvent[]): void {
    this.#batches.push(batch)
  }

  /** Drops what is waiting, without counting it as handed out. */
  clear(): void {
    this.#batches = []
    this.#cursor = 0
  }

  takeEvent(): WatchEvent | undefined {
    const batch = this.#batches[0]
    if (!batch) return undefined
    const event = batch[this.#cursor++]
    this.#handedOut += 1
    if (this.#cursor === batch.length) this.takeBatch()
    return event
  }

  /** What is left of the first batch. */
  takeBatch(): WatchEvent[] | undefined {
    const rest = this.#batches.shift()?.slice(this.#cursor)
    this.#cursor = 0
    this.#handedOut += rest?.length ?? 0
    return rest
  }

  takeAll(): WatchEvent[] {
    let all: WatchEvent[] = []
    for (let batch = this.takeBatch(); batch; batch = this.takeBatch()) all = all.concat(batch)
    return all
  }
}
