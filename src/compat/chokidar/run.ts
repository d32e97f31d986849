// One run of an `FSWatcher`, from its first `add` to its `close`. It owns the parts, and connects them.

import { setTimeout as pause } from 'node:timers/promises'
import { hold } from '../../native/runtime.js'
import { AtomicSaves, EMPTIED_FILES, type Stage, WriteFinish } from './holding.js'
import { Ignoring, isNegation } from './ignoring.js'
import { KnownPaths } from './known.js'
import { type Report, Reporter } from './reporter.js'
import { Roots } from './roots.js'
import type { Provenance, StatEvent } from './source.js'
import { type Given, PathReader } from './spelling.js'
import { statOrNothing } from './stats.js'
import type { FSWInstanceOptions } from './types.js'

const DEFAULT_ATOMIC_MS = 100
/**
 * chokidar needs many turns of the event loop even for a tiny tree, so programs get away with listening for `ready` only
 * after a file operation of their own. They would wait for ever if it came sooner than this.
 */
const EARLIEST_READY_MS = 15

/** None of these may throw. */
export interface RunHooks {
  /** A change has been seen, which `atomic` or `awaitWriteFinish` may yet hold back. */
  onSeen(report: Report): void
  onReport(report: Report): void
  /** All that was added has been listed. It says whether the program has been told, so that this is not called again. */
  onSettled(hadPaths: boolean): boolean
  onError(error: Error): void
}

export class Run {
  readonly #options: FSWInstanceOptions
  readonly #hooks: RunHooks
  readonly #reader: PathReader
  readonly #ignoring: Ignoring
  readonly #known = new KnownPaths()
  readonly #reporter: Reporter
  readonly #roots: Roots
  readonly #atomic: Stage | undefined
  readonly #writeFinish: Stage
  /** Calls of `start` that are scheduled or under way. */
  #starts = 0
  #isStartScheduled = false
  #hadPaths = false
  #isReady = false
  #isClosed = false
  #isPersistent: boolean
  #release: (() => void) | undefined

  constructor(options: FSWInstanceOptions, hooks: RunHooks) {
    const { atomic, awaitWriteFinish } = options
    // An error can arise within `add`, before the program has had a chance to listen.
    const onError = (error: Error): void => process.nextTick(() => this.#isClosed || hooks.onError(error))
    this.#options = options
    this.#hooks = hooks
    this.#isPersistent = options.persistent
    this.#reader = new PathReader(options)
    this.#ignoring = new Ignoring(options, this.#reader, onError)
    this.#reporter = new Reporter(options, this.#ignoring, this.#known)
    this.#roots = new Roots({ options, ignoring: this.#ignoring, onEvent: this.#receive, onError }, this.#reader)
    if (atomic) this.#atomic = new AtomicSaves(atomic === true ? DEFAULT_ATOMIC_MS : Number(atomic), this.#afterAtomic)
    // What is there at the start must be reported before `ready`.
    const appliesTo = ({ isInitial }: Report): boolean => this.#isReady || !isInitial
    const rule = awaitWriteFinish ? { quietMs: awaitWriteFinish.stabilityThreshold, appliesTo } : EMPTIED_FILES
    this.#writeFinish = new WriteFinish(rule, this.#send)
  }

  readonly #receive = (event: StatEvent, provenance: Provenance): void => {
    if (this.#roots.isMuted(event.path, provenance.root)) return
    const report = this.#reporter.report(event, provenance)
    if (!report) return
    if (!report.isInitial) this.#hooks.onSeen(report)
    if (this.#atomic) this.#atomic.push(report)
    else this.#afterAtomic(report)
  }

  readonly #afterAtomic = (report: Report): void => this.#writeFinish.push(report)

  readonly #send = (report: Report): void => {
    if (!report.root.isDropped) this.#hooks.onReport(report)
  }

  #read(text: string): Given {
    return this.#options.disableGlobbing ? this.#reader.literal(text) : this.#reader.pathOrGlob(text)
  }

  add(texts: readonly string[]): void {
    const negations = new Set(texts.filter((text) => !this.#options.disableGlobbing && isNegation(text, this.#reader)))
    const wanted = texts.filter((text) => !negations.has(text)).map((text) => this.#read(text))
    for (const given of wanted) this.#ignoring.readmit(given)
    for (const negation of negations) this.#exclude(this.#read(negation.slice(1)), negation.slice(1))
    for (const given of wanted) this.#roots.add(given)
    this.#hadPaths ||= wanted.length > 0
    this.#updateHold()
    if (!this.#isStartScheduled) void this.#start()
  }

  async #start(): Promise<void> {
    this.#starts += 1
    this.#isStartScheduled = true
    await new Promise((resolve) => process.nextTick(resolve))
    this.#isStartScheduled = false
    await Promise.all([this.#roots.start(), this.#isReady || pause(EARLIEST_READY_MS)])
    // The errors of the start come first.
    await new Promise((resolve) => process.nextTick(resolve))
    this.#starts -= 1
    if (this.#starts === 0 && !this.#isReady && !this.#isClosed) this.#isReady = this.#hooks.onSettled(this.#hadPaths)
  }

  #exclude(given: Given, text: string): void {
    // tailwind adds the same globs again at each build.
    if (!this.#ignoring.exclude(given, text)) return
    this.#roots.remove(given)
    this.#known.deleteWhere((path) => this.#ignoring.isExcluded(path, given.origin))
    this.#discardHeld(({ path, root }) => this.#roots.isMuted(path, root))
  }

  unwatch(texts: readonly string[]): void {
    for (const text of texts) {
      // A path that was added, and is gone by now, is no glob for all that.
      const literal = this.#reader.literal(text)
      const given = this.#roots.has(literal) ? literal : this.#read(text)
      if (given.rest !== '') {
        this.#exclude(given, text)
        continue
      }
      this.#roots.remove(given)
      this.#known.delete(given.base)
      if (this.#known.isListed(given.base) || statOrNothing(given.base, 'follow')?.isDirectory()) {
        this.#known.deleteBelow(given.base)
      }
    }
    this.#discardHeld(({ path, root }) => this.#roots.isMuted(path, root))
    this.#updateHold()
  }

  #discardHeld(test: (report: Report) => boolean): void {
    this.#atomic?.discard(test)
    this.#writeFinish.discard(test)
  }

  getWatched(): Record<string, string[]> {
    const listed = [...this.#known.list()]
    return Object.fromEntries(listed.map(([directory, names]) => [this.#reader.directoryName(directory), names]))
  }

  setPersistent(isPersistent: boolean): void {
    this.#isPersistent = isPersistent
    this.#updateHold()
  }

  /** As with chokidar, a watcher that has nothing to watch lets the process exit. */
  #updateHold(): void {
    if (this.#isPersistent && !this.#roots.isEmpty) this.#release ??= hold()
    else {
      this.#release?.()
      this.#release = undefined
    }
  }

  close(): Promise<void> {
    this.#isClosed = true
    this.#discardHeld(() => true)
    const closing = this.#roots.close()
    this.#updateHold()
    return closing
  }
}
