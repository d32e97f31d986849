// Keeping a command that rewrites the files it watches, such as a formatter, from triggering itself for ever.
//
// Nothing says which process wrote a file. So whatever changes during a run leads to one more run, since it may be a
// real save. That follow-up run hashes its files first. If it leaves a file with the same bytes again, the change is
// taken for the command's own, and dropped. A save that changes any byte is never dropped.

import { statSync } from 'node:fs'
import { hashFiles, pathToBuffer, type WatchEvent } from '../../index.js'

/** A span of the wall clock, which file times follow too. */
interface Span {
  start: number
  end: number
}

/** File times lag behind the clock by up to one tick. */
const TICK_MS = 20

async function digestsOf(events: WatchEvent[]): Promise<Map<string, string>> {
  const paths = events.filter((event) => event.kind !== 'deleted' && !event.isDirectory).map((event) => event.path)
  const digests = new Map<string, string>()
  // A file that can't be read has no digest, so its change counts.
  for await (const { path, hash } of hashFiles(paths, { onError() {} })) digests.set(path, hash)
  return digests
}

function changeTime(path: string): number {
  try {
    return statSync(pathToBuffer(path)).ctimeMs
  } catch {
    return Number.NaN
  }
}

/** When the commands have run. All watchers share one, since each sees what the others' commands write. */
export class RunClock {
  #recent: Span = { start: Number.NEGATIVE_INFINITY, end: Number.NEGATIVE_INFINITY }

  /** Runs that follow each other directly make one span. */
  noteRun(start: number, end: number): void {
    const continues = start - this.#recent.end < 1000
    this.#recent = { start: continues ? this.#recent.start : start, end: Math.max(end, this.#recent.end) }
  }

  /** Whether the event's file was last changed while a command ran, or the event comes directly after a run. */
  mayHaveCaused(event: WatchEvent): boolean {
    const { start, end } = this.#recent
    // A file server's clock may be off, so the time of arrival counts too.
    if (Date.now() <= end + TICK_MS) return true
    const changed = changeTime(event.path)
    return changed >= start - TICK_MS && changed <= end
  }
}

/** Drops the rewrites from one watcher's events. */
export class RewriteFilter {
  readonly #clock: RunClock
  /** What files held when a follow-up run began. */
  readonly #before = new Map<string, string>()

  constructor(clock: RunClock) {
    this.#clock = clock
  }

  /** The events that should lead to a run. Call it directly before that run. */
  async keepRealChanges(events: WatchEvent[]): Promise<WatchEvent[]> {
    const suspects = events.filter((event) => this.#clock.mayHaveCaused(event))
    // A save with no command running starts afresh.
    if (suspects.length === 0) this.#before.clear()
    const digests = await digestsOf(suspects)
    const isRewrite = ({ kind, path }: WatchEvent): boolean =>
      kind === 'modified' && digests.has(path) && digests.get(path) === this.#before.get(path)
    const real = events.filter((event) => !isRewrite(event))
    for (const { path } of real) {
      const digest = digests.get(path)
      if (digest === undefined) this.#before.delete(path)
      else this.#before.set(path, digest)
    }
    return real
  }
}
