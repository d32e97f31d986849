// `subscribe` and `unsubscribe`. Each subscription is one watcher of the core.
//
// The timing is @parcel/watcher's: a change after a calm spell goes out at once, so a single save is not delayed, and
// those that follow it are gathered until there is a pause.

import * as check from '../../checks.js'
import type { WatchEvent } from '../../events.js'
import { hold } from '../../native/runtime.js'
import { callUser, Feed } from '../feed.js'
import { Batch } from './batch.js'
import { Scope } from './scope.js'
import type { AsyncSubscription, Options, SubscribeCallback } from './types.js'

/** The pause that ends a batch. */
const QUIET_MS = 50
/** A change that comes this long after the last batch waits for nothing. That also bounds a batch's wait. */
const MAX_WAIT_MS = 500

class Subscription {
  /** Resolves when no change can be missed. */
  readonly started: Promise<void>
  readonly #directory: string
  readonly #callback: SubscribeCallback
  readonly #feed: Feed
  readonly #batch = new Batch()
  readonly #release: () => void
  #timer: NodeJS.Timeout | undefined
  #deliveredAt = Number.NEGATIVE_INFINITY
  /** The creation of the directory itself, after it was deleted. See {@link #receive}. */
  #rootCreation: WatchEvent | undefined
  #isClosed = false

  constructor(scope: Scope, callback: SubscribeCallback) {
    this.#directory = scope.directory
    this.#callback = callback
    this.#feed = new Feed(scope.filter, {
      onEvents: (events) => this.#receive(events),
      onFailure: (error) => {
        void end(scope.key, callback)
        callUser(() => callback(error, []))
      },
    })
    this.#release = hold()
    this.started = this.#start(scope)
  }

  async #start(scope: Scope): Promise<void> {
    try {
      await scope.requireDirectory()
      await this.#feed.add([scope.directory])
    } catch (error) {
      if (this.#isClosed) return
      await end(scope.key, this.#callback)
      throw error
    }
  }

  /**
   * With @parcel/watcher, the deletion of the directory is the last event. Here watching goes on, and the directory's
   * return is reported along with the first thing in it, when there is something that a client would otherwise miss.
   */
  #receive(events: WatchEvent[]): void {
    for (const event of events) {
      if (this.#rootCreation) this.#batch.add(this.#rootCreation)
      const isRootCreation = event.path === this.#directory && event.kind === 'created' && event.isDirectory
      this.#rootCreation = isRootCreation ? event : undefined
      if (!isRootCreation) this.#batch.add(event)
    }
    clearTimeout(this.#timer)
    if (performance.now() - this.#deliveredAt > MAX_WAIT_MS) this.#deliver()
    else this.#timer = setTimeout(() => this.#deliver(), QUIET_MS)
  }

  #deliver(): void {
    if (this.#batch.isEmpty) return
    this.#deliveredAt = performance.now()
    callUser(() => this.#callback(null, this.#batch.take()))
  }

  close(): Promise<void> {
    this.#isClosed = true
    clearTimeout(this.#timer)
    this.#release()
    return this.#feed.close()
  }
}

/** By callback, and then by the key of the scope, which is how `unsubscribe` names one. */
const subscriptions = new WeakMap<SubscribeCallback, Map<string, Subscription>>()

async function end(key: string, callback: SubscribeCallback): Promise<void> {
  const byKey = subscriptions.get(callback)
  const subscription = byKey?.get(key)
  byKey?.delete(key)
  await subscription?.close()
}

/**
 * Watches a directory and all below it. It resolves once no change can be missed, and rejects if there is no such
 * directory. A second call with the same arguments gives the same subscription.
 */
export async function subscribe(
  directory: string,
  callback: SubscribeCallback,
  options?: Options,
): Promise<AsyncSubscription> {
  check.callback(callback, 'the callback')
  const scope = new Scope(directory, options)
  const byKey = subscriptions.get(callback) ?? new Map<string, Subscription>()
  const subscription = byKey.get(scope.key) ?? new Subscription(scope, callback)
  subscriptions.set(callback, byKey.set(scope.key, subscription))
  await subscription.started
  return { unsubscribe: () => end(scope.key, callback) }
}

/** Ends the subscription that was made with these arguments, if there is one. */
export async function unsubscribe(directory: string, callback: SubscribeCallback, options?: Options): Promise<void> {
  check.callback(callback, 'the callback')
  await end(new Scope(directory, options).key, callback)
}
