import { atLeast, checkOptions } from '../checks.js'
import type { WatchEvent } from '../events.js'
import type { Globs } from '../options.js'
import type { PathLike } from '../paths.js'
import { Snapshot } from '../snapshot.js'
import { Feed } from './feed.js'
import { type AddOptions, type SyncWatchOptions, watchChecks } from './options.js'
import type { Backend, WatchStats } from './watcher.js'

/** The blocking form of a `Watcher`, whose members are described there. Leaving a loop closes it. */
export interface SyncWatcher extends Iterable<WatchEvent>, Disposable {
  readonly backend: Backend
  batches(): Iterable<WatchEvent[]>
  drain(): WatchEvent[]
  snapshot(): Snapshot
  add(paths: PathLike | readonly PathLike[], options?: AddOptions): void
  remove(paths: PathLike | readonly PathLike[]): void
  setIgnore(globs: Globs): void
  stats(): WatchStats
  close(): void
}

/** The blocking form of `watch`, for scripts and workers. The watcher is ready when this returns. */
export function watchSync(paths: PathLike | readonly PathLike[], options: SyncWatchOptions = {}): SyncWatcher {
  checkOptions(options, { ...watchChecks, timeoutMs: atLeast(0) })
  const { timeoutMs = Number.POSITIVE_INFINITY, signal } = options
  const feed = new Feed(paths, options)
  while (!feed.isReady && !feed.hasEnded) feed.receive(Number.POSITIVE_INFINITY)

  function close(): void {
    feed.close()
    feed.job.closeSync()
    feed.hasEnded = true
  }

  /** Says whether any events came. */
  function catchUp(): boolean {
    feed.drain().resultSync()
    const any = feed.receive(0)
    while (feed.receive(0));
    return any
  }

  function* loop<T>(take: () => T | undefined): Generator<T> {
    feed.claim({})
    try {
      while (!signal?.aborted) {
        const value = take()
        if (value !== undefined) {
          yield value
          continue
        }
        feed.ask()
        // A change that is still in its debounce window is not quiet, nor is a write to a held file.
        const writes = feed.handle.writesSeen()
        if (!feed.receive(timeoutMs) && !catchUp() && feed.handle.writesSeen() === writes) return
      }
    } finally {
      close()
    }
  }

  return {
    [Symbol.iterator]: () => loop(() => feed.takeEvent()),
    batches: () => loop(() => feed.takeBatch()),
    drain() {
      catchUp()
      return feed.takeAll()
    },
    snapshot: () => Snapshot.wrap(feed.snapshot().resultSync()),
    add: (paths, options = {}) => feed.add(paths, options).resultSync(),
    remove: (paths) => feed.remove(paths).resultSync(),
    setIgnore: (globs) => feed.setIgnore(globs).resultSync(),
    get backend() {
      return feed.handle.backend()
    },
    stats: () => feed.handle.stats(),
    close,
    [Symbol.dispose]: close,
  }
}
