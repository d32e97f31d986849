// The paths and globs that a watcher was given, and the sources that watch them.
//
// What is added in one tick is started together. Its directories share a new source, and its globs have one for each
// base. Files and missing paths, which a bundler adds by the thousand, all join one source that stays.

import type { Stats } from 'node:fs'
import { basename, dirname, sep } from 'node:path'
import { escapeGlob, isWithin } from '../globs.js'
import { type Root, Source, type SourceContext } from './source.js'
import { type Given, keyOf, type PathReader, speller } from './spelling.js'
import { statOrNothing } from './stats.js'

type GroupKind = 'files' | 'directories' | 'globs'

/** Roots that have the same source. */
interface Group {
  kind: GroupKind
  origin: string
  /** Those that the source does not have yet, by path. */
  waiting: Map<string, Root>
  source?: Source | undefined
}

/** A path or glob that was added. */
interface Member {
  given: Given
  root: Root
  group: Group
  /** Its entry in the root's globs, if it has one. */
  glob: string | undefined
}

export class Roots {
  readonly #context: SourceContext
  readonly #reader: PathReader
  /** By the key of the path or glob. */
  readonly #members = new Map<string, Member>()
  /** Those that still take new roots, by a name that tells which. */
  readonly #openGroups = new Map<string, Group>()
  readonly #sources = new Set<Source>()
  readonly #closing = new Set<Promise<void>>()
  /** Paths that are left out of any root at or above them. */
  readonly #unwatched = new Set<string>()

  constructor(context: SourceContext, reader: PathReader) {
    this.#context = context
    this.#reader = reader
  }

  get isEmpty(): boolean {
    return this.#members.size === 0
  }

  has(given: Given): boolean {
    return this.#members.has(keyOf(given))
  }

  /** Takes note of a path or glob, for {@link start}. One that is ignored or already there is passed over. */
  add(given: Given): void {
    const key = keyOf(given)
    this.#unwatched.delete(key)
    if (this.#members.get(key)?.root.isDropped === false) return
    const keepsLink = given.rest === '' && !this.#context.options.followSymlinks && !given.spelled.endsWith(sep)
    const stats = statOrNothing(given.base, keepsLink ? 'keep' : 'follow')
    if (this.#context.ignoring.isRootIgnored(given, stats)) return

    // The core follows a root that is a link. To see the link itself, it is looked for in its directory.
    const watched: Given = stats?.isSymbolicLink()
      ? { ...given, base: dirname(given.base), spelled: dirname(given.spelled), rest: escapeGlob(basename(given.base)) }
      : given
    const group = this.#groupFor(watched, stats)
    const root = group.waiting.get(watched.base) ?? this.#newRoot(watched, stats)
    group.waiting.set(watched.base, root)
    const glob = watched.rest || undefined
    if (glob) root.globs.push(glob)
    this.#members.set(key, { given, root, group, glob })
  }

  #groupFor({ base, rest, origin }: Given, stats: Stats | undefined): Group {
    const pathKind = stats?.isDirectory() ? 'directories' : 'files'
    const kind = rest === '' ? pathKind : 'globs'
    const name = [kind, origin, kind === 'globs' ? base : ''].join('\0')
    const group = this.#openGroups.get(name) ?? { kind, origin, waiting: new Map() }
    this.#openGroups.set(name, group)
    return group
  }

  #newRoot(given: Given, stats: Stats | undefined): Root {
    return {
      given,
      spell: speller(given),
      spellForEvent: this.#reader.eventSpeller(given),
      globs: [],
      wasMissing: stats === undefined,
      isIgnored: false,
      isDropped: false,
    }
  }

  /** Starts to watch what was added since the last call, and resolves when it is listed. It never rejects. */
  async start(): Promise<void> {
    const groups = [...this.#openGroups]
    for (const [name, { kind }] of groups) if (kind !== 'files') this.#openGroups.delete(name)
    await Promise.all(groups.map(([, group]) => this.#startGroup(group)))
  }

  async #startGroup(group: Group): Promise<void> {
    const roots = [...group.waiting.values()]
    group.waiting.clear()
    if (roots.length === 0) return
    try {
      group.source ??= this.#newSource(group, roots)
    } catch (error) {
      for (const root of roots) root.isDropped = true
      return this.#context.onError(error as Error)
    }
    await group.source.add(roots)
  }

  #newSource({ kind, origin }: Group, roots: Root[]): Source {
    const include = roots.flatMap(({ given, globs }) => globs.map((rest) => ({ base: given.base, rest })))
    const isBelowRoot = (path: string): boolean => roots.some(({ given }) => isWithin(given.base, path))
    const skip = kind === 'files' ? [] : [...this.#unwatched].filter(isBelowRoot)
    const source = new Source({ origin, include, skip }, this.#context)
    this.#sources.add(source)
    return source
  }

  /** Stops watching a glob, or a path with all that was added below it. */
  remove(given: Given): void {
    const key = keyOf(given)
    const isFile = this.#members.get(key)?.group.kind === 'files'
    this.#drop(key)
    if (given.rest !== '') return
    this.#unwatched.add(given.base)
    // This keeps unwatching many files linear.
    if (isFile && !statOrNothing(given.base, 'follow')?.isDirectory()) return
    for (const [other, member] of this.#members) if (isWithin(given.base, member.given.base)) this.#drop(other)
  }

  #drop(key: string): void {
    const member = this.#members.get(key)
    if (!member) return
    const { root, group, glob } = member
    this.#members.delete(key)
    if (glob) root.globs.splice(root.globs.indexOf(glob), 1)
    if (root.globs.length > 0) return
    if (group.waiting.delete(root.given.base) || !group.source) return
    const { source } = group
    source.remove(root).catch(this.#context.onError)
    if (source.isEmpty) {
      group.source = undefined
      this.#closeSource(source)
    }
  }

  #closeSource(source: Source): void {
    this.#sources.delete(source)
    const closing = source.close().finally(() => this.#closing.delete(closing))
    this.#closing.add(closing)
  }

  /** Whether events of `root` for this path are no longer wanted. */
  isMuted(path: string, root: Root): boolean {
    if (root.isDropped || this.#context.ignoring.isExcluded(path, root.given.origin)) return true
    if (this.#unwatched.size === 0) return false
    // A root that lies below an unwatched path was added afterwards, and so is wanted.
    for (let each = path; each.length > root.given.base.length; each = dirname(each)) {
      if (this.#unwatched.has(each)) return true
    }
    return false
  }

  async close(): Promise<void> {
    this.#members.clear()
    this.#openGroups.clear()
    for (const source of this.#sources) this.#closeSource(source)
    await Promise.all(this.#closing)
  }
}
