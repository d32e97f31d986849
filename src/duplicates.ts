// Finding files with the same content.

import * as check from './checks.js'
import { HashError } from './errors.js'
import { type HashFilesOptions, hashChecks } from './hash.js'
import type { JsGroup } from './native/binding.js'
import { Job } from './native/job.js'
import { native } from './native/load.js'
import { collect, collectSync } from './native/stream.js'
import { compileFilter, effort, type FilterOptions, filterChecks } from './options.js'
import { type PathLike, toList, toPath } from './paths.js'
import { withWarnings } from './warnings.js'

/** Options of {@link findDuplicates}. */
export interface DuplicateOptions extends FilterOptions, HashFilesOptions {
  /** Smaller files are left out. Default: 1, which leaves out empty ones. */
  minSize?: number | undefined
}

/** Two or more distinct files with the same content. */
export interface DuplicateGroup {
  hash: string
  /** Of each file. */
  size: number
  /** One path for each distinct file, sorted, so that deleting all but one never loses data. */
  paths: string[]
  /** For those of `paths` that have hard links under the roots, their other names. */
  hardLinks: Record<string, string[]>
  /** What keeping only one would free. Copies that share their blocks already, as reflinks do, add nothing. */
  wastedBytes: number
}

const checks: check.Checks<DuplicateOptions> = {
  ...filterChecks,
  ...hashChecks,
  // Different files with the same SHA-1 or MD5 are public, so those digests prove no duplicate.
  algorithm: check.oneOf('blake3', 'sha256', 'sha512'),
  minSize: check.wholeFrom(0),
}

function start(roots: PathLike | readonly PathLike[], options: DuplicateOptions): Job<JsGroup[]> {
  check.checkOptions(options, checks)
  const input = {
    ...options,
    roots: toList(roots, 'root', options.cwd),
    cache: options.cache && toPath(options.cache, 'cache'),
    filter: compileFilter(options),
    effort: effort(options),
  }
  return new Job(() => native().findDuplicates(input), HashError, withWarnings(options))
}

function unpack(batch: JsGroup[], into: DuplicateGroup[]): void {
  for (const { hash, size, files, wastedBytes } of batch) {
    const group: DuplicateGroup = { hash, size, paths: [], hardLinks: {}, wastedBytes }
    for (const names of files.slice(0, -2).split('\0\0')) {
      const [path = '', ...others] = names.split('\0')
      group.paths.push(path)
      if (others.length > 0) group.hardLinks[path] = others
    }
    into.push(group)
  }
}

/**
 * Groups of files with the same content, most waste first. A file that fails or changes goes to `onError`, and so does
 * one that may be another seen through a second mount. `algorithm` may not be `'sha1'` or `'md5'`.
 */
export async function findDuplicates(
  roots: PathLike | readonly PathLike[],
  options: DuplicateOptions = {},
): Promise<DuplicateGroup[]> {
  return collect(start(roots, options), unpack)
}

/** The blocking form of {@link findDuplicates}. */
export function findDuplicatesSync(
  roots: PathLike | readonly PathLike[],
  options: DuplicateOptions = {},
): DuplicateGroup[] {
  return collectSync(start(roots, options), unpack)
}
