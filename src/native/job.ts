// The JavaScript side of a native job: pulling its messages, by waiting on the event loop or by blocking.

import { isMainThread } from 'node:worker_threads'
import { AbortError, type FsError } from '../errors.js'
import type { Progress } from '../options.js'
import { type Channel, END, HINT, ITEM, PROBLEM, PROGRESS } from './binding.js'
import { type ErrorClass, showHint, toError, Warnings } from './failure.js'
import { takeMessage } from './questions.js'
import { hold, onAbort, onMessage, runtime, takeTurns } from './runtime.js'

/** No message came in time. */
export const PENDING = Symbol('pending')
/** The job has ended without an error. */
export const DONE = Symbol('done')
/** A message came that was not an item, and has been dealt with. */
const HANDLED = Symbol('handled')

/** A worker can be terminated only while it runs JavaScript, so it never blocks for longer than this. */
const LONGEST_BLOCK_MS = isMainThread ? Number.POSITIVE_INFINITY : 50

interface Hooks {
  /** Ends the job with an `AbortError`. */
  signal?: AbortSignal | undefined
  /** Ends it without an error. */
  endSignal?: AbortSignal | undefined
  onError?: ((error: FsError) => void) | undefined
  onProgress?: ((progress: Progress) => void) | undefined
}

/** The JavaScript side of a native job: the one place where its messages become items, callbacks and errors. */
export class Job<T> {
  readonly #channel: Channel<T>
  readonly #errorClass: ErrorClass
  readonly #hooks: Hooks
  readonly #warnings = new Warnings()
  #stopListening = (): void => {}
  #isCancelled = false
  #hasEnded = false
  #failure: { error: unknown } | undefined
  #arrival: Promise<void> | undefined
  /** Gets the items that come after a cancel, if they hold something that must be released or reported. */
  discard: ((item: T) => void) | undefined

  /** If the signal has fired, it throws and nothing is started. */
  constructor(start: () => Channel<T>, errorClass: ErrorClass, hooks: Hooks = {}) {
    const { signal, endSignal } = hooks
    if (signal?.aborted) throw new AbortError(signal.reason)
    this.#channel = start()
    this.#errorClass = errorClass
    this.#hooks = hooks
    runtime().adopt(this.#channel)
    this.#stopListening = onAbort(signal ?? endSignal, () =>
      signal ? this.#fail(new AbortError(signal.reason)) : this.cancel(),
    )
  }

  get isCancelled(): boolean {
    return this.#isCancelled
  }

  /** Asks the work to stop. The job then gives no more items, and ends when the work has tidied up. */
  cancel(): void {
    this.#isCancelled = true
    this.#stopListening()
    this.#channel.cancel()
  }

  #fail(error: unknown): void {
    this.#failure ??= { error }
    this.cancel()
  }

  /** The next item, blocking for up to `timeoutMs`. A failure is thrown once, at the end. */
  take(timeoutMs: number): T | typeof PENDING | typeof DONE {
    const deadline = timeoutMs && performance.now() + timeoutMs
    for (;;) {
      const left = deadline && Math.max(0, deadline - performance.now())
      const item = this.#step(Math.min(left, LONGEST_BLOCK_MS))
      // A wait also ends early, when a filter's matchers are needed.
      if (item !== HANDLED && (item !== PENDING || left === 0)) return item
    }
  }

  /** Deals with one message. */
  #step(timeoutMs: number): T | typeof PENDING | typeof DONE | typeof HANDLED {
    if (this.#hasEnded) return DONE
    const message = takeMessage(this.#channel, timeoutMs)
    if (!message) return PENDING
    if (message.kind === END) {
      this.#hasEnded = true
      this.#stopListening()
      this.#warnings.flush()
      if (this.#failure) throw this.#failure.error
      if (message.value && !this.#isCancelled) throw toError(message.value, this.#errorClass)
      return DONE
    }
    if (message.kind === ITEM) {
      if (!this.#isCancelled) return message.value
      this.discard?.(message.value)
    } else if (!this.#isCancelled) {
      try {
        if (message.kind === PROGRESS) this.#hooks.onProgress?.(message.value)
        if (message.kind === HINT) showHint(message.value)
        if (message.kind === PROBLEM) this.#report(toError(message.value, this.#errorClass) as FsError)
      } catch (error) {
        this.#fail(error)
      }
    }
    return HANDLED
  }

  #report(error: FsError): void {
    if (this.#hooks.onError) this.#hooks.onError(error)
    else this.#warnings.add(error)
  }

  /** Gives a small job the moment that it needs to end, which is less than a trip through the event loop takes. */
  waitBrieflyForEnd(): void {
    this.#channel.waitBrieflyForEnd()
  }

  /** Calls `wake` once, when {@link take} has something to do. It replaces an earlier one. */
  onMessage(wake: () => void): void {
    onMessage(this.#channel, wake)
  }

  #nextArrival(): Promise<void> {
    this.#arrival ??= new Promise((resolve) => {
      this.onMessage(() => {
        this.#arrival = undefined
        resolve()
      })
    })
    return this.#arrival
  }

  async next(): Promise<T | typeof DONE> {
    const release = hold()
    try {
      for (;;) {
        const item = this.#step(0)
        if (item === HANDLED) await takeTurns()
        else if (item === PENDING) await this.#nextArrival()
        else return item
      }
    } finally {
      release()
    }
  }

  /** Like {@link next}, for a job that may always have another item. */
  async nextInTurn(): Promise<T | typeof DONE> {
    await takeTurns()
    return this.next()
  }

  /** A time-out counts as the end. */
  nextSync(timeoutMs = Number.POSITIVE_INFINITY): T | typeof DONE {
    const item = this.take(timeoutMs)
    return item === PENDING ? DONE : item
  }

  /** Cancels the job, and blocks until it has tidied up. */
  closeSync(): void {
    this.cancel()
    this.nextSync()
  }

  /** The only item of a job, once the job has ended. */
  async result(): Promise<T> {
    const item = await this.next()
    try {
      await this.next()
    } catch (error) {
      if (item !== DONE) this.discard?.(item)
      throw error
    }
    return item as T
  }

  resultSync(): T {
    const item = this.nextSync()
    try {
      this.nextSync()
    } catch (error) {
      if (item !== DONE) this.discard?.(item)
      throw error
    }
    return item as T
  }
}
