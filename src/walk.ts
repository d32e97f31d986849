import * as check from './checks.js'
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
import { type PathLike, toPath } from './paths.js'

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
function prepare(root: PathLike, options: WalkOptions): () => Job<EntryBatch> {
  check.checkOptions(options, checks)
  const types = options.type && check.asArray(options.type)
  const input = { ...options, root: toPath(root, 'root'), filter: compileFilter(options), types }
  return () => new Job(() => native().walk(input), WalkError, input)
}

/** Collecting is bound by the garbage collector, so this allocates as little as it can: entries share their directory. */
function unpack({ text, shapes: shapeBytes, stats: statBytes }: EntryBatch, into: (Entry | StatEntry)[] = []): Entry[] {
  const shapes = new Uint32Array(shapeBytes)
  const stats = statBytes.byteLength > 0 ? new Float64Array(statBytes) : undefined
  let directory = ''
  for (let at = 0, start = 0; at < shapes.length; at += 3) {
    const nameStart = start + (shapes[at + 1] as number)
    const end = nameStart + (shapes[at + 2] as number)
    if (nameStart > start) directory = text.slice(start, nameStart)
    start = end + 1
    const name = text.slice(nameStart, end)
    const path = directory + name
    const type = ENTRY_TYPES[(shapes[at] as number) & 3] as EntryType
    const depth = (shapes[at] as number) >> 2
    if (stats) {
      // A small integer is stored in the object, and any other number beside it.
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
export function walk(root: PathLike, options: WithStat): AsyncIterableIterator<StatEntry>
/**
 * Every entry below `root`, which is not one itself. A directory comes before its contents, and the order is otherwise
 * unspecified. Reading pauses while the loop does.
 */
export function walk(root: PathLike, options?: WalkOptions): AsyncIterableIterator<Entry>
export function walk(root: PathLike, options: WalkOptions = {}): AsyncIterableIterator<Entry> {
  return new Stream(prepare(root, options), unpack)
}

/** With `stat: true`, entries also have `size`, `mtimeMs` and `mode`. */
export function walkSync(root: PathLike, options: WithStat): IterableIterator<StatEntry>
/** The blocking form of {@link walk}. */
export function walkSync(root: PathLike, options?: WalkOptions): IterableIterator<Entry>
export function walkSync(root: PathLike, options: WalkOptions = {}): IterableIterator<Entry> {
  return streamSync(prepare(root, options), unpack)
}

/** With `stat: true`, entries also have `size`, `mtimeMs` and `mode`. */
export function walkCollect(root: PathLike, options: WithStat): Promise<StatEntry[]>
/** All that {@link walk} gives, in one array. It is the fastest form. */
export function walkCollect(root: PathLike, options?: WalkOptions): Promise<Entry[]>
export async function walkCollect(root: PathLike, options: WalkOptions = {}): Promise<Entry[]> {
  return collect<EntryBatch, Entry>(prepare(root, options)(), unpack)
}

/** With `stat: true`, entries also have `size`, `mtimeMs` and `mode`. */
export function walkCollectSync(root: PathLike, options: WithStat): StatEntry[]
/** The blocking form of {@link walkCollect}. */
export function walkCollectSync(root: PathLike, options?: WalkOptions): Entry[]
export function walkCollectSync(root: PathLike, options: WalkOptions = {}): Entry[] {
  return collectSync<EntryBatch, Entry>(prepare(root, options)(), unpack)
}
