// Keeping a command that rewrites the files it watches, such as a formatter, from triggering itself for ever.
//
// Nothing says which process wrote a file. So whatever changes during a run leads to one more run, since it may be a
// real save. That follow-up run hashes its files first, and follows what they hold while it runs. If it leaves a file
// with the same bytes again, the change is taken for the command's own, and dropped.
//
// A save that leaves other bytes than the run began with is never dropped. One that is undone during the run leads to
// another run, since the command may have read it, unless it was undone before it could be hashed. A command can pass
// through other bytes itself, so those extra runs are limited, and stderr says when the limit drops a change.

import type { WatchEvent, WatchOptions } from '../../index.js'
import { type Content, DIRECTORY, followContents, MISSING, readContents, UNREADABLE } from './contents.js'
import { complain, remark, showPath } from './output.js'
import { type CommandTiming, ServerTiming } from './run-timing.js'

/** How many runs a file gets for changes that were undone, until it is left with other bytes. */
const MAX_EXTRA_RUNS = 3
/** After this many runs in a row that the command may have caused, the user is told. */
const LOOP_RUNS = 5
/** A path is forgotten after this many runs without an event for it. */
const MEMORY_RUNS = 5
/** The bounds of the wait for a server to write again a file that it may have deleted. */
const MIN_REGENERATION_MS = 2000
const MAX_REGENERATION_MS = 30_000

/** What a path held when a follow-up run began, and what has been seen of it since. */
class Baseline {
  readonly content: Content
  /** How long to wait for the path if it is deleted. It is set if the path has lately been deleted and come back. */
  readonly regenerationMs: number | undefined
  runsSinceEvent = 0
  readonly #takenAt = performance.now()
  /** Other contents that it has held in passing, since its last event. */
  readonly #passing = new Set<Content>()
  /** Passing contents that have had their extra run. If one comes again, it is a step of the command's own. */
  readonly #known = new Set<Content>()
  #extraRuns = 0

  constructor(content: Content, previous: Baseline | undefined) {
    this.content = content
    if (previous?.content !== MISSING || content === MISSING) return
    const absenceMs = performance.now() - previous.#takenAt
    if (absenceMs > MAX_REGENERATION_MS) return
    this.regenerationMs = Math.min(MIN_REGENERATION_MS + 2 * absenceMs, MAX_REGENERATION_MS)
    this.#known.add(MISSING)
  }

  noteContent(content: Content): void {
    if (content !== this.content) this.#passing.add(content)
  }

  /** Says what to make of the contents seen in passing, now that the path is back at the baseline, and clears them. */
  takePassing(): 'nothing' | 'extra run' | 'over the limit' {
    const passing = [...this.#passing]
    this.#passing.clear()
    if (this.#extraRuns < MAX_EXTRA_RUNS && passing.some((content) => !this.#known.has(content))) {
      this.#extraRuns++
      for (const content of passing) this.#known.add(content)
      return 'extra run'
    }
    return passing.some((content) => content !== MISSING) ? 'over the limit' : 'nothing'
  }
}

/** Drops the rewrites from one watcher's events. */
export class RewriteFilter {
  readonly #timing: CommandTiming | ServerTiming
  /** The same as `#timing`, if the command is a server. */
  readonly #server: ServerTiming | undefined
  readonly #backend: WatchOptions['backend']
  readonly #baselines = new Map<string, Baseline>()
  /** Deletions that count only if the server has not written the file again by then. */
  readonly #postponed = new Map<string, { event: WatchEvent; dueAt: number }>()
  readonly #warnings = new Set<string>()
  #lastChanged: string[] = []
  #followUpsInARow = 0
  #stopFollowing: (() => Promise<void>) | undefined

  constructor(timing: CommandTiming | ServerTiming, backend: WatchOptions['backend']) {
    this.#timing = timing
    this.#server = timing instanceof ServerTiming ? timing : undefined
    this.#backend = backend
  }

