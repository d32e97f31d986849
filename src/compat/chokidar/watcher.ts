// `FSWatcher` and `watch`: chokidar's event emitter. The watching itself is done by a `Run`.

import { EventEmitter } from 'node:events'
import { basename, dirname } from 'node:path'
import { inspect } from 'node:util'
import { Warnings } from '../../native/failure.js'
import { callUser } from '../feed.js'
import { resolveOptions } from './options.js'
import type { Report } from './reporter.js'
import { Run } from './run.js'
import type { ChokidarOptions, EmitArgs, FSWatcherEventMap, FSWInstanceOptions } from './types.js'

/** One path or glob, or a list of them, which may hold lists. */
type Paths = string | readonly Paths[]

/** With these the core has run out of the kernel's watches or instances, and polls instead. Nothing is lost. */
const LIMIT_CODES: unknown[] = ['ENOSPC', 'EMFILE']
const PERMISSION_CODES: unknown[] = ['EACCES', 'EPERM']

function flatten(paths: Paths): string[] {
  if (Array.isArray(paths)) return paths.flatMap(flatten)
  if (typeof paths !== 'string') throw new TypeError(`a non-string was given as a path to watch: ${inspect(paths)}`)
  if (paths.includes('\0')) throw new TypeError('a path to watch must not contain a NUL character')
  return [paths]
}

/** Programs may also emit and listen to events of their own. */
export interface FSWatcher {
  on<Name extends keyof FSWatcherEventMap>(event: Name, listener: (...args: FSWatcherEventMap[Name]) => void): this
  on(...args: Parameters<EventEmitter['on']>): this
  once<Name extends keyof FSWatcherEventMap>(event: Name, listener: (...args: FSWatcherEventMap[Name]) => void): this
  once(...args: Parameters<EventEmitter['once']>): this
}

/** Emits `add`, `addDir`, `change`, `unlink` and `unlinkDir`, each also as `all`, and `ready`, `raw` and `error`. */
// biome-ignore lint/suspicious/noUnsafeDeclarationMerging: the interface only narrows methods that the class inherits.
export class FSWatcher extends EventEmitter {
  options: FSWInstanceOptions
  #run: Run
  #closing: Promise<void> | undefined
  readonly #warnings = new Warnings()

  constructor(options?: ChokidarOptions) {
    super()
    this.options = resolveOptions(options ?? {})
    this.#run = this.#newRun()
  }

  get closed(): boolean {
    return this.#closing !== undefined
  }

  #newRun(): Run {
    return new Run(this.options, {
      onSeen: (report) => this.#emitRaw(report),
      onReport: (report) => this.#emitReport(report),
      onSettled: (hadPaths) => this.#emitReady(hadPaths),
      onError: (error) => this.#emitError(error),
    })
  }

  #emitRaw({ name, path, root }: Report): void {
    if (this.listenerCount('raw') === 0) return
    const watchedPath = dirname(root.spell(path))
    callUser(() => this.emit('raw', name === 'change' ? 'change' : 'rename', basename(path), { watchedPath }))
  }

  #emitReport({ name, path, root, stats }: Report): void {
    const spelled = root.spellForEvent(path)
    const args: EmitArgs = stats ? [spelled, stats] : [spelled]
    callUser(() => {
      this.emit(name, ...args)
      this.emit('all', name, ...args)
    })
  }

  /**
   * After `watch([])`, a program for chokidar 6 waits for `ready` at once, and one for an older version only after it
   * has added something. So without paths, the event is kept until there is a listener for it or something is added.
   */
  #emitReady(hadPaths: boolean): boolean {
    if (!hadPaths && this.listenerCount('ready') === 0) return false
    callUser(() => this.emit('ready'))
    return true
  }

  /** Many programs exit on `error`, and all do if they have no listener. Watching goes on, so that is avoided here. */
  #emitError(error: Error): void {
    const { code } = Object(error) as NodeJS.ErrnoException
    if (this.options.ignorePermissionErrors && PERMISSION_CODES.includes(code)) return
    if (LIMIT_CODES.includes(code) || this.listenerCount('error') === 0) {
      this.#warnings.add(error instanceof Error ? error : new Error(String(error)))
    } else callUser(() => this.emit('error', error))
  }

  /** Watches more paths or globs; one with a leading `!` is left out instead. It reopens a watcher that was closed. */
  add(paths: Paths): this {
    const texts = flatten(paths ?? [])
    this.#closing = undefined
    this.#run.add(texts)
    return this
  }

  /** Stops reporting paths or globs at once. A path may lie below one that was added. */
  unwatch(paths: Paths): this {
    const texts = flatten(paths ?? [])
    if (!this.closed) this.#run.unwatch(texts)
    return this
  }

  /** The names that are watched in each directory. */
  getWatched(): Record<string, string[]> {
    return this.#run.getWatched()
  }

  /** Removes all listeners at once. Each call gives the same promise, which resolves when the watches are gone. */
  close(): Promise<void> {
    if (this.#closing) return this.#closing
    this.removeAllListeners()
    this.#warnings.flush()
    this.#closing = this.#run.close()
    this.#run = this.#newRun()
    return this.#closing
  }

  /** Keeps the process alive, as `persistent` does. */
  ref(): this {
    this.#run.setPersistent(true)
    return this
  }

  /** Lets the process exit. */
  unref(): this {
    this.#run.setPersistent(false)
    return this
  }
}

/**
 * Watches files, directories and globs.
 *
 * @example
 * watch('src', { ignoreInitial: true }).on('all', (event, path) => console.log(event, path))
 */
export function watch(paths: Paths, options?: ChokidarOptions): FSWatcher {
  return new FSWatcher(options).add(paths)
}
