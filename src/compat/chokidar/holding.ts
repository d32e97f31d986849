// The two options that hold events back: `atomic` and `awaitWriteFinish`.
//
// Each is a stage that takes reports and passes them on, now or later. Neither changes what the events add up to, and
// each event is still valid where it stands. Their timers don't keep the process alive; the watcher does that.

import fs, { type Stats } from 'node:fs'
import { dirname } from 'node:path'
import { Delay } from './delay.js'
import type { Report } from './reporter.js'
import { forNodeFs } from './stats.js'

export interface Stage {
  push(report: Report): void
  /** Drops the reports that it holds and that pass the test. */
  discard(test: (report: Report) => boolean): void
}

interface HeldUnlink {
  report: Report
  release: () => void
}

interface HeldWrite {
  report: Report
  timer: NodeJS.Timeout
}

/** Holds each `unlink` for a while, so that a save that deletes the file and writes it anew is one `change`. */
export class AtomicSaves implements Stage {
  readonly #delay: Delay
  readonly #next: (report: Report) => void
  /** By directory, and then by path. */
  readonly #held = new Map<string, Map<string, HeldUnlink>>()

  constructor(delayMs: number, next: (report: Report) => void) {
    this.#delay = Delay.of(delayMs)
    this.#next = next
  }

  push(report: Report): void {
    const { name, path } = report
    if (name === 'unlink') {
      this.#hold(report)
      return
    }
    if (name === 'unlinkDir') {
      for (const inside of this.#held.get(path)?.keys() ?? []) this.#release(inside)
    }
    if (name === 'addDir') this.#release(path)
    this.#next(name === 'add' && this.#take(path) ? { ...report, name: 'change' } : report)
  }

  #hold(report: Report): void {
    const directory = dirname(report.path)
    const siblings = this.#held.get(directory) ?? new Map<string, HeldUnlink>()
    const release = (): void => this.#release(report.path)
    this.#delay.schedule(release)
    this.#held.set(directory, siblings.set(report.path, { report, release }))
  }

  #take(path: string): Report | undefined {
    const siblings = this.#held.size > 0 ? this.#held.get(dirname(path)) : undefined
    const held = siblings?.get(path)
    if (!siblings || !held) return undefined
    this.#delay.cancel(held.release)
    siblings.delete(path)
    if (siblings.size === 0) this.#held.delete(dirname(path))
    return held.report
  }

  #release(path: string): void {
    const report = this.#take(path)
    if (report) this.#next(report)
  }

  discard(test: (report: Report) => boolean): void {
    for (const siblings of this.#held.values()) {
      for (const [path, { report }] of siblings) if (test(report)) this.#take(path)
    }
  }
}

/** Which files to wait for. */
export interface WriteFinishRule {
  quietMs: number
  appliesTo(report: Report): boolean
}

/**
 * For a watcher without `awaitWriteFinish`. A save creates or empties the file and then writes it, and on a busy
 * machine the core can see those apart. chokidar has one event for both, so an empty file gets a moment to be filled.
 */
export const EMPTIED_FILES: WriteFinishRule = {
  quietMs: 50,
  appliesTo: ({ isInitial, stats }) => !isInitial && stats?.size === 0,
}

/**
 * Holds `add` and `change` until the file has not changed for a while.
 *
 * The core's own `awaitWriteFinish` waits for the writer to close the file. chokidar's does not, and programs that
 * follow a log with it rely on that.
 */
export class WriteFinish implements Stage {
  readonly #rule: WriteFinishRule
  readonly #next: (report: Report) => void
  readonly #held = new Map<string, HeldWrite>()

  constructor(rule: WriteFinishRule, next: (report: Report) => void) {
    this.#rule = rule
    this.#next = next
  }

  push(report: Report): void {
    const earlier = this.#take(report.path)
    if (report.name !== 'add' && report.name !== 'change') {
      // A file that goes before its `add` did has never been there for the program.
      if (earlier?.name !== 'add') this.#next(report)
      return
    }
    const merged = earlier ? { ...report, name: earlier.name } : report
    if (this.#rule.appliesTo(merged)) this.#hold(merged)
    else this.#next(merged)
  }

  #hold(report: Report): void {
    const timer = setTimeout(() => {
      fs.stat(forNodeFs(report.path), (error, stats) => this.#review(report, error, stats))
    }, this.#rule.quietMs).unref()
    this.#held.set(report.path, { report, timer })
  }

  /** The disk has the last word, since the event for the latest write or a deletion may still be on its way. */
  #review(report: Report, error: NodeJS.ErrnoException | null, stats: Stats | undefined): void {
    if (this.#held.get(report.path)?.report !== report) return
    this.#held.delete(report.path)
    const isLink = report.stats?.isSymbolicLink()
    const isGone = error?.code === 'ENOENT' && !isLink
    const latest = isLink ? report.stats : (stats ?? report.stats)
    if (isGone || latest?.size !== report.stats?.size) this.#hold({ ...report, stats: latest })
    else this.#next({ ...report, stats: latest })
  }

  #take(path: string): Report | undefined {
    if (this.#held.size === 0) return undefined
    const held = this.#held.get(path)
    clearTimeout(held?.timer)
    this.#held.delete(path)
    return held?.report
  }

  discard(test: (report: Report) => boolean): void {
    for (const [path, { report }] of this.#held) if (test(report)) this.#take(path)
  }
}
