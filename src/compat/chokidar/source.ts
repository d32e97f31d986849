// One watcher of the core, with the roots that it watches for an `FSWatcher`.
//
// The core always lists what a new root holds, since `getWatched` needs that even with `ignoreInitial`.

import { dirname } from 'node:path'
import type { FsError } from '../../errors.js'
import type { EventStat, WatchEvent } from '../../events.js'
import type { MatcherFunction } from '../../matchers.js'
import { Feed } from '../feed.js'
import { type AnchoredGlob, toCoreGlobs, topOf, withItsDirectory } from '../globs.js'
import type { Ignoring } from './ignoring.js'
import type { Given } from './spelling.js'
import { lazyStats } from './stats.js'
import type { FSWInstanceOptions } from './types.js'

/** A file or a directory that the core watches: a path that was added, or the base of some globs. */
export interface Root {
  readonly given: Given
  /** How `ignored` sees a path at or below the root. */
  readonly spell: (path: string) => string
  /** How events name one. */
  readonly spellForEvent: (path: string) => string
  /** The rest of each glob that starts here. It is empty for a path, where everything counts. */
  readonly globs: string[]
  /** Nothing was there when it was added, so whatever the core finds is news, however soon it came. */
  readonly wasMissing: boolean
  /** It has come into being as something that `ignored` leaves out. */
  isIgnored: boolean
  /** It was unwatched, so events that are still on their way are dropped. */
  isDropped: boolean
}

/** The core adds the numbers to all events but deletions. */
export type StatEvent = WatchEvent & EventStat

/** Where an event comes from. */
export interface Provenance {
  root: Root
  source: Source
  /** The event only tells what the root held when it was added. */
  isInitial: boolean
}

/** What all sources of one watcher share. */
export interface SourceContext {
  options: FSWInstanceOptions
  ignoring: Ignoring
  /** It must not throw. */
  onEvent(event: StatEvent, provenance: Provenance): void
  onError(error: Error): void
}

/** What a source reports of all that lies below its roots, besides what `ignored` says. */
export interface SourceFilter {
  /** That of all its roots. */
  origin: string
  /** If there are any, only what they match counts. */
  include: AnchoredGlob[]
  /** Paths that were unwatched before the source began. */
  skip: string[]
}

export class Source {
  readonly #roots = new Map<string, Root>()
  readonly #context: SourceContext
  readonly #feed: Feed
  /** The root of the last entry that `ignored` was asked about, with that entry's directory. */
  #lastLookup: { directory: string; root: Root | undefined } | undefined

  /** It throws if a glob is malformed. */
  constructor({ origin, include, skip }: SourceFilter, context: SourceContext) {
    const { options, ignoring, onError } = context
    const top = topOf(origin)
    const skipped = skip.map((base) => ({ base, rest: '' }))
    this.#context = context
    this.#feed = new Feed(
      {
        cwd: top,
        include: toCoreGlobs(include.flatMap(withItsDirectory), top),
        ignore: [
          ...(ignoring.hasFunctions ? [this.#isIgnored] : []),
          ...ignoring.globs(origin),
          ...toCoreGlobs(skipped, top),
        ],
        maxDepth: Math.min(Math.floor(options.depth ?? Number.POSITIVE_INFINITY) + 1, 2 ** 32 - 1),
        followSymlinks: Boolean(options.followSymlinks),
        backend: options.usePolling ? 'poll' : 'auto',
        pollIntervalMs: Math.max(options.pollingInterval, 1),
        onListing: (entries) => this.#receive(entries as StatEvent[], 'listing'),
        allowMissing: true,
        stat: true,
        onError,
      },
      { onEvents: (events) => this.#receive(events as StatEvent[], 'changes'), onFailure: onError },
    )
  }

  get isEmpty(): boolean {
    return this.#roots.size === 0
  }

  readonly #isIgnored: MatcherFunction = ({ path, name }, stat) => {
    const root = this.#rootOf(path.slice(0, -name.length), path)
    return !root || this.#context.ignoring.askFunctions(root.spell(path), lazyStats(path, stat))
  }

  /** The innermost root above an entry. Entries come directory by directory, so the last answer is kept. */
  #rootOf(directory: string, path: string): Root | undefined {
    if (this.#lastLookup?.directory !== directory) {
      let above = dirname(path)
      while (!this.#roots.has(above) && above !== dirname(above)) above = dirname(above)
      this.#lastLookup = { directory, root: this.#roots.get(above) }
    }
    return this.#lastLookup.root
  }

  #receive(events: StatEvent[], kind: 'listing' | 'changes'): void {
    for (const event of events) {
      const root = this.#roots.get(event.root)
      if (root) this.#context.onEvent(event, { root, source: this, isInitial: kind === 'listing' && !root.wasMissing })
    }
  }

  /** Resolves once what the roots hold has been passed on. One that can't be watched is reported, and dropped. */
  async add(roots: Root[]): Promise<void> {
    for (const root of roots) this.#roots.set(root.given.base, root)
    this.#lastLookup = undefined
    let left = roots
    while (left.length > 0) {
      try {
        await this.#feed.add(left.map((root) => root.given.base))
        return
      } catch (error) {
        this.#dropFailed(left, error as FsError)
      }
      left = left.filter((root) => !root.isDropped)
    }
  }

  /** The core adds all roots or none, and names the one at fault. */
  #dropFailed(roots: Root[], error: FsError): void {
    if (roots.every((root) => root.isDropped)) return
    const named = roots.filter((root) => root.given.base === error.path)
    for (const root of named.length > 0 ? named : roots) this.#forget(root)
    this.#context.onError(error)
  }

  #forget(root: Root): void {
    root.isDropped = true
    if (this.#roots.get(root.given.base) === root) this.#roots.delete(root.given.base)
    this.#lastLookup = undefined
  }

  async remove(root: Root): Promise<void> {
    if (root.isDropped) return
    this.#forget(root)
    await this.#feed.remove([root.given.base])
  }

  close(): Promise<void> {
    for (const root of this.#roots.values()) this.#forget(root)
    return this.#feed.close()
  }
}
