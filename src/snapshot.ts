// `takeSnapshot` and the `Snapshot` class. The entries stay in the core, and cross only when they are asked for.

import * as check from './checks.js'
import { SnapshotError } from './errors.js'
import { ENTRY_TYPES, type EntryType, unpackEvents, type WatchEvent } from './events.js'
import type * as binding from './native/binding.js'
import { call } from './native/failure.js'
import { Job } from './native/job.js'
import { native } from './native/load.js'
import {
  type AbortOptions,
  compileFilter,
  type ErrorOptions,
  effort,
  type FilterOptions,
  filterChecks,
  type ProgressOptions,
  progressChecks,
} from './options.js'
import { fromList, type PathLike, toList, toPath } from './paths.js'

/** Options of {@link takeSnapshot}. */
export interface SnapshotOptions extends FilterOptions, ProgressOptions, ErrorOptions {
  /** Also keep each file's BLAKE3 digest, so that content decides what is `modified`. Default: `false`. */
  hash?: boolean | undefined
}

/** What a snapshot knows of one path. */
export interface SnapshotStat {
  type: EntryType
  size: number
  mtimeMs: number
  mode: number
  inode: bigint
  /** Lower-case hex, for a file in a snapshot that was taken with `hash`. */
  hash?: string
}

/** @internal */
export const snapshotCheck = check.is('a Snapshot', (value) => value instanceof Snapshot)

/** A tree at one moment. It comes from {@link takeSnapshot}, {@link Snapshot.load} or a watcher, and never changes. */
export class Snapshot {
  readonly #handle: binding.Snapshot
  #paths: readonly string[] | undefined

  private constructor(handle: binding.Snapshot) {
    handle.declareWeight()
    this.#handle = handle
  }

  /** @internal */
  static wrap(handle: binding.Snapshot): Snapshot {
    return new Snapshot(handle)
  }

  /** @internal */
  static unwrap(snapshot: Snapshot): binding.Snapshot {
    return snapshot.#handle
  }

  /** Reads a saved snapshot. One that is cut short, altered or of a newer format is a `SnapshotError` that says so. */
  static async load(file: PathLike, options: AbortOptions = {}): Promise<Snapshot> {
    check.checkOptions(options, { signal: check.signal })
    return new Snapshot(await new Job(() => native().loadSnapshot(toPath(file)), SnapshotError, options).result())
  }

  /** Writes the snapshot and flushes it to disk. A crash leaves the old file or the new one, never a part. */
  async save(file: PathLike, options: AbortOptions = {}): Promise<void> {
    check.checkOptions(options, { signal: check.signal })
    await new Job(() => this.#handle.save(toPath(file)), SnapshotError, options).result()
  }

  /** The paths that it was taken of. */
  get roots(): readonly string[] {
    return fromList(this.#handle.roots())
  }

  /** Every path in it, in byte order. A root that is a directory is not among them. */
  get paths(): readonly string[] {
    this.#paths ??= fromList(this.#handle.paths())
    return this.#paths
  }

  /** The number of paths. */
  get size(): number {
    return this.#handle.size()
  }

  /** It holds digests of files. */
  get hasHashes(): boolean {
    return this.#handle.hasHashes()
  }

  /** A path that has this inode number; of several, the first. */
  pathForInode(inode: bigint | number): string | undefined {
    check.is('a whole number', (value) => typeof value === 'bigint' || Number.isInteger(value))(inode, 'inode')
    return this.#handle.pathForInode(BigInt(inode)) ?? undefined
  }

  /** What was at `path`, if anything. */
  stat(path: PathLike): SnapshotStat | undefined {
    const found = this.#handle.stat(toPath(path))
    if (!found) return undefined
    const { kind, ...rest } = found
    return { type: ENTRY_TYPES[kind] as EntryType, ...rest }
  }

  /** The events that lead from this snapshot to `after`, by the watcher's rules. The two must have a root in common. */
  diff(after: Snapshot): WatchEvent[] {
    snapshotCheck(after, 'after')
    return unpackEvents(call(SnapshotError, () => this.#handle.diff(after.#handle)))
  }
}

const checks: check.Checks<SnapshotOptions> = {
  ...filterChecks,
  ...progressChecks,
  onError: check.callback,
  hash: check.boolean,
}

function start(root: PathLike | readonly PathLike[], options: SnapshotOptions): Job<binding.Snapshot> {
  check.checkOptions(options, checks)
  const input = { ...options, roots: toList(root, 'root', options.cwd), filter: compileFilter(options) }
  return new Job(() => native().takeSnapshot({ ...input, effort: effort(options) }), SnapshotError, options)
}

/** Reads the tree at `root`, or at each of several. */
export async function takeSnapshot(
  root: PathLike | readonly PathLike[],
  options: SnapshotOptions = {},
): Promise<Snapshot> {
  return Snapshot.wrap(await start(root, options).result())
}

/** The blocking form of {@link takeSnapshot}. */
export function takeSnapshotSync(root: PathLike | readonly PathLike[], options: SnapshotOptions = {}): Snapshot {
  return Snapshot.wrap(start(root, options).resultSync())
}
