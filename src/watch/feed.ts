import * as check from '../checks.js'
import { WatchError } from '../errors.js'
import { unpackEvents, type WatchEvent } from '../events.js'
import type * as binding from '../native/binding.js'
import { DONE, Job, PENDING } from '../native/job.js'
import { native } from '../native/load.js'
import { compileFilter, type Globs, globsCheck } from '../options.js'
import { type PathLike, toList } from '../paths.js'
import { Snapshot } from '../snapshot.js'
import type { AddOptions, WatchOptions } from './options.js'

/** What both kinds of watcher share: the native handle, the events that have arrived, and the count handed out. */
export class Feed {
  readonly handle: binding.Watcher
  readonly job: Job<binding.List | null>
  isReady = false
  hasEnded = false
  #batches: WatchEvent[][] = []
  /** How much of the first batch is handed out. */
  #cursor = 0
  #handed = 0
  #hasAsked = false
  #loop: object | undefined

  constructor(paths: PathLike | readonly PathLike[], options: WatchOptions) {
    const { since, kinds, onError } = options
    const { handle, channel } = native().watch({
      ...options,
      roots: toList(paths),
      filter: compileFilter(options),
      kinds: kinds && check.asArray(kinds),
      since: since && Snapshot.unwrap(since),
    })
    this.handle = handle
    this.job = new Job(() => channel, WatchError, { onError })
  }

  /** Takes in one message, blocking for up to `timeoutMs`, and says whether there was one. */
  receive(timeoutMs: number): boolean {
    const item = this.job.take(timeoutMs)
    if (item === PENDING) return false
    if (item === DONE) this.hasEnded = true
    else if (item === null) this.isReady = true
    else {
      this.#batches.push(unpackEvents(item))
      this.#hasAsked = false
    }
    return item !== DONE
  }

  /** Until it is asked, the core merges changes instead of sending them. */
  ask(): void {
    if (!this.#hasAsked) this.handle.ask(this.#handed)
    this.#hasAsked = true
  }

  /** Events that were not handed out stay out of the watcher's checkpoint. */
  close(): void {
    this.#batches = []
    this.job.cancel()
    this.handle.declareWeight()
  }

  /** One loop at a time may take events. */
  claim(loop: object): void {
    if (this.job.isCancelled) return
    this.#loop ??= loop
    if (this.#loop !== loop) throw new TypeError('this watcher is already being iterated; use one loop at a time')
  }

  takeEvent(): WatchEvent | undefined {
    const batch = this.#batches[0]
    if (!batch) return undefined
    const event = batch[this.#cursor++]
    this.#handed += 1
    if (this.#cursor === batch.length) this.takeBatch()
    return event
  }

  takeBatch(): WatchEvent[] | undefined {
    const rest = this.#batches.shift()?.slice(this.#cursor)
    this.#cursor = 0
    this.#handed += rest?.length ?? 0
    return rest
  }

  takeAll(): WatchEvent[] {
    let all: WatchEvent[] = []
    for (let batch = this.takeBatch(); batch; batch = this.takeBatch()) all = all.concat(batch)
    return all
  }

  drain(): Job<undefined> {
    return new Job(() => this.handle.drain(this.#handed), WatchError)
  }

  snapshot(): Job<binding.Snapshot> {
    return new Job(() => this.handle.snapshot(this.#handed), WatchError)
  }

  add(paths: PathLike | readonly PathLike[], options: AddOptions): Job<undefined> {
    check.checkOptions(options, { recursive: check.boolean })
    return new Job(() => this.handle.add({ paths: toList(paths), recursive: options.recursive }), WatchError)
  }

  remove(paths: PathLike | readonly PathLike[]): Job<undefined> {
    return new Job(() => this.handle.remove(toList(paths)), WatchError)
  }

  setIgnore(globs: Globs): Job<undefined> {
    globsCheck(globs, 'globs')
    return new Job(() => this.handle.setIgnore([...check.asArray(globs)]), WatchError)
  }
}
