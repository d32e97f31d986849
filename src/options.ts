// The options that several functions share.

import * as check from './checks.js'
import { FsError } from './errors.js'
import type { EffortInput, Filter } from './native/binding.js'
import { call } from './native/failure.js'
import { native } from './native/load.js'

/**
 * One glob or several. One without a `/` matches a name at any depth; one with a `/` is relative to the root. `*` stays
 * within a name, `**` crosses directories, `{a,b}` chooses, and a leading `!` takes back an earlier match.
 */
export type Globs = string | readonly string[]

/** Which entries count. The same for walking, watching, snapshots, duplicates and copying. */
export interface FilterOptions {
  /** Only entries that match are reported. Directories are entered all the same. Default: all. */
  include?: Globs | undefined
  /** Entries that match are left out; a directory that matches is neither read nor watched. Default: none. */
  ignore?: Globs | undefined
  /** Obey `.gitignore` files and `.git/info/exclude`, and skip `.git`. A root is never ignored. Default: `false`. */
  gitignore?: boolean | undefined
  /** Files that count even if a `.gitignore` names them. Ignored directories stay unread. Default: none. */
  despiteGitignore?: Globs | undefined
  /** Leave out names that start with a dot, and all below them. Default: `false`. */
  skipHidden?: boolean | undefined
  /** Whether letter case matters to globs. Default: `true`. */
  caseSensitive?: boolean | undefined
  /** How deep to go; 1 is the root's children. Default: no limit. */
  maxDepth?: number | undefined
  /** Follow links below the root. A root that is a link is always followed. Default: `false`. */
  followSymlinks?: boolean | undefined
}

/** Stopping a call. */
export interface AbortOptions {
  /** Ends the work with an `AbortError`; a watcher or `tail` just ends its loop. Default: none. */
  signal?: AbortSignal | undefined
}

/** Hearing of paths that fail on the way. */
export interface ErrorOptions {
  /** Gets each path that fails on the way, while the work goes on. Default: a process warning. */
  onError?: ((error: FsError) => void) | undefined
}

/** Work that runs on several threads. */
export interface ThreadOptions extends AbortOptions {
  /** How many threads to use, up to 256. Default: one a core. */
  concurrency?: number | undefined
}

/** How far the current stage has come. */
export interface Progress {
  /** `scan`, `sample`, `hash`, `copy` or `move`. Each stage counts from zero. */
  stage: string
  filesDone: number
  filesTotal: number
  bytesDone: number
  bytesTotal: number
  /** The file that was worked on last. */
  path: string
}

/** Work that reports progress. */
export interface ProgressOptions extends ThreadOptions {
  /** Called at most every 100 ms, and once at the end. Default: none. */
  onProgress?: ((progress: Progress) => void) | undefined
}

/** @internal */
export const globsCheck = check.several(check.string)

/** @internal */
export const filterChecks: check.Checks<FilterOptions> = {
  include: globsCheck,
  ignore: globsCheck,
  gitignore: check.boolean,
  despiteGitignore: globsCheck,
  skipHidden: check.boolean,
  caseSensitive: check.boolean,
  maxDepth: check.wholeFrom(0),
  followSymlinks: check.boolean,
}

/** @internal */
export const threadChecks: check.Checks<ThreadOptions> = { signal: check.signal, concurrency: check.wholeFrom(1) }

/** @internal */
export const progressChecks: check.Checks<ProgressOptions> = { ...threadChecks, onProgress: check.callback }

/** @internal A malformed glob is a `TypeError`. */
export function compileFilter(options: FilterOptions): Filter {
  const { include = [], ignore = [], despiteGitignore = [] } = options
  const globs = {
    include: check.asArray(include),
    ignore: check.asArray(ignore),
    despiteGitignore: check.asArray(despiteGitignore),
  }
  return call(FsError, () => new (native().Filter)({ ...options, ...globs }))
}

/** @internal */
export function effort({ concurrency, onProgress }: ProgressOptions): EffortInput {
  return { concurrency, progress: onProgress !== undefined }
}
