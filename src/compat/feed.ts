// One watcher of the core as the drop-ins use it: it starts without roots, and pushes each batch to a callback.
//
// A feed reports moves as a deletion and a creation, and has events for roots that are directories, as both chokidar
// and @parcel/watcher do. It does not keep the process alive; that is up to its owner.

import type { WatchEvent } from '../events.js'
import { hold } from '../native/runtime.js'
import { Connection, type ConnectionOptions } from '../watch/connection.js'

export interface FeedHooks {
  /** It must not throw. */
  onEvents(events: WatchEvent[]): void
  /** The watcher has stopped for good, without having been closed. */
  onFailure(error: Error): void
}

/** Long enough for the truncation and the write of one save to be one event, and too short for a person to notice. */
const DEBOUNCE_MS = 8
/** A file that is written without a pause is reported this often. */
const MAX_WAIT_MS = 50

export class Feed {
  readonly #connection: Connection
  readonly #hooks: FeedHooks
  readonly #ended: Promise<void>
  #markEnded = (): void => {}

  constructor(options: ConnectionOptions, hooks: FeedHooks) {
    this.#connection = new Connection([], {
      ...options,
      debounceMs: DEBOUNCE_MS,
      maxWaitMs: MAX_WAIT_MS,
      kinds: ['created', 'modified', 'deleted'],
      attributes: true,
      rootDirectories: true,
    })
    this.#hooks = hooks
    this.#ended = new Promise((resolve) => {
      this.#markEnded = resolve
    })
    this.#connection.requestBatch()
    this.#connection.onMessage(this.#listen)
  }

  readonly #listen = (): void => {
    this.#deliver()
    if (this.#connection.hasEnded) this.#markEnded()
    else this.#connection.onMessage(this.#listen)
  }

  #deliver(): void {
    try {
      // Each batch goes out before the next message is taken in, since that may be a listing.
      while (this.#connection.receive(0)) {
        const batch = this.#connection.events.takeBatch()
        if (batch) this.#hooks.onEvents(batch)
      }
    } catch (error) {
      this.#hooks.onFailure(error as Error)
    }
    if (!this.#connection.isClosed) this.#connection.requestBatch()
  }

  /** Adds all of the roots or none. It resolves after what they hold has gone to `onListing`. */
  async add(roots: readonly string[]): Promise<void> {
    await this.#connection.add(roots, {})
    // The listing was sent before the answer, but may not have woken the listener yet.
    this.#deliver()
  }

  async remove(roots: readonly string[]): Promise<void> {
    await this.#connection.remove(roots).result()
  }

  /** No event comes after this call. It resolves once the kernel's watches are gone. */
  async close(): Promise<void> {
    const release = hold()
    this.#connection.close()
    await this.#ended.finally(release)
  }
}

/** Calls the user's code. What that throws is an uncaught exception, as from any callback, and costs no later event. */
export function callUser(callback: () => unknown): void {
  try {
    callback()
  } catch (error) {
    process.nextTick(() => {
      throw error
    })
  }
}
