// Copying and moving. The core does the work; this checks the options and shapes the result.

import * as check from './checks.js'
import { CopyError, type FsError } from './errors.js'
import type { JsOutcome } from './native/binding.js'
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
import { withWarnings } from './warnings.js'

/** Options of {@link move}. */
export interface MoveOptions extends ProgressOptions {
  /**
   * What to do where a destination exists; directories merge in any case. `'error'` finds conflicts before the first
   * write, and `'skip'` completes an interrupted copy. Default: `'error'`.
   */
  ifExists?: 'error' | 'overwrite' | 'skip' | undefined
  /**
   * Keep modes, times and, where allowed, owners, ACLs and extended attributes. An ACL or attribute that the
   * destination can't hold is a process warning. Default: `true`.
   */
  preserveMetadata?: boolean | undefined
  /**
   * Compare BLAKE3 digests before a copied file gets its name. With `'skip'`, a destination that differs from its
   * source is a failure too. Default: `false`.
   */
  verify?: boolean | undefined
  /**
   * Gets each path that fails, while the rest is done; a move keeps each source that failed. A full destination still
   * rejects. Default: the first failure rejects.
   */
  onError?: ((error: FsError) => void) | undefined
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
  /** Only with `onError`: the sources that failed. A directory stands for all that is in it. */
  failed?: string[]
}

function toResult({ files, directories, bytes, skipped, failed }: JsOutcome, options: MoveOptions): CopyResult {
  return { files, directories, bytes, skipped, ...(options.onError && { failed }) }
}

/** @inline */
type Sources = PathLike | readonly PathLike[]

const moveChecks: check.Checks<MoveOptions> = {
  ...progressChecks,
  ifExists: check.oneOf('error', 'overwrite', 'skip'),
  preserveMetadata: check.boolean,
  verify: check.boolean,
  onError: check.callback,
}

/** An ending that only a directory's path can have, such as `/` or `/.`. Resolving a path drops it. */
const DIRECTORY_ENDING = process.platform === 'win32' ? /[\\/]\.?$/ : /\/\.?$/

/** @internal */
export function startTransfer(
  verb: 'copy' | 'move',
  source: Sources,
  destination: PathLike,
  options: CopyOptions,
): Job<JsOutcome> {
  check.checkOptions(options, verb === 'move' ? moveChecks : { ...moveChecks, ...filterChecks })
  const input = {
    ...options,
    operation: verb,
    sources: toList(source, 'source', options.cwd),
    spelledAsDirectory: check.asArray(source).map((each) => DIRECTORY_ENDING.test(String(each))),
    destination: toPath(destination, 'destination', options.cwd),
    into: Array.isArray(source),
    keepGoing: options.onError !== undefined,
    filter: compileFilter(options),
    effort: effort(options),
  }
  return new Job(() => native().transfer(input), CopyError, withWarnings(options))
}

/**
 * Copies a file or a tree to `destination`, or an array of them into it. Nothing partial ever has its final name.
 * Without `onError` a failure on any path rejects; finished files stay.
 */
export async function copy(source: Sources, destination: PathLike, options: CopyOptions = {}): Promise<CopyResult> {
  return toResult(await startTransfer('copy', source, destination, options).result(), options)
}

/** The blocking form of {@link copy}. */
export function copySync(source: Sources, destination: PathLike, options: CopyOptions = {}): CopyResult {
  return toResult(startTransfer('copy', source, destination, options).resultSync(), options)
}

/**
 * Moves as {@link copy} copies, by renaming where it can. Across devices it copies, flushes to disk, and removes only
 * those sources that were copied and have not changed since; the others are in `skipped`.
 */
export async function move(source: Sources, destination: PathLike, options: MoveOptions = {}): Promise<CopyResult> {
  return toResult(await startTransfer('move', source, destination, options).result(), options)
}

/** The blocking form of {@link move}. */
export function moveSync(source: Sources, destination: PathLike, options: MoveOptions = {}): CopyResult {
  return toResult(startTransfer('move', source, destination, options).resultSync(), options)
}
