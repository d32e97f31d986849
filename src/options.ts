// The options that several functions share.

import { types } from 'node:util'
import * as check from './checks.js'
import { FsError } from './errors.js'
import { Callbacks, globsOf, type Matchers } from './matchers.js'
import type { EffortInput, Filter } from './native/binding.js'
import { call } from './native/failure.js'
import { native } from './native/load.js'
import { answerFor, matcherHost } from './native/questions.js'
import { type PathLike, toPath } from './paths.js'

/**
 * One glob or several. One without a `/` matches a name at any depth; one with a `/` is relative to the root. `*` stays
 * within a name, `**` crosses directories, `{a,b}` and `@(a|b)` choose, and a leading `!` takes back an earlier match.
 */
export type Globs = string | readonly string[]

/** Which entries count. They are the same for every call that takes filters. */
export interface FilterOptions {
  /** Only entries that match are reported. A directory is entered if something in it may match. Default: all. */
  include?: Matchers | undefined
  /** Entries that match are left out; a directory that matches is neither read nor watched. Default: none. */
  ignore?: Matchers | undefined
  /** Where relative roots start, and globs with a `/`, which may then use `../`. Default: such globs start at each root. */
  cwd?: PathLike | undefined
  /**
   * Obey `.gitignore` files and `.git/info/exclude`, and skip `.git`. `{ global: true }` also obeys the user's global
   * excludes file. A root is never ignored. Default: `false`.
   */
  gitignore?: boolean | { global?: boolean | undefined } | undefined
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
  /** How many threads to use, up to 256. Default: one a core, and more to read directories from a slow disk. */
  concurrency?: number | undefined
}

/** How far the current stage has come. */
export interface Progress {
  /** `scan`, `sample`, `hash`, `compare`, `copy`, `move` or `dedupe`. Each stage counts from zero. */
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
export const matchersCheck = check.several(
  check.is(
    'a string, a RegExp or a function',
    (value) => typeof value === 'string' || typeof value === 'function' || types.isRegExp(value),
  ),
)

/** @internal */
export const filterChecks: check.Checks<FilterOptions> = {
  include: matchersCheck,
  ignore: matchersCheck,
  cwd: (value, name) => void toPath(value as PathLike, name),
  gitignore(value, name) {
    if (typeof value === 'object' && value !== null) check.checkOptions(value, { global: check.boolean }, `${name}.`)
    else check.boolean(value, name)
  },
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

/** The environment variables by which git finds the user's settings. */
function gitEnvironment(): Record<string, string> {
  const names = [
    'HOME',
    'USERPROFILE',
    'XDG_CONFIG_HOME',
    'GIT_CONFIG_GLOBAL',
    'GIT_CONFIG_SYSTEM',
    'GIT_CONFIG_NOSYSTEM',
  ]
  return Object.fromEntries(
    names.filter((name) => name in process.env).map((name) => [name, String(process.env[name])]),
  )
}

const FILTER_OPTIONS = Object.keys(filterChecks) as (keyof FilterOptions)[]
/** The filter of all calls that ask for none. Making one costs as much as a small walk does. */
let emptyFilter: Filter | undefined

/** @internal A malformed glob is a `TypeError`. */
export function compileFilter(options: FilterOptions): Filter {
  if (FILTER_OPTIONS.some((name) => options[name] !== undefined)) return newFilter(options)
  emptyFilter ??= newFilter({})
  return emptyFilter
}

function newFilter(options: FilterOptions): Filter {
  const { cwd, gitignore } = options
  const include = check.asArray(options.include ?? [])
  const ignore = check.asArray(options.ignore ?? [])
  const callbacks = new Callbacks({ include, ignore })
  const { isEmpty, canInclude, wantsStat } = callbacks
  const input = {
    ...options,
    include: globsOf(include),
    ignore: globsOf(ignore),
    cwd: cwd === undefined ? undefined : toPath(cwd, 'cwd'),
    gitignore: Boolean(gitignore),
    gitEnvironment: typeof gitignore === 'object' && gitignore.global ? gitEnvironment() : undefined,
    despiteGitignore: check.asArray(options.despiteGitignore ?? []),
    matchers: isEmpty ? undefined : { host: matcherHost(), canInclude, wantsStat },
  }
  const filter = call(FsError, () => new (native().Filter)(input))
  if (!isEmpty) answerFor(filter, (question) => callbacks.answer(question))
  return filter
}

/** @internal */
export function effort({ concurrency, onProgress }: ProgressOptions): EffortInput {
  return { concurrency, progress: onProgress !== undefined }
}
