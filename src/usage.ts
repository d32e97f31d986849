// Disk usage. The core gives a flat list of directories, largest first, and this nests it.

import { dirname } from 'node:path'
import * as check from './checks.js'
import { WalkError } from './errors.js'
import type { JsUsage } from './native/binding.js'
import { Job } from './native/job.js'
import { native } from './native/load.js'
import {
  compileFilter,
  type ErrorOptions,
  effort,
  type FilterOptions,
  filterChecks,
  type ProgressOptions,
  progressChecks,
} from './options.js'
import { type PathLike, toPath } from './paths.js'

/** Options of {@link diskUsage}. */
export interface UsageOptions extends FilterOptions, ProgressOptions, ErrorOptions {
  /** How many levels of directories are listed in `children`. Everything is counted in any case. Default: 0. */
  depth?: number | undefined
}

/** What a directory holds, with all below it. A file with several hard links counts once. */
export interface Usage {
  path: string
  /** The sizes of the regular files. */
  bytes: number
  /** The room on disk of all entries, as `du` counts it. */
  allocatedBytes: number
  /** Everything but directories. */
  files: number
  /** With the directory itself. */
  directories: number
  /** The directories in it, with the most `allocatedBytes` first. Empty below `depth`. */
  children: Usage[]
}

const checks: check.Checks<UsageOptions> = {
  ...filterChecks,
  ...progressChecks,
  onError: check.callback,
  depth: check.wholeFrom(0),
}

function start(root: PathLike, options: UsageOptions): Job<JsUsage[]> {
  check.checkOptions(options, checks)
  const input = {
    root: toPath(root, 'root', options.cwd),
    depth: options.depth,
    filter: compileFilter(options),
    effort: effort(options),
  }
  return new Job(() => native().diskUsage(input), WalkError, options)
}

function nest(flat: JsUsage[]): Usage {
  const all = flat.map((each): Usage => ({ ...each, children: [] }))
  const byPath = new Map(all.map((usage) => [usage.path, usage]))
  for (const usage of all.slice(1)) byPath.get(dirname(usage.path))?.children.push(usage)
  return all[0] as Usage
}

/** The sizes in a tree. A directory that can't be read goes to `onError`, and counts as empty. */
export async function diskUsage(root: PathLike, options: UsageOptions = {}): Promise<Usage> {
  return nest(await start(root, options).result())
}

/** The blocking form of {@link diskUsage}. */
export function diskUsageSync(root: PathLike, options: UsageOptions = {}): Usage {
  return nest(start(root, options).resultSync())
}
