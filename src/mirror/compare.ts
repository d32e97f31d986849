// Comparing two trees. The differences cross from the core as one string, which is unpacked here.

import * as check from '../checks.js'
import { WalkError } from '../errors.js'
import type { List } from '../native/binding.js'
import { Job } from '../native/job.js'
import { native } from '../native/load.js'
import {
  compileFilter,
  type ErrorOptions,
  effort,
  type FilterOptions,
  filterChecks,
  type ProgressOptions,
  progressChecks,
} from '../options.js'
import { fromList, type PathLike, toPath } from '../paths.js'

/** Options of {@link compare}. The filters judge both trees by the paths and the ignore files of the first. */
export interface CompareOptions extends FilterOptions, ProgressOptions, ErrorOptions {
  /**
   * What makes two files the same: size and mtime, allowing for the coarser clock of the two file systems, or their
   * bytes. Type and a link's text always count. Default: `'metadata'`.
   */
  by?: 'metadata' | 'content' | undefined
}

/** A path at which two trees differ. */
export interface Difference {
  kind: 'onlyInA' | 'onlyInB' | 'different'
  /** From the roots, with `/` between names. */
  path: string
  /** In `a`, if that has it. */
  isDirectory: boolean
}

/** @internal */
export const compareChecks: check.Checks<CompareOptions> = {
  ...filterChecks,
  ...progressChecks,
  onError: check.callback,
  by: check.oneOf('metadata', 'content'),
}

const KINDS = ['onlyInA', 'onlyInB', 'different'] as const

function start(a: PathLike, b: PathLike, options: CompareOptions): Job<List> {
  check.checkOptions(options, compareChecks)
  const { by, cwd } = options
  const input = {
    a: toPath(a, 'a', cwd),
    b: toPath(b, 'b', cwd),
    by,
    filter: compileFilter(options),
    effort: effort(options),
  }
  return new Job(() => native().compare(input), WalkError, options)
}

function unpack(packed: List): Difference[] {
  return fromList(packed).map((field) => ({
    kind: KINDS[Number(field[0])] as Difference['kind'],
    path: field.slice(2),
    isDirectory: field[1] === 'd',
  }))
}

/**
 * The differences between two directories, sorted by path. One that only one side has comes with all that is in it.
 * What can't be read goes to `onError`, and is no difference.
 */
export async function compare(a: PathLike, b: PathLike, options: CompareOptions = {}): Promise<Difference[]> {
  return unpack(await start(a, b, options).result())
}

/** The blocking form of {@link compare}. */
export function compareSync(a: PathLike, b: PathLike, options: CompareOptions = {}): Difference[] {
  return unpack(start(a, b, options).resultSync())
}
