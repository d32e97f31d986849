// Reading the entries that the core has packed into one string and an array of numbers.

import { ENTRY_TYPES, type EntryType } from './events.js'

/**
 * Steps through a batch, in the form of `Entries` in crates/core/src/walk/entries.rs. Large walks are bound by the
 * garbage collector, so this allocates as little as it can: entries share the string of their directory.
 * @internal
 */
export class EntryReader {
  path = ''
  name = ''
  type: EntryType = 'file'
  depth = 0
  /** The current entry's place in the batch. */
  index = -1
  readonly count: number
  readonly #text: string
  readonly #shapes: Uint32Array
  #directory = ''
  #start = 0

  constructor(text: string, shapes: ArrayBuffer) {
    this.#text = text
    this.#shapes = new Uint32Array(shapes)
    this.count = this.#shapes.length / 3
  }

  /** Moves to the next entry, and says whether there is one. */
  next(): boolean {
    if (++this.index >= this.count) return false
    const at = this.index * 3
    const depthAndType = this.#shapes[at] as number
    const nameStart = this.#start + (this.#shapes[at + 1] as number)
    const end = nameStart + (this.#shapes[at + 2] as number)
    if (nameStart > this.#start) this.#directory = this.#text.slice(this.#start, nameStart)
    this.#start = end + 1
    this.name = this.#text.slice(nameStart, end)
    this.path = this.#directory + this.name
    this.type = ENTRY_TYPES[depthAndType & 3] as EntryType
    this.depth = depthAndType >> 2
    return true
  }
}
