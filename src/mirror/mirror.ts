// Making one tree like another, once.

import * as check from '../checks.js'
import { CopyError } from '../errors.js'
import type { JsMirrorResult, MirrorInput } from '../native/binding.js'
import { Job } from '../native/job.js'
import { native } from '../native/load.js'
import { compileFilter, effort } from '../options.js'
import { fromList, type PathLike, toPath } from '../paths.js'
import { withWarnings } from '../warnings.js'
import { type CompareOptions, compareChecks } from './compare.js'

/** Options of {@link mirror}. */
export interface MirrorOptions extends CompareOptions {
  /** Delete what only the destination has, except what the filters hide or could not be read. Default: `false`. */
  delete?: boolean | undefined
  /** Let `delete` empty the destination for an empty source, which may be an unmounted disk. Default: `false`. */
  allowEmpty?: boolean | undefined
  /** Say what would be done, and change nothing. Default: `false`. */
  dryRun?: boolean | undefined
  /** Compare BLAKE3 digests before a copied file gets its name. Default: `false`. */
  verify?: boolean | undefined
}

/** What a mirror has done. The paths are relative to the roots, with `/` between names, and sorted. */
export interface MirrorResult {
  /** Files, links and directories that were written, or that got a new mode or owner. */
  copied: string[]
  /** A directory comes with all that was in it. */
  deleted: string[]
  /** Each also went to `onError`. A directory stands for all that is in it. */
  failed: string[]
  /** Sockets and devices, and in a live mirror the files that are still being written. */
  skipped: string[]
  /** How many of the source's entries were right already. */
  unchanged: number
  /** The content that was copied. */
  bytes: number
}

/** @internal */
export const mirrorChecks: check.Checks<MirrorOptions> = {
  ...compareChecks,
  delete: check.boolean,
  allowEmpty: check.boolean,
  dryRun: check.boolean,
  verify: check.boolean,
}

/** @internal */
export function toMirrorInput(source: PathLike, destination: PathLike, options: MirrorOptions): MirrorInput {
  return {
    ...options,
    source: toPath(source, 'source', options.cwd),
    destination: toPath(destination, 'destination', options.cwd),
    filter: compileFilter(options),
    effort: effort(options),
  }
}

/** @internal */
export function toMirrorResult({ copied, deleted, failed, skipped, unchanged, bytes }: JsMirrorResult): MirrorResult {
  return {
    copied: fromList(copied),
    deleted: fromList(deleted),
    failed: fromList(failed),
    skipped: fromList(skipped),
    unchanged,
    bytes,
  }
}

function start(source: PathLike, destination: PathLike, options: MirrorOptions): Job<JsMirrorResult> {
  check.checkOptions(options, mirrorChecks)
  const input = toMirrorInput(source, destination, options)
  return new Job(() => native().mirror(input), CopyError, withWarnings(options))
}

/**
 * Makes the directory `destination` like the directory `source`, and copies only what differs. A path that fails goes
 * to `onError` and into `failed`, and the rest is done. Nothing partial ever has its final name.
 */
export async function mirror(
  source: PathLike,
  destination: PathLike,
  options: MirrorOptions = {},
): Promise<MirrorResult> {
  return toMirrorResult(await start(source, destination, options).result())
}

/** The blocking form of {@link mirror}. */
export function mirrorSync(source: PathLike, destination: PathLike, options: MirrorOptions = {}): MirrorResult {
  return toMirrorResult(start(source, destination, options).resultSync())
}
