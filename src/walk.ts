// `walk` and its blocking and collecting forms.

import * as check from './checks.js'
import { EntryReader } from './entries.js'
import { WalkError } from './errors.js'
import { ENTRY_TYPES, type EntryType } from './events.js'
import type { EntryBatch } from './native/binding.js'
import { Job } from './native/job.js'
import { native } from './native/load.js'
import { collect, collectSync, Stream, streamSync } from './native/stream.js'
import {
  compileFilter,
  type ErrorOptions,
  type FilterOptions,
  filterChecks,
  type ThreadOptions,
  threadChecks,
} from './options.js'
import { type PathLike, toList } from './paths.js'

/** Something below the root. */
export interface Entry {
  path: string
  name: string
  type: EntryType
  /** 1 for the root's children. */
  depth: number
}

/** An entry of a walk with `stat: true`. */
export interface StatEntry extends Entry {
  size: number
  mtimeMs: number
  mode: number
}

/** Options of {@link walk}. */
export interface WalkOptions extends FilterOptions, ThreadOptions, ErrorOptions {
  /** The types to report. Directories are entered all the same. Default: all. */
  type?: EntryType | readonly EntryType[] | undefined
  /** Also give `size`, `mtimeMs` and `mode`. Default: `false`. */
  stat?: boolean | undefined
  /** Go depth first, by the bytes of the names. It may hold the whole listing in memory. Default: `false`. */
  sort?: boolean | undefined
}

/** @inline */
type Roots = PathLike | readonly PathLike[]
/** @inline */
type WithStat = WalkOptions & { stat: true }

const checks: check.Checks<WalkOptions> = {
  ...filterChecks,
  ...threadChecks,
  onError: check.callback,
  type: check.several(check.oneOf(...ENTRY_TYPES)),
  stat: check.boolean,
  sort: check.boolean,
}

/** Checks the arguments now, and gives the way to start. */
function prepare(roots: Roots, options: WalkOptions): () => Job<EntryBatch> {
  check.checkOptions(options, checks)
  const types = options.type && check.asArray(options.type)
  const input = { ...options, roots: toList(roots, 'root', options.cwd), filter: compileFilter(options), types }
  return () => new Job(() => native().walk(input), WalkError, input)
}

function unpack(batch: EntryBatch, into: (Entry | StatEntry)[] = []): Entry[] {
  const reader = new EntryReader(batch.text, batch.shapes)
  const stats = batch.stats.byteLength > 0 ? new Float64Array(batch.stats) : undefined
  while (reader.next()) {
    const { path, name, type, depth } = reader
    if (stats) {
      const at = reader.index * 3
      // V8 stores a small integer in the object, and any other number beside it.
      const bytes = stats[at] as number
      const size = bytes < 2 ** 30 ? bytes | 0 : bytes
      into.push({
        path,
        name,
        type,
        depth,
        size,
        mtimeMs: stats[at + 1] as number,
        mode: (stats[at + 2] as number) | 0,
      })
    } else into.push({ path, name, type, depth })
  }
  return into
}

/** With `stat: true`, entries also have `size`, `mtimeMs` and `mode`. */
export function walk(roots: Roots, options: WithStat): AsyncIterableIterator<StatEntry>
/**
 * Every entry below one root or several, each once. A root is not an entry itself. A directory comes before its
 * contents, and the order is otherwise unspecified. Reading pauses while the loop does.
 */
export function walk(roots: Roots, options?: WalkOptions): AsyncIterableIterator<Entry>
export function walk(roots: Roots, options: WalkOptions = {}): AsyncIterableIterator<Entry> {
  return new Stream(prepare(roots, options), unpack)
}

/** With `stat: true`, entries also have `size`, `mtimeMs` and `mode`. */
export function walkSync(roots: Roots, options: WithStat): IterableIterator<StatEntry>
/** The blocking form of {@link walk}. */
export function walkSync(roots: Roots, options?: WalkOptions): IterableIterator<Entry>
export function walkSync(roots: Roots, options: WalkOptions = {}): IterableIterator<Entry> {
  return streamSync(prepare(roots, options), unpack)
}

/** With `stat: true`, entries also have `size`, `mtimeMs` and `mode`. */
export function walkCollect(roots: Roots, options: WithStat): Promise<StatEntry[]>
/** All that {@link walk} gives, in one array. It is the fastest form. */
export function walkCollect(roots: Roots, options?: WalkOptions): Promise<Entry[]>
export async function walkCollect(roots: Roots, options: WalkOptions = {}): Promise<Entry[]> {
  return collect<EntryBatch, Entry>(prepare(roots, options)(), unpack)
}

/** With `stat: true`, entries also have `size`, `mtimeMs` and `mode`. */
export function walkCollectSync(roots: Roots, options: WithStat): StatEntry[]
/** The blocking form of {@link walkCollect}. */
export function walkCollectSync(roots: Roots, options?: WalkOptions): Entry[]
export function walkCollectSync(roots: Roots, options: WalkOptions = {}): Entry[] {
  return collectSync<EntryBatch, Entry>(prepare(roots, options)(), unpack)
}
