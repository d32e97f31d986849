// What a watcher leaves out: its `ignored` option, editors' temporary files, and globs that were negated or unwatched.
//
// Strings become globs for the core. Functions and regular expressions are asked about the path as the program spelled
// it, in batches during the core's scan. Either way, a directory that is left out is neither read nor watched.

import type { Stats } from 'node:fs'
import { types } from 'node:util'
import { type AnchoredGlob, globMatcher, toCoreGlobs, topOf, withItsDirectory, withSlashes } from '../globs.js'
import { type Given, keyOf, type PathReader } from './spelling.js'
import type { FSWInstanceOptions, Matcher, MatchFunction } from './types.js'

/** Those of Vim, Emacs and Sublime Text. */
const TEMPORARY_FILES = ['**/*.*.sw[px]', '**/*~', '**/*.subl*.tmp']

/** A glob without a base starts at the origin of the root that it is applied to. */
interface Pattern {
  base: string | undefined
  rest: string
}

/** The patterns, compiled for the roots of one origin. */
interface Compiled {
  /** For the core's `ignore`, the last of which take back. */
  globs: string[]
  isIgnored: (path: string) => boolean
  isSpared: (path: string) => boolean
  isExcluded: (path: string) => boolean
}

function fromRegExp(given: RegExp): MatchFunction {
  // Without these flags, it does not remember where its last match ended.
  const regExp = new RegExp(given.source, given.flags.replace(/[gy]/g, ''))
  return (path) => regExp.test(path)
}

function patternOf({ base, rest }: Given, text: string): Pattern {
  return { base: rest !== '' && text.startsWith('**') ? undefined : base, rest }
}

function andBelow({ base, rest }: Pattern): Pattern {
  return { base, rest: rest === '' ? '**' : rest.replace(/(?:\/\*\*)?$/, '/**') }
}

export class Ignoring {
  readonly #ignored: Pattern[] = []
  /** From `!glob` in `ignored`: these count whatever else matches them. */
  readonly #spared: Pattern[] = []
  /** From `add('!glob')` and `unwatch('glob')`, by their keys. */
  readonly #excluded = new Map<string, Pattern>()
  readonly #functions: MatchFunction[] = []
  readonly #compiled = new Map<string, Compiled>()
  readonly #onError: (error: Error) => void
  readonly #thrownMessages = new Set<string>()

  constructor(options: FSWInstanceOptions, reader: PathReader, onError: (error: Error) => void) {
    this.#onError = onError
    if (options.atomic) this.#ignored.push(...TEMPORARY_FILES.map((rest) => ({ base: undefined, rest })))
    for (const matcher of options.ignored) this.#addMatcher(matcher, reader)
  }

  #addMatcher(matcher: Matcher, reader: PathReader): void {
    // Lists are often built with `condition && matcher`.
    if (!matcher) return
    if (typeof matcher === 'function') this.#functions.push(matcher)
    else if (types.isRegExp(matcher)) this.#functions.push(fromRegExp(matcher))
    else if (typeof matcher === 'string') {
      const isNegated = isNegation(matcher, reader)
      const text = isNegated ? matcher.slice(1) : matcher
      const pattern = patternOf(reader.pathOrGlob(text), text)
      const list = isNegated ? this.#spared : this.#ignored
      list.push(pattern.rest === '' ? andBelow(pattern) : pattern)
    } else if (typeof matcher.path === 'string') {
      const pattern = reader.literal(matcher.path)
      this.#ignored.push(matcher.recursive ? andBelow(pattern) : pattern)
    } else throw new TypeError('ignored takes strings, regular expressions, functions and objects with a path')
  }

  /** Leaves out what a path or a glob matches, and all below that, until {@link readmit}. False if that is so already. */
  exclude(given: Given, text: string): boolean {
    if (this.#excluded.has(keyOf(given))) return false
    this.#excluded.set(keyOf(given), andBelow(patternOf(given, text)))
    this.#compiled.clear()
    return true
  }

  readmit(given: Given): void {
    if (this.#excluded.delete(keyOf(given))) this.#compiled.clear()
  }

  #compile(origin: string): Compiled {
    const known = this.#compiled.get(origin)
    if (known) return known
    const top = topOf(origin)
    const anchor = ({ base, rest }: Pattern): AnchoredGlob[] => withItsDirectory({ base: base ?? origin, rest })
    const convert = (patterns: Pattern[]): string[] => toCoreGlobs(patterns.flatMap(anchor), top)
    const ignored = convert(this.#ignored)
    const spared = convert(this.#spared)
    const excluded = convert([...this.#excluded.values()])
    const compiled: Compiled = {
      globs: [...ignored, ...excluded, ...spared.map((glob) => `!${glob}`)],
      isIgnored: globMatcher(ignored, top),
      isSpared: globMatcher(spared, top),
      isExcluded: globMatcher(excluded, top),
    }
    this.#compiled.set(origin, compiled)
    return compiled
  }

  /** For the core's `ignore`, with the top of `origin` as its `cwd`. It throws if a glob is malformed. */
  globs(origin: string): string[] {
    return this.#compile(origin).globs
  }

  get hasFunctions(): boolean {
    return this.#functions.length > 0
  }

  /** A watcher of the core that started before an exclusion still reports what that matches. */
  isExcluded(path: string, origin: string): boolean {
    return this.#excluded.size > 0 && this.#compile(origin).isExcluded(path)
  }

  /** The core never asks about a root itself. */
  isRootIgnored({ base, spelled, origin }: Given, stats: Stats | undefined): boolean {
    const { isIgnored, isSpared, isExcluded } = this.#compile(origin)
    return !isSpared(base) && (isIgnored(base) || isExcluded(base) || this.askFunctions(spelled, stats))
  }

  /** A function that throws has that reported, and the path is watched. */
  askFunctions(spelled: string, stats: Stats | undefined): boolean {
    const path = withSlashes(spelled)
    try {
      for (const matches of this.#functions) {
        // chokidar asks without the stats too. That can't matter to a function of one parameter, which may be slow.
        if ((stats && matches.length !== 1 && matches(path)) || matches(path, stats)) return true
      }
    } catch (error) {
      // It is likely to throw for every path.
      if (!this.#thrownMessages.has(String(error))) this.#onError(error as Error)
      this.#thrownMessages.add(String(error))
    }
    return false
  }
}

/** Whether the text is `!` and a path or glob, and not an extglob or the name of something that exists. */
export function isNegation(text: string, reader: PathReader): boolean {
  return /^![^(]/.test(text) && !reader.exists(text)
}
