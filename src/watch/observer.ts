// `Observer`: callbacks in place of a loop. Each scheduled path has a watcher, and a loop that calls its handlers.

import { AsyncLocalStorage } from 'node:async_hooks'
import { checkOptions } from '../checks.js'
import { compileFilter } from '../options.js'
import { type PathLike, toPath } from '../paths.js'
import { callsFor, type Handler, handlerCheck } from './handlers.js'
import { type WatchOptions, watchChecks } from './options.js'
import { type Watcher, watch } from './watcher.js'

/** A watcher's options, where `onError` also gets what handlers throw. */
export interface ObserverOptions extends Omit<WatchOptions, 'onError'> {
  /** Default: a process warning. */
  onError?: ((error: Error) => void) | undefined
}

/** One path that an {@link Observer} watches. */
export interface ScheduledWatch {
  readonly path: string
  /** While the observer runs, resolves once this path is watched. It matters for one scheduled after `start`. */
  readonly ready: Promise<void>
}

/** The watcher whose handler is running, so that a handler which stops its observer does not wait for itself. */
const caller = new AsyncLocalStorage<Watcher>()

class Schedule implements ScheduledWatch {
  readonly path: string
  readonly options: ObserverOptions
  readonly handlers = new Set<Handler>()
  watcher: Watcher | undefined

  constructor(path: string, options: ObserverOptions) {
    this.path = path
    this.options = options
  }

  get ready(): Promise<void> {
    return this.watcher?.ready ?? Promise.resolve()
  }

  report(thrown: unknown): void {
    const error = thrown instanceof Error ? thrown : new Error(String(thrown), { cause: thrown })
    try {
      ;(this.options.onError ?? process.emitWarning)(error)
    } catch {
      process.emitWarning(error)
    }
  }
}

/**
 * Calls handlers for changes, in the manner of Python's watchdog. Each watch has a watcher and a loop of its own: its
 * handlers run in event order and are awaited, and a slow one loses nothing and holds up no other watch.
 */
export class Observer implements AsyncDisposable {
  readonly #options: ObserverOptions
  readonly #schedules = new Set<Schedule>()
  readonly #loops = new Map<Watcher, Promise<void>>()
  /** The watchers whose handlers have called `stop`. */
  readonly #stoppers = new WeakSet<Watcher>()
  #isRunning = false
  /** Resolves once the latest `start` has every watch ready, or has failed and ended them all. */
  #started: Promise<unknown> = Promise.resolve()

  /** The options are the defaults of each watch. */
  constructor(options: ObserverOptions = {}) {
    checkOptions(options, watchChecks)
    this.#options = options
  }

  /** Watches `path` with `handler`, from `start` or, if the observer runs, from now. */
  schedule(handler: Handler, path: PathLike, options: ObserverOptions = {}): ScheduledWatch {
    handlerCheck(handler, 'handler')
    checkOptions(options, watchChecks)
    const merged = { ...this.#options, ...options }
    const schedule = new Schedule(toPath(path, 'path', merged.cwd), merged)
    compileFilter(schedule.options)
    schedule.handlers.add(handler)
    this.#schedules.add(schedule)
    if (this.#isRunning) this.#begin(schedule).catch((error: unknown) => schedule.report(error))
    return schedule
  }

  /** Adds a handler to a watch, after those that it has. */
  addHandler(handler: Handler, scheduled: ScheduledWatch): void {
    handlerCheck(handler, 'handler')
    this.#own(scheduled).handlers.add(handler)
  }

  /** The watch goes on, even without handlers. */
  removeHandler(handler: Handler, scheduled: ScheduledWatch): void {
    this.#own(scheduled).handlers.delete(handler)
  }

  /** Ends a watch. A handler that is running finishes, and no other is called. */
  unschedule(scheduled: ScheduledWatch): void {
    const schedule = scheduled as Schedule
    if (this.#schedules.delete(schedule)) this.#end(schedule)
  }

  /** Ends every watch. The observer goes on, for those scheduled later. */
  unscheduleAll(): void {
    for (const schedule of this.#schedules) this.unschedule(schedule)
  }

  /** Resolves once every watch is ready, and no handler runs before that. If one can't start, it rejects and none runs. */
  async start(): Promise<void> {
    this.#isRunning = true
    const ready = Promise.all(
      [...this.#schedules].map(async (schedule) => (schedule.watcher ? schedule.ready : this.#begin(schedule))),
    )
    this.#started = ready.catch(() => this.#endAll())
    try {
      await ready
    } catch (error) {
      await this.stop()
      throw error
    }
  }

  /** Waits for running handlers, other than those that call it. The schedules stay for `start`. */
  async stop(): Promise<void> {
    this.#endAll()
    const own = caller.getStore()
    if (own) this.#stoppers.add(own)
    await Promise.all(
      [...this.#loops].map(([watcher, loop]) => (own && this.#stoppers.has(watcher) ? watcher.close() : loop)),
    )
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop()
  }

  #own(scheduled: ScheduledWatch): Schedule {
    if (!this.#schedules.has(scheduled as Schedule))
      throw new TypeError('that watch is not scheduled with this observer')
    return scheduled as Schedule
  }

  #begin(schedule: Schedule): Promise<void> {
    const watcher = watch(schedule.path, { ...schedule.options, onError: (error) => schedule.report(error) })
    schedule.watcher = watcher
    // A failure to start goes to whoever began it.
    const loop = watcher.ready.then(
      () => this.#dispatch(schedule, watcher).catch((error: unknown) => schedule.report(error)),
      () => {},
    )
    this.#loops.set(
      watcher,
      loop.finally(() => this.#loops.delete(watcher)),
    )
    return watcher.ready
  }

  #end(schedule: Schedule): void {
    void schedule.watcher?.close()
    schedule.watcher = undefined
  }

  #endAll(): void {
    this.#isRunning = false
    for (const schedule of this.#schedules) this.#end(schedule)
  }

  async #dispatch(schedule: Schedule, watcher: Watcher): Promise<void> {
    // The events wait in the watcher meanwhile. A handler that ran sooner could act for a start that then fails.
    await this.#started
    for await (const event of watcher) {
      for (const handler of [...schedule.handlers]) {
        for (const call of callsFor(handler, event)) {
          if (schedule.watcher !== watcher || !schedule.handlers.has(handler)) break
          await caller.run(watcher, async () => call()).catch((error: unknown) => schedule.report(error))
        }
      }
    }
  }
}
