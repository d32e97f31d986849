import * as check from './checks.js'
import { CopyError } from './errors.js'
import { Job } from './native/job.js'
import { native } from './native/load.js'
import {
  compileFilter,
  effort,
  type FilterOptions,
  filterChecks,
  type ProgressOptions,
  progressChecks,
} from './options.js'
import { type PathLike, toList, toPath } from './paths.js'

/** Options of {@link move}. */
export interface MoveOptions extends ProgressOptions {
  /**
   * What to do where a destination exists; directories merge in any case. `'error'` finds conflicts before the first
   * write, and `'skip'` completes an interrupted copy. Default: `'error'`.
   */
  ifExists?: 'error' | 'overwrite' | 'skip' | undefined
  /** Keep modes, times and, where allowed, owners and extended attributes. Default: `true`. */
  preserveMetadata?: boolean | undefined
  /** Compare BLAKE3 digests before a copied file gets its name. Default: `false`. */
  verify?: boolean | undefined
}

/** Options of {@link copy}. */
export interface CopyOptions extends MoveOptions, FilterOptions {}

/** What was copied or moved. */
export interface CopyResult {
  /** Everything but directories: links and FIFOs too. */
  files: number
  /** With the sources themselves. */
  directories: number
  /** The files' sizes, counting hard links once. */
  bytes: number
  /** Sources left as they are: by `'skip'`, sockets and devices, and what changed or appeared during a move. */
  skipped: string[]
}

/** @internal `unexpected` is the part of `skipped` that `'skip'` does not account for. */
export type Outcome = CopyResult & { unexpected: string[] }

const toResult = ({ unexpected: _, ...result }: Outcome): CopyResult => result

type Sources = PathLike | readonly PathLike[]

const moveChecks: check.Checks<MoveOptions> = {
  ...progressChecks,
  ifExists: check.oneOf('error', 'overwrite', 'skip'),
  preserveMetadata: check.boolean,
  verify: check.boolean,
}

/** @internal */
export function startTransfer(
  verb: 'copy' | 'move',
  source: Sources,
  destination: PathLike,
  options: CopyOptions,
): Job<Outcome> {
  check.checkOptions(options, verb === 'move' ? moveChecks : { ...moveChecks, ...filterChecks })
  const paths = { sources: toList(source, 'source'), destination: toPath(destination, 'destination') }
  const input = { ...options, ...paths, into: Array.isArray(source), isMove: verb === 'move' }
  return new Job(
    () => native().transfer({ ...input, filter: compileFilter(options), effort: effort(options) }),
    CopyError,
    options,
  )
}

/**
 * Copies a file or a tree to `destination`, or an array of them into it. Nothing partial ever has its final name. A
 * failure on any path rejects; finished files stay.
 */
export async function copy(source: Sources, destination: PathLike, options: CopyOptions = {}): Promise<CopyResult> {
  return toResult(await startTransfer('copy', source, destination, options).result())
}

/** The blocking form of {@link copy}. */
export function copySync(source: Sources, destination: PathLike, options: CopyOptions = {}): CopyResult {
  return toResult(startTransfer('copy', source, destination, options).resultSync())
}

/**
 * Moves as {@link copy} copies, by renaming where it can. Across devices it copies, flushes to disk, and removes only
 * those sources that were copied and have not changed since; the others are in `skipped`.
 */
export async function move(source: Sources, destination: PathLike, options: MoveOptions = {}): Promise<CopyResult> {
  return toResult(await startTransfer('move', source, destination, options).result())
}

/** The blocking form of {@link move}. */
export function moveSync(source: Sources, destination: PathLike, options: MoveOptions = {}): CopyResult {
  return toResult(startTransfer('move', source, destination, options).resultSync())
}
