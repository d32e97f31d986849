// `watch`: the watcher as an async iterable.
//
// A listener takes in the core's messages as they come. Each pending promise, be it `ready` or a loop's `next`, is a
// condition that is checked again after each message.

import { checkOptions } from '../checks.js'
import type { StatEvent, WatchEvent } from '../events.js'
import type { Matchers } from '../matchers.js'
import { hold, onAbort } from '../native/runtime.js'
import type { PathLike } from '../paths.js'
import { Snapshot } from '../snapshot.js'
import { type Backend, Connection, type WatchStats } from './connection.js'
import { type AddOptions, type WatchOptions, watchChecks } from './options.js'

/**
 * A stream of net changes. Applied in order to the paths that existed at `ready`, its events give the tree on disk.
 * Each is handed out once, to whichever of iteration, `batches` and `drain` asks first. Leaving a loop closes it.
 */
export interface Watcher<Event extends WatchEvent = WatchEvent> extends AsyncIterable<Event>, AsyncDisposable {
  /** From here on, nothing is missed. A failure to start rejects it, and the iteration. */
  readonly ready: Promise<void>
  /** `'poll'` if it was asked for, or if native events could not be started. */
  readonly backend: Backend
  /** One array for each debounce window. */
  batches(): AsyncIterable<Event[]>
  /** Every change made before this call and not yet handed out, without waiting for the window to end. */
  drain(): Promise<Event[]>
  /** The tree as the events handed out so far describe it, for `since`. It works after `close` too. */
  snapshot(): Promise<Snapshot>
  /** Watches more roots. What is there is not reported, unless the watcher has `initial`. */
  add(paths: PathLike | readonly PathLike[], options?: AddOptions): Promise<void>
  /** Stops watching roots, without events. A path that is not a root is passed over. */
  remove(paths: PathLike | readonly PathLike[]): Promise<void>
  /** Replaces `ignore`. What is newly hidden is `deleted`, and what is newly shown is `created`. */
  setIgnore(matchers: Matchers): Promise<void>
  /** What the watcher holds now. */
  stats(): WatchStats
  /** Ends any loop, and resolves once the watcher's thread and kernel watches are gone. */
  close(): Promise<void>
}

class AsyncWatcher implements Watcher {
  readonly ready: Promise<void>
  readonly #connection: Connection
  readonly #ended: Promise<unknown>
  #failure: { error: unknown } | undefined
  /** Each tries to settle its promise, and says whether it has. */
  #waiters: (() => boolean)[] = []

  constructor(connection: Connection, { persistent = true, signal }: WatchOptions) {
    this.#connection = connection
    const release = hold()
    const stopListening = onAbort(signal, () => connection.close())
    this.#ended = this.#until<unknown>(() => undefined, undefined)
      .catch(() => {})
      .finally(release)
      .finally(stopListening)
    connection.onMessage(this.#listen)
    this.ready = this.#until(() => connection.isReady || undefined, false).then(() =>
      persistent ? undefined : release(),
    )
    this.ready.catch(() => {})
  }

  /** Goes on for the watcher's whole life, so that `onError` is called whether or not anyone iterates. */
  readonly #listen = (): void => {
    this.#receive()
    if (!this.#connection.hasEnded) this.#connection.onMessage(this.#listen)
  }

  #receive(): void {
    try {
      while (this.#connection.receive(0));
    } catch (error) {
      this.#failure = { error }
    }
    this.#waiters = this.#waiters.filter((settle) => !settle())
  }

  /** The first value that `attempt` gives, or `otherwise` if the watcher ends first. */
  #until<T>(attempt: () => T | undefined, otherwise: T): Promise<T> {
    return new Promise((resolve, reject) => {
      const settle = (): boolean => {
        const value = attempt()
        if (value !== undefined) resolve(value)
        else if (this.#failure) reject(this.#failure.error)
        else if (this.#connection.hasEnded) resolve(otherwise)
        else return false
        return true
      }
      if (!settle()) this.#waiters.push(settle)
    })
  }

  #loop<T>(take: () => T | undefined): AsyncIterableIterator<T> {
    const done = { done: true, value: undefined } as const
    const takeOrRequest = (): IteratorResult<T> | undefined => {
      this.#connection.claim(loop)
      const value = take()
      return value === undefined ? void this.#connection.requestBatch() : { done: false, value }
    }
    const loop: AsyncIterableIterator<T> = {
      [Symbol.asyncIterator]: () => loop,
      next: () => this.#until(takeOrRequest, done),
      return: () => this.close().then(() => done),
    }
    return loop
  }

  [Symbol.asyncIterator](): AsyncIterator<WatchEvent> {
    return this.#loop(() => this.#connection.events.takeEvent())
  }

  batches(): AsyncIterable<WatchEvent[]> {
    return this.#loop(() => this.#connection.events.takeBatch())
  }

  async drain(): Promise<WatchEvent[]> {
    await this.ready
    await this.#connection
      .drain()
      .result()
      .catch((error: unknown) => this.#unlessClosed(error))
    // The events were sent before the reply, but may not have woken the listener yet.
    this.#receive()
    const events = this.#connection.events.takeAll()
    if (this.#failure && events.length === 0) throw this.#failure.error
    return events
  }

  #unlessClosed(error: unknown): void {
    if (!this.#connection.isClosed) throw error
  }

  async snapshot(): Promise<Snapshot> {
    return Snapshot.wrap(await this.#connection.snapshot().result())
  }

  // This is no async function, which would cost a second promise for each of a bundler's thousands of calls.
  add(paths: PathLike | readonly PathLike[], options?: AddOptions): Promise<void> {
    try {
      return this.#connection.add(paths, options === undefined ? {} : options)
    } catch (error) {
      return Promise.reject(error)
    }
  }

  async remove(paths: PathLike | readonly PathLike[]): Promise<void> {
    await this.#connection.remove(paths).result()
  }

  async setIgnore(matchers: Matchers): Promise<void> {
    await this.#connection.setIgnore(matchers).result()
  }

  get backend(): Backend {
    return this.#connection.backend
  }

  stats(): WatchStats {
    return this.#connection.stats()
  }

  async close(): Promise<void> {
    const release = hold()
    this.#connection.close()
    await this.#ended.finally(release)
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }
}

/** With `stat: true`, events other than `deleted` also have `size`, `mtimeMs` and `mode`. */
export function watch(paths: PathLike | readonly PathLike[], options: WatchOptions & { stat: true }): Watcher<StatEvent>
/**
 * Watches one path or many, directories or files. A wrong option throws at once.
 *
 * @example
 * for await (const event of watch('src', { gitignore: true })) console.log(event.kind, event.path)
 */
export function watch(paths: PathLike | readonly PathLike[], options?: WatchOptions): Watcher
export function watch(paths: PathLike | readonly PathLike[], options: WatchOptions = {}): Watcher {
  checkOptions(options, watchChecks)
  return new AsyncWatcher(new Connection(paths, options), options)
}
