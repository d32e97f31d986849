// Whether a change came at a time when the command may have made it.
//
// A command that ends can have made whatever changed before its end. A server is always running, so a change is put
// down to it if it repeats at the same time after each start. File times are only ever compared with each other, since
// a file server's clock may be off.

import { statSync } from 'node:fs'
import { pathToBuffer, type WatchOptions } from '../../index.js'

/** Changes with every write to the file. */
function stampOf(path: string): string {
  try {
    const { ino, size, mtimeNs, ctimeNs } = statSync(pathToBuffer(path), { bigint: true })
    return `${ino} ${size} ${mtimeNs} ${ctimeNs}`
  } catch {
    return ''
  }
}

/** How long a change may take to become an event: the watcher's waits, with their defaults, and some slack. */
function latencyMs({ debounceMs = 50, pollIntervalMs = 500, awaitWriteFinish }: WatchOptions): number {
  const { quietMs = 500, afterCloseMs = 0 } = typeof awaitWriteFinish === 'object' ? awaitWriteFinish : {}
  return debounceMs + pollIntervalMs + (awaitWriteFinish ? quietMs + afterCloseMs : 0) + 250
}

/** For commands that end. All watchers share one, since each sees what the others' commands write. */
export class CommandTiming {
  readonly #latencyMs: number
  #endedAt = Number.NEGATIVE_INFINITY
  #stampsAtStart = new Map<string, string>()
  /** How each path was left by the last run that wrote it. */
  #stampsAtEnd = new Map<string, string>()

  constructor(options: WatchOptions) {
    this.#latencyMs = latencyMs(options)
  }

  /** `paths` are those that the command is likely to write. */
  noteStart(paths: string[]): void {
    this.#stampsAtStart = new Map(paths.map((path) => [path, stampOf(path)]))
  }

  /** A save from before the run is not put down to it, since another watcher's commands may not have run for it yet. */
  noteEnd(): void {
    const earlier = this.#stampsAtEnd
    this.#stampsAtEnd = new Map()
    for (const [path, atStart] of this.#stampsAtStart) {
      const now = stampOf(path)
      this.#stampsAtEnd.set(path, now === atStart ? (earlier.get(path) ?? now) : now)
    }
    this.#endedAt = performance.now()
  }

  /** For a path given to `noteStart` the answer holds however late its event is. For others, the arrival decides. */
  mayHaveCaused(path: string): boolean {
    const stamp = this.#stampsAtEnd.get(path)
    return stamp === undefined ? performance.now() - this.#endedAt <= this.#latencyMs : stamp === stampOf(path)
  }
}

/** All changes this soon after a start count as coming at the same time. */
const STARTUP_MS = 5000

function isAboutEqual(uptimeMs: number, earlierMs: number | undefined): boolean {
  return earlierMs !== undefined && Math.abs(uptimeMs - earlierMs) <= Math.max(1500, earlierMs / 10)
}

/** When a path's changes have led to restarts. */
interface History {
  duringStartup?: boolean
  /** The uptime at the last one that came after the startup. */
  laterUptimeMs?: number
}

/** For the command of `--restart`. */
export class ServerTiming {
  #startedAt = performance.now()
  #lastLifetimeMs: number | undefined
  readonly #histories = new Map<string, History>()
  /** What the running server has rewritten after its startup. It may go on doing so, as on a timer. */
  readonly #rewritten = new Set<string>()

  get #uptimeMs(): number {
    return performance.now() - this.#startedAt
  }

  get isStartingUp(): boolean {
    return this.#uptimeMs <= STARTUP_MS
  }

  /** Whether the server has now run for as long as the one before it did. */
  get repeatsLastLifetime(): boolean {
    return isAboutEqual(this.#uptimeMs, this.#lastLifetimeMs)
  }

  noteStart(): void {
    this.#startedAt = performance.now()
    this.#rewritten.clear()
  }

  /** Changes to these paths are about to restart the server. */
  noteRestartFor(paths: string[]): void {
    this.#lastLifetimeMs = this.#uptimeMs
    const now: History = this.isStartingUp ? { duringStartup: true } : { laterUptimeMs: this.#uptimeMs }
    for (const path of paths) this.#histories.set(path, { ...this.#histories.get(path), ...now })
  }

  /** A change to this path has been taken for the server's own. */
  noteRewrite(path: string): void {
    if (!this.isStartingUp) this.#rewritten.add(path)
  }

  forget(path: string): void {
    this.#histories.delete(path)
  }

  mayHaveCaused(path: string): boolean {
    const { duringStartup = false, laterUptimeMs } = this.#histories.get(path) ?? {}
    return (
      this.#rewritten.has(path) || (duringStartup && this.isStartingUp) || isAboutEqual(this.#uptimeMs, laterUptimeMs)
    )
  }
}
