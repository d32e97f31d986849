// Handlers for an `Observer`, and wrappers that pass on only the events that match globs or regular expressions.

import * as check from '../checks.js'
import type { WatchEvent } from '../events.js'
import { compileFilter, type Globs, globsCheck } from '../options.js'
import { displayPath, type PathLike } from '../paths.js'

type Moved = Extract<WatchEvent, { kind: 'moved' }>

/** Reacts to events. `onAny` comes first, then the method for the kind; a promise that one returns is awaited. */
export interface Handler {
  onAny?(event: WatchEvent): unknown
  onCreated?(event: WatchEvent): unknown
  onModified?(event: WatchEvent): unknown
  onDeleted?(event: WatchEvent): unknown
  onMoved?(event: Moved): unknown
}

/** Options of {@link matchPatterns}. */
export interface PatternOptions {
  /** As `include`. Default: all. */
  patterns?: Globs | undefined
  /** As `ignore`: what lies below a directory that matches is left out too. Default: none. */
  ignorePatterns?: Globs | undefined
  /** Default: `false`. */
  ignoreDirectories?: boolean | undefined
  /** Default: `true`. */
  caseSensitive?: boolean | undefined
}

/** Options of {@link matchRegexes}. Each is searched for in the absolute path. */
export interface RegexOptions {
  /** Default: all. */
  regexes?: RegExp | string | readonly (RegExp | string)[] | undefined
  /** Default: none. */
  ignoreRegexes?: RegExp | string | readonly (RegExp | string)[] | undefined
  /** Default: `false`. */
  ignoreDirectories?: boolean | undefined
}

/** Where {@link logEvents} writes: to `info` if there is one, and otherwise to `log`. */
export type Logger = { info(message: string): unknown } | { log(message: string): unknown }

const METHODS = { created: 'onCreated', modified: 'onModified', deleted: 'onDeleted', moved: 'onMoved' } as const

/** @internal */
export const handlerCheck = check.is(
  'an object with methods such as onAny',
  (value) => typeof value === 'object' && value !== null,
)

/** @internal The handler's methods for this event, in order. */
export function callsFor(handler: Handler, event: WatchEvent): (() => unknown)[] {
  const names = (['onAny', METHODS[event.kind]] as const).filter((name) => handler[name])
  return names.map((name) => () => handler[name]?.(event as Moved))
}

/**
 * A move matches if either of its paths does.
 * @internal
 */
export function either(event: WatchEvent, matches: (path: string) => boolean): boolean {
  return matches(event.path) || (event.kind === 'moved' && matches(event.oldPath))
}

/** @internal */
export function globTest(
  { patterns, ignorePatterns, caseSensitive }: PatternOptions,
  cwd?: PathLike,
): (event: WatchEvent, path: string) => boolean {
  const filter = compileFilter({ include: patterns, ignore: ignorePatterns, caseSensitive, cwd })
  return (event, path) => filter.shows({ root: event.root, path, isDirectory: event.isDirectory })
}

function filtered(
  handler: Handler,
  ignoreDirectories: boolean | undefined,
  matches: (event: WatchEvent, path: string) => boolean,
): Handler {
  handlerCheck(handler, 'handler')
  return {
    async onAny(event) {
      if ((ignoreDirectories && event.isDirectory) || !either(event, (path) => matches(event, path))) return
      const errors: unknown[] = []
      for (const call of callsFor(handler, event)) await (async () => call())().catch((error) => errors.push(error))
      if (errors.length > 0) throw errors.length === 1 ? errors[0] : new AggregateError(errors, 'two handlers failed')
    },
  }
}

/** A handler that passes on only the events whose path, relative to its root, matches. A move matches on either. */
export function matchPatterns(options: PatternOptions, handler: Handler): Handler {
  const checks: check.Checks<PatternOptions> = {
    patterns: globsCheck,
    ignorePatterns: globsCheck,
    ignoreDirectories: check.boolean,
    caseSensitive: check.boolean,
  }
  check.checkOptions(options, checks)
  return filtered(handler, options.ignoreDirectories, globTest(options))
}

/** Like {@link matchPatterns}, with regular expressions. */
export function matchRegexes(options: RegexOptions, handler: Handler): Handler {
  const regex = check.several(
    check.is('a RegExp or a string', (value) => value instanceof RegExp || typeof value === 'string'),
  )
  const checks: check.Checks<RegexOptions> = { regexes: regex, ignoreRegexes: regex, ignoreDirectories: check.boolean }
  check.checkOptions(options, checks)
  const compile = (given: RegexOptions['regexes']): RegExp[] =>
    check.asArray(given ?? []).map((each) => new RegExp(each))
  const [wanted, ignored] = [compile(options.regexes), compile(options.ignoreRegexes)]
  // `search`, because `test` remembers its place in a global regex.
  const any = (regexes: RegExp[], path: string): boolean => regexes.some((each) => path.search(each) >= 0)
  return filtered(
    handler,
    options.ignoreDirectories,
    (_, path) => (wanted.length === 0 || any(wanted, path)) && !any(ignored, path),
  )
}

/** A handler that writes a line for each event, with control characters escaped. Default: to the console. */
export function logEvents(logger: Logger = console): Handler {
  check.is('an object with info or log', (value) => 'info' in Object(value) || 'log' in Object(value))(logger, 'logger')
  return {
    onAny(event) {
      const from = event.kind === 'moved' ? `${displayPath(event.oldPath)} -> ` : ''
      const line = `${event.kind} ${event.isDirectory ? 'directory' : 'file'}: ${from}${displayPath(event.path)}`
      return 'info' in logger ? logger.info(line) : logger.log(line)
    },
  }
}
