// `watchMirror`. The core does the mirroring on a thread of its own, so this only collects its results for a loop.

import { type Checks, checkOptions } from '../checks.js'
import { CopyError } from '../errors.js'
import type * as binding from '../native/binding.js'
import { DONE, Job, PENDING } from '../native/job.js'
import { native } from '../native/load.js'
import { hold, onAbort } from '../native/runtime.js'
import type { PathLike } from '../paths.js'
import { withWarnings } from '../warnings.js'
import { type WatchOptions, watchChecks } from '../watch/options.js'
import { type MirrorOptions, type MirrorResult, mirrorChecks, toMirrorInput, toMirrorResult } from './mirror.js'

/** The options of `watch` that choose or shape events. A mirror needs all events, and hands none out. */
type EventOptions = 'kinds' | 'ignoreDirectories' | 'attributes' | 'initial' | 'since' | 'stat'

/** Options of {@link watchMirror}. */
export interface WatchMirrorOptions extends MirrorOptions, Omit<WatchOptions, EventOptions> {}

/**
 * A mirror that follows its source, whether or not anyone iterates. A loop gets the result of the first full mirror,
 * and then one for each batch of changes. Leaving the loop closes it.
 */
export interface LiveMirror extends AsyncIterable<MirrorResult>, AsyncDisposable {
  /** The first full mirror is done. A failure to start rejects it, and the iteration. */
  readonly ready: Promise<void>
  /** Resolves once every change made before this call has arrived, or has gone to `onError`. */
  drain(): Promise<void>
  /** Ends any loop, and resolves once nothing more is being written. */
  close(): Promise<void>
}

const { kinds, ignoreDirectories, attributes, initial, since, stat, ...timingChecks } = watchChecks
const checks: Checks<WatchMirrorOptions> = { ...mirrorChecks, ...timingChecks }

/** How many results may wait for a loop. */
const BACKLOG = 256

function merge(earlier: MirrorResult, later: MirrorResult): MirrorResult {
  const both = (name: 'copied' | 'deleted' | 'failed' | 'skipped'): string[] =>
    [...new Set([...earlier[name], ...later[name]])].sort()
  return {
    copied: both('copied'),
    deleted: both('deleted'),
    failed: both('failed'),
    skipped: both('skipped'),
    unchanged: earlier.unchanged + later.unchanged,
    bytes: earlier.bytes + later.bytes,
  }
}

class RunningMirror implements LiveMirror {
  readonly ready: Promise<void>
  readonly #handle: binding.LiveMirror
  readonly #job: Job<binding.JsMirrorResult>
  readonly #ended: Promise<void>
  #results: MirrorResult[] = []
  #isReady = false
  #hasEnded = false
  /** Someone has asked for the failure, or will, so it needs no other way out. */
  #isIterated = false
  #failure: { error: unknown } | undefined
  /** Each is called once, after the next messages have been taken in. */
  #waiters: (() => void)[] = []

  constructor({ handle, channel }: binding.StartedMirror, options: WatchMirrorOptions) {
    const { onError, onProgress, persistent = true, signal } = withWarnings(options)
    this.#handle = handle
    this.#job = new Job(() => channel, CopyError, { onError, onProgress })
    const release = hold()
    const stopListening = onAbort(signal, () => this.#cancel())
    this.#ended = this.#until(() => false).then(() => {
      release()
      stopListening()
      this.#reportUnseenFailure(onError)
    })
    this.#job.onMessage(this.#listen)
    this.ready = this.#until(() => this.#isReady).then(() => {
      if (!this.#isReady) this.#throwFailure()
      if (!persistent) release()
    })
    this.ready.catch(() => {})
  }

  readonly #listen = (): void => {
    this.#receive()
    if (!this.#hasEnded) this.#job.onMessage(this.#listen)
  }

  #receive(): void {
    try {
      for (let item = this.#job.take(0); item !== PENDING && !this.#hasEnded; item = this.#job.take(0)) {
        if (item === DONE) this.#hasEnded = true
        else this.#add(toMirrorResult(item))
      }
    } catch (error) {
      this.#hasEnded = true
      this.#failure = { error }
    }
    for (const wake of this.#waiters.splice(0)) wake()
  }

  /** Results merge for a loop that is behind. Where there is no loop at all, only the latest are kept. */
  #add(result: MirrorResult): void {
    this.#isReady = true
    if (this.#results.length < BACKLOG) this.#results.push(result)
    else if (this.#isIterated) this.#results.push(merge(this.#results.pop() as MirrorResult, result))
    else this.#results = [...this.#results.slice(1), result]
  }

  /** Waits until `condition` holds or the mirror has ended. */
  async #until(condition: () => boolean): Promise<void> {
    while (!condition() && !this.#hasEnded) await new Promise<void>((wake) => this.#waiters.push(wake))
  }

  #throwFailure(): void {
    if (this.#failure) throw this.#failure.error
  }

  /** A mirror that nobody iterates must not stop in silence, as when its destination is full. */
  #reportUnseenFailure(onError: WatchMirrorOptions['onError']): void {
    if (!this.#failure || !this.#isReady || this.#isIterated) return
    const { error } = this.#failure
    if (onError && error instanceof CopyError && !this.#job.isCancelled) onError(error)
    else process.emitWarning(error instanceof Error ? error : String(error))
  }

  #cancel(): void {
    this.#results = []
    this.#job.cancel()
  }

  async *[Symbol.asyncIterator](): AsyncIterator<MirrorResult> {
    if (this.#isIterated && !this.#hasEnded)
      throw new TypeError('this mirror is already being iterated; use one loop at a time')
    this.#isIterated = true
    try {
      for (;;) {
        await this.#until(() => this.#results.length > 0)
        const result = this.#results.shift()
        if (result) yield result
        else if (this.#hasEnded) return this.#throwFailure()
      }
    } finally {
      await this.close()
    }
  }

  async drain(): Promise<void> {
    await this.ready
    // It fails only if the mirror has ended, and then the mirror's own failure is the one to tell.
    await new Job(() => this.#handle.drain(), CopyError).result().catch(() => this.#ended)
    // The results were sent before the reply, but may not have woken the listener yet.
    this.#receive()
    this.#throwFailure()
  }

  async close(): Promise<void> {
    const release = hold()
    this.#cancel()
    await this.#ended.finally(release)
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }
}

/**
 * Mirrors `source` to `destination`, and goes on doing so as the source changes. A move in the source is a rename in
 * the destination. A source that vanishes or can't be read goes to `onError`, and is never taken for deletions.
 *
 * @example
 * for await (const { copied } of watchMirror('src', 'backup', { delete: true })) console.log(copied)
 */
export function watchMirror(source: PathLike, destination: PathLike, options: WatchMirrorOptions = {}): LiveMirror {
  checkOptions(options, checks)
  const { recursive, ...rest } = options
  const maxDepth = recursive === false ? Math.min(1, options.maxDepth ?? 1) : options.maxDepth
  const input = toMirrorInput(source, destination, { ...rest, maxDepth })
  return new RunningMirror(native().watchMirror(input, { ...rest, roots: '', filter: input.filter }), options)
}
