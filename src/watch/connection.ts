// The connection to one watcher in the core, which `watch` and `watchSync` share.
//
// It starts the watcher, moves its messages into a queue of events, and sends it commands. The two
// kinds of watcher differ only in how they wait for messages and for the answers to commands.

import * as check from '../checks.js'
import { WatchError } from '../errors.js'
import { unpackBatch, type WatchEvent } from '../events.js'
import type { Matchers } from '../matchers.js'
import type * as binding from '../native/binding.js'
import { toError } from '../native/failure.js'
import { DONE, Job, PENDING } from '../native/job.js'
import { native } from '../native/load.js'
import { compileFilter, type FilterOptions, matchersCheck } from '../options.js'
import { type PathLike, toList, toPath } from '../paths.js'
import { Snapshot } from '../snapshot.js'
import { Additions } from './additions.js'
import { type AddOptions, addChecks, type WatchOptions } from './options.js'
import { EventQueue } from './queue.js'

/** Where a watcher's hints come from. */
export type Backend = 'inotify' | 'fsevents' | 'windows' | 'kqueue' | 'poll'

/** What a watcher holds. Where roots overlap, each counts its own. */
export interface WatchStats {
  /** Paths in its index. */
  entries: number
  /** Directories, and roots that are files, that the OS reports on. */
  watches: number
  /** Those that are polled instead. */
  polledDirectories: number
  /** How often it has compared everything with the disk. */
  rescans: number
}

/** @internal What only the drop-ins ask for. */
export interface ConnectionOptions extends WatchOptions {
  /** A root that is a directory is `created` and `deleted` too. */
  rootDirectories?: boolean | undefined
  /** Gets what each new root holds, in parts, as `created` events with stats. It must not throw. */
  onListing?: ((entries: WatchEvent[]) => void) | undefined
}

/** @internal */
export class Connection {
  readonly events = new EventQueue()
  readonly #handle: binding.Watcher
  readonly #job: Job<binding.EventBatch | null>
  /** As they were given, with `cwd` made absolute. */
  readonly #filterOptions: FilterOptions
  readonly #additions = new Additions(async (inputs) => {
    const failures = await this.#command(() => this.#handle.add(inputs)).result()
    return failures.map((failure) => (failure ? toError(failure, WatchError) : undefined))
  })
  readonly #onListing: ConnectionOptions['onListing']
  #isReady = false
  #hasEnded = false
  #isBatchRequested = false
  /** The loop that is taking the events. */
  #loop: object | undefined

  constructor(paths: PathLike | readonly PathLike[], options: ConnectionOptions) {
    const { since, kinds, onError, onListing, cwd } = options
    this.#onListing = onListing
    this.#filterOptions = { ...options, cwd: cwd && toPath(cwd, 'cwd') }
    const { handle, channel } = native().watch({
      ...options,
      roots: this.#toRoots(paths),
      filter: compileFilter(options),
      kinds: kinds && check.asArray(kinds),
      listNewRoots: onListing !== undefined,
      since: since && Snapshot.unwrap(since),
    })
    this.#handle = handle
    this.#job = new Job(() => channel, WatchError, { onError })
  }

  /** The first scan is done. It stays true after the end. */
  get isReady(): boolean {
    return this.#isReady
  }

  /** No more messages will come. */
  get hasEnded(): boolean {
    return this.#hasEnded
  }

  /** It was closed, though the core may still be tidying up. */
  get isClosed(): boolean {
    return this.#job.isCancelled
  }

  get backend(): Backend {
    return this.#handle.backend()
  }

  /** A number that grows with each write to a file that `awaitWriteFinish` holds. */
  get writesSeen(): number {
    return this.#handle.writesSeen()
  }

  stats(): WatchStats {
    return this.#handle.stats()
  }

  /** Calls `listener` once, when {@link receive} has something to do. */
  onMessage(listener: () => void): void {
    this.#job.onMessage(listener)
  }

  /** Takes in one message, blocking for up to `timeoutMs`. False if none came, or if the watcher has ended. */
  receive(timeoutMs: number): boolean {
    try {
      const item = this.#job.take(timeoutMs)
      if (item === PENDING) return false
      if (item === DONE) this.#hasEnded = true
      else if (item === null) this.#isReady = true
      else if (item.isListing) this.#onListing?.(unpackBatch(item))
      else {
        this.events.push(unpackBatch(item))
        this.#isBatchRequested = false
      }
      return item !== DONE
    } catch (error) {
      this.#hasEnded = true
      throw error
    }
  }

  /** Until a batch is requested, the core merges changes instead of sending them. */
  requestBatch(): void {
    if (!this.#isBatchRequested) this.#handle.requestBatch(this.events.handedOut)
    this.#isBatchRequested = true
  }

  /** Events that were not handed out are dropped, and stay out of the watcher's checkpoint. */
  close(): void {
    this.#additions.flush()
    this.events.clear()
    this.#job.cancel()
    this.#handle.declareWeight()
  }

  /** Closes, and blocks until the core has released everything. */
  closeSync(): void {
    this.close()
    this.#job.closeSync()
    this.#hasEnded = true
  }

  /** Throws if another loop is taking the events. */
  claim(loop: object): void {
    if (this.isClosed) return
    this.#loop ??= loop
    if (this.#loop !== loop) throw new TypeError('this watcher is already being iterated; use one loop at a time')
  }

  drain(): Job<undefined> {
    return this.#command(() => this.#handle.drain(this.events.handedOut))
  }

  snapshot(): Job<binding.Snapshot> {
    return this.#command(() => this.#handle.snapshot(this.events.handedOut))
  }

  /** The calls of one tick go to the core together. */
  add(paths: PathLike | readonly PathLike[], options: AddOptions): Promise<void> {
    return this.#additions.add(this.#toAddInput(paths, options))
  }

  addSync(paths: PathLike | readonly PathLike[], options: AddOptions): void {
    const input = this.#toAddInput(paths, options)
    const [failure] = this.#command(() => this.#handle.add([input])).resultSync()
    if (failure) throw toError(failure, WatchError)
  }

  remove(paths: PathLike | readonly PathLike[]): Job<undefined> {
    return this.#command(() => this.#handle.remove(this.#toRoots(paths)))
  }

  setIgnore(ignore: Matchers): Job<undefined> {
    matchersCheck(ignore, 'globs')
    return this.#command(() => this.#handle.setFilter(compileFilter({ ...this.#filterOptions, ignore })))
  }

  #command<T>(start: () => binding.Channel<T>): Job<T> {
    this.#additions.flush()
    return new Job(start, WatchError)
  }

  #toAddInput(paths: PathLike | readonly PathLike[], options: AddOptions): binding.AddInput {
    check.checkOptions(options, addChecks)
    return { paths: this.#toRoots(paths), recursive: options.recursive }
  }

  #toRoots(paths: PathLike | readonly PathLike[]): binding.List {
    return toList(paths, 'path', this.#filterOptions.cwd)
  }
}
