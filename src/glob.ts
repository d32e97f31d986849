// `glob` and its blocking and streaming forms. The patterns are read and matched in crates/core/src/glob.

import * as check from './checks.js'
import { WalkError } from './errors.js'
import { ENTRY_TYPES, type EntryType } from './events.js'
import { globsOf, type Matchers } from './matchers.js'
import type { List } from './native/binding.js'
import { call } from './native/failure.js'
import { Job } from './native/job.js'
import { native } from './native/load.js'
import { collect, collectSync, Stream } from './native/stream.js'
import {
  compileFilter,
  type ErrorOptions,
  type FilterOptions,
  filterChecks,
  type Globs,
  globsCheck,
  type ThreadOptions,
  threadChecks,
} from './options.js'
import { fromList, type PathLike, toPath } from './paths.js'

/** Options of {@link glob}. */
export interface GlobOptions extends Pick<FilterOptions, 'gitignore' | 'caseSensitive'>, ThreadOptions, ErrorOptions {
  /** Where patterns start, and what results are relative to. Default: the working directory. */
  cwd?: PathLike | undefined
  /** What to leave out: patterns as in the first argument, RegExps and functions. Default: none. */
  ignore?: Matchers | undefined
  /** Let wildcards match the dot at the start of a name. Default: `false`. */
  dot?: boolean | undefined
  /** Give absolute paths. Default: `false`. */
  absolute?: boolean | undefined
  /** The types to give. Default: `'file'`. */
  type?: EntryType | readonly EntryType[] | undefined
  /** Follow links that a wildcard matches. Default: `true`. */
  followSymlinks?: boolean | undefined
  /** How deep to go below a pattern's plain leading directories; 1 is their children. Default: no limit. */
  maxDepth?: number | undefined
  /** Sort the results. None comes before all are found. Default: `false`. */
  sort?: boolean | undefined
}

const { cwd, ignore, gitignore, caseSensitive, followSymlinks, maxDepth } = filterChecks
const checks: check.Checks<GlobOptions> = {
  ...{ cwd, ignore, gitignore, caseSensitive, followSymlinks, maxDepth },
  ...threadChecks,
  onError: check.callback,
  dot: check.boolean,
  absolute: check.boolean,
  type: check.several(check.oneOf(...ENTRY_TYPES)),
  sort: check.boolean,
}

/** Checks the arguments now, and gives the way to start. */
function prepare(patterns: Globs, options: GlobOptions): () => Job<List> {
  globsCheck(patterns, 'patterns')
  check.checkOptions(options, checks)
  const ignored = check.asArray(options.ignore ?? [])
  const texts = { patterns: check.asArray(patterns), ignore: globsOf(ignored), cwd: toPath(options.cwd ?? '.', 'cwd') }
  const plan = call(WalkError, () => new (native().GlobPlan)({ ...options, ...texts }))
  const filter = compileFilter({
    ignore: ignored.filter((matcher) => typeof matcher !== 'string'),
    gitignore: options.gitignore,
    followSymlinks: options.followSymlinks ?? true,
    maxDepth: options.maxDepth,
  })
  const input = { ...options, filter, types: check.asArray(options.type ?? 'file') }
  return () => new Job(() => plan.start(input), WalkError, input)
}

function addPaths(batch: List, into: string[]): void {
  into.push(...fromList(batch))
}

/**
 * The paths that match any of the patterns, as fast-glob gives them: relative to `cwd`, with `/` between names, and each
 * once. `*.js` matches at the top level only, and a pattern that starts with `!` excludes.
 */
export async function glob(patterns: Globs, options: GlobOptions = {}): Promise<string[]> {
  return collect(prepare(patterns, options)(), addPaths)
}

/** The blocking form of {@link glob}. */
export function globSync(patterns: Globs, options: GlobOptions = {}): string[] {
  return collectSync(prepare(patterns, options)(), addPaths)
}

/** Like {@link glob}, one path at a time. Reading pauses while the loop does. */
export function globStream(patterns: Globs, options: GlobOptions = {}): AsyncIterableIterator<string> {
  return new Stream(prepare(patterns, options), fromList)
}
