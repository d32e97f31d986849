// A lock that is held, as programs see it. Watching for its loss takes a thread, so that starts only when `signal` is
// first read.

import { WatchpointError } from '../errors.js'
import type * as binding from '../native/binding.js'
import { call } from '../native/failure.js'
import { Job } from '../native/job.js'

/** A held lock. It ends with `release`, or with its process or worker. */
export interface Lock extends AsyncDisposable {
  /**
   * Aborts when the lock is found to be lost, as when its files were deleted, so that another process can take it. The
   * reason is a `WatchpointError` with the code `ERR_LOCK_LOST`. Releasing the lock does not abort it.
   */
  readonly signal: AbortSignal
  /** Removes the directory and lets the next waiter in. A second call does nothing. */
  release(): Promise<void>
}

/** Keeps the garbage collector from releasing a lock whose holder has dropped the object. */
const held = new Set<binding.Lock>()

/** Aborts its signal when a lock is lost. It does not keep the process alive. */
class LossMonitor {
  readonly #controller = new AbortController()
  readonly #handle: binding.Lock
  readonly #job: Job<null>

  constructor(handle: binding.Lock) {
    this.#handle = handle
    this.#job = new Job(() => handle.watchForLoss(), WatchpointError)
    this.#job.onMessage(() => this.#abortIfThrown(() => this.#job.take(0)))
    this.#checkNow()
  }

  get signal(): AbortSignal {
    return this.#controller.signal
  }

  /** It looks once more, so that after a release the signal tells whether the lock was kept to the end. */
  stop(): void {
    this.#job.cancel()
    this.#checkNow()
  }

  #checkNow(): void {
    this.#abortIfThrown(() => call(WatchpointError, () => this.#handle.check()))
  }

  #abortIfThrown(look: () => void): void {
    try {
      look()
    } catch (error) {
      this.#controller.abort(error)
    }
  }
}

class HeldLock implements Lock {
  readonly #handle: binding.Lock
  #monitor: LossMonitor | undefined

  constructor(handle: binding.Lock) {
    this.#handle = handle
    held.add(handle)
  }

  get signal(): AbortSignal {
    this.#monitor ??= new LossMonitor(this.#handle)
    return this.#monitor.signal
  }

  // It is bound, so that it can be passed on by itself.
  readonly release = async (): Promise<void> => {
    if (held.delete(this.#handle)) this.#monitor?.stop()
    call(WatchpointError, () => this.#handle.release())
  }

  readonly [Symbol.asyncDispose] = this.release
}

/** @internal */
export function wrapLock(handle: binding.Lock): Lock {
  return new HeldLock(handle)
}