  /** The paths that the command is likely to write. */
  get likelyWritten(): string[] {
    return [...this.#lastChanged, ...this.#baselines.keys()]
  }

  /** How soon `keepRealChanges` must be called even if no event comes. */
  get dueInMs(): number | undefined {
    if (this.#postponed.size === 0) return undefined
    const first = [...this.#postponed.values()].reduce((soonest, { dueAt }) => Math.min(soonest, dueAt), Infinity)
    return Math.max(0, first - performance.now())
  }

  /** The events that should lead to a run. Call it directly before that run. */
  async keepRealChanges(events: WatchEvent[]): Promise<WatchEvent[]> {
    const paths = events.map((event) => event.path)
    const suspects = new Set(paths.filter((path) => this.#timing.mayHaveCaused(path)))
    // A save with no command running starts afresh. A server is always running, so any change may be its first.
    if (!this.#server && suspects.size === 0) this.#baselines.clear()
    const isFollowUp = this.#server ? this.#server.repeatsLastLifetime : suspects.size > 0
    const contents = await readContents(this.#server ? paths : [...suspects])

    // A path may have several events, such as `deleted` and `created`, which count or are dropped together.
    const counting = new Set(events.filter((event) => event.kind === 'moved').map((event) => event.path))
    for (const [path, event] of new Map(events.map((event) => [event.path, event]))) {
      if (counting.has(path)) this.#postponed.delete(path)
      else if (this.#countsNow(event, contents.get(path), suspects)) counting.add(path)
    }
    const real = events.filter((event) => counting.has(event.path))
    if (real.length === 0 && this.dueInMs !== 0) return []
    // The coming run sees the postponed deletions too.
    for (const [path, { event }] of this.#postponed) {
      real.push(event)
      contents.set(path, MISSING)
    }
    this.#postponed.clear()
    this.#noteRunFor(real, contents)
    this.#warnOfLoop(isFollowUp ? real : [])
    return real
  }

  /** Call it before each run, to notice a save that is undone while the command runs. */
  async startFollowing(): Promise<void> {
    await this.stopFollowing()
    const files = [...this.#baselines].filter(([, { content }]) => content !== DIRECTORY).map(([path]) => path)
    if (files.length === 0) return
    this.#stopFollowing = await followContents(files, this.#backend, (path, content) =>
      this.#baselines.get(path)?.noteContent(content),
    )
  }

  async stopFollowing(): Promise<void> {
    await this.#stopFollowing?.()
    this.#stopFollowing = undefined
  }

  /** Whether the event needs a run now. If not, it has been dropped or postponed. */
  #countsNow(event: WatchEvent, content: Content | undefined, suspects: Set<string>): boolean {
    const { path } = event
    const postponed = this.#postponed.get(path)
    this.#postponed.delete(path)
    const baseline = this.#baselines.get(path)
    if (!baseline) return true
    baseline.runsSinceEvent = 0

    if (this.#server && content === MISSING && baseline.regenerationMs !== undefined) {
      if (!event.isDirectory && this.#postponed.size === 0) remark(`waiting to see if '${showPath(path)}' comes back`)
      this.#postponed.set(path, postponed ?? { event, dueAt: performance.now() + baseline.regenerationMs })
      return false
    }
    if (content !== baseline.content || !(suspects.has(path) || postponed)) return true

    const passing = baseline.takePassing()
    if (passing === 'extra run') return true
    if (passing === 'over the limit') {
      this.#warnOnce(`not running again for '${showPath(path)}', which changes and changes back during each run`)
    } else if (this.#server?.isStartingUp === false) {
      this.#warnOnce(`not restarting for '${showPath(path)}', which the command seems to rewrite with the same bytes`)
    }
    this.#server?.noteRewrite(path)
    return false
  }

  #noteRunFor(events: WatchEvent[], contents: Map<string, Content>): void {
    for (const [path, baseline] of this.#baselines) if (++baseline.runsSinceEvent > MEMORY_RUNS) this.#forget(path)
    this.#lastChanged = events.map((event) => event.path)
    this.#server?.noteRestartFor(this.#lastChanged)
    for (const event of events) {
      if (event.kind === 'moved') this.#forget(event.oldPath)
      const content = contents.get(event.path)
      const previous = this.#baselines.get(event.path)
      // A file that can't be read has no baseline, so its next change counts.
      if (content === undefined || content === UNREADABLE) this.#forget(event.path)
      else if (content !== previous?.content) this.#baselines.set(event.path, new Baseline(content, previous))
    }
  }

  #forget(path: string): void {
    this.#baselines.delete(path)
    this.#server?.forget(path)
  }

  /** A command that writes new bytes at each run looks like a user who saves during each, so it is not stopped. */
  #warnOfLoop(followUpEvents: WatchEvent[]): void {
    const culprit = followUpEvents.find((event) => !event.isDirectory) ?? followUpEvents[0]
    this.#followUpsInARow = culprit ? this.#followUpsInARow + 1 : 0
    if (!culprit || this.#followUpsInARow !== LOOP_RUNS) return
    this.#warnOnce(
      `files changed during each of the last ${LOOP_RUNS} runs, this time '${showPath(culprit.path)}'; ` +
        'if the command writes that file, leave it out with --ignore',
    )
  }

  #warnOnce(message: string): void {
    if (!this.#warnings.has(message)) complain(message)
    this.#warnings.add(message)
  }
}
