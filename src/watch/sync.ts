// `watchSync`: the watcher as a blocking iterable, for scripts and workers.

import { atLeast, checkOptions } from '../checks.js'
import type { StatEvent, WatchEvent } from '../events.js'
import type { Matchers } from '../matchers.js'
import type { PathLike } from '../paths.js'
import { Snapshot } from '../snapshot.js'
import { type Backend, Connection, type WatchStats } from './connection.js'
import { type AddOptions, type SyncWatchOptions, watchChecks } from './options.js'

/** The blocking form of a `Watcher`, whose members are described there. Leaving a loop closes it. */
export interface SyncWatcher<Event extends WatchEvent = WatchEvent> extends Iterable<Event>, Disposable {
  readonly backend: Backend
  batches(): Iterable<Event[]>
  drain(): Event[]
  snapshot(): Snapshot
  add(paths: PathLike | readonly PathLike[], options?: AddOptions): void
  remove(paths: PathLike | readonly PathLike[]): void
  setIgnore(matchers: Matchers): void
  stats(): WatchStats
  close(): void
}

/** With `stat: true`, events other than `deleted` also have `size`, `mtimeMs` and `mode`. */
export function watchSync(
  paths: PathLike | readonly PathLike[],
  options: SyncWatchOptions & { stat: true },
): SyncWatcher<StatEvent>
/** The blocking form of `watch`, for scripts and workers. The watcher is ready when this returns. */
export function watchSync(paths: PathLike | readonly PathLike[], options?: SyncWatchOptions): SyncWatcher
export function watchSync(paths: PathLike | readonly PathLike[], options: SyncWatchOptions = {}): SyncWatcher {
  checkOptions(options, { ...watchChecks, timeoutMs: atLeast(0) })
  const { timeoutMs = Number.POSITIVE_INFINITY, signal } = options
  const connection = new Connection(paths, options)
  while (!connection.isReady && !connection.hasEnded) connection.receive(Number.POSITIVE_INFINITY)

  const close = (): void => connection.closeSync()

  /** Takes in every change made so far, and returns whether there were any. */
  function catchUp(): boolean {
    connection.drain().resultSync()
    const any = connection.receive(0)
    while (connection.receive(0));
    return any
  }

  function* loop<T>(take: () => T | undefined): Generator<T> {
    connection.claim({})
    try {
      while (!signal?.aborted) {
        const value = take()
        if (value !== undefined) {
          yield value
          continue
        }
        connection.requestBatch()
        // A change that is still in its debounce window is not quiet, nor is a write to a held file.
        const writes = connection.writesSeen
        if (!connection.receive(timeoutMs) && !catchUp() && connection.writesSeen === writes) return
      }
    } finally {
      close()
    }
  }

  return {
    [Symbol.iterator]: () => loop(() => connection.events.takeEvent()),
    batches: () => loop(() => connection.events.takeBatch()),
    drain() {
      catchUp()
      return connection.events.takeAll()
    },
    snapshot: () => Snapshot.wrap(connection.snapshot().resultSync()),
    add: (paths, options = {}) => connection.addSync(paths, options),
    remove: (paths) => connection.remove(paths).resultSync(),
    setIgnore: (matchers) => connection.setIgnore(matchers).resultSync(),
    get backend() {
      return connection.backend
    },
    stats: () => connection.stats(),
    close,
    [Symbol.dispose]: close,
  }
}
