// The matchers of `include` and `ignore` that are functions or regular expressions, and so run in JavaScript.
//
// The core applies the globs first, and sends what is left in batches. A list of matchers is ordered, and the last that
// matches decides. So each function knows how many globs come before it, and the core says for each entry which glob,
// if any, took it back.

import { sep } from 'node:path'
import { types } from 'node:util'
import { EntryReader } from './entries.js'
import type { EntryType } from './events.js'
import type { Question } from './native/binding.js'

/** What a function in `include` or `ignore` is asked about. */
export interface MatcherEntry {
  /** Absolute. */
  path: string
  name: string
  type: EntryType
}

/** An entry's numbers, named as in `fs.Stats`. For a link that is followed, they are its target's. */
export interface MatcherStat {
  dev: number
  ino: number
  mode: number
  nlink: number
  uid: number
  gid: number
  size: number
  atimeMs: number
  mtimeMs: number
  ctimeMs: number
  /** 0 where the file system keeps none. */
  birthtimeMs: number
}

/** It gets `stat` only if it declares that parameter, since a walk must then call `stat` for every entry. */
export type MatcherFunction = (entry: MatcherEntry, stat: MatcherStat) => boolean

/** A glob; a RegExp, which is tested against the absolute path with `/` between names; or a function. */
export type Matcher = string | RegExp | MatcherFunction

/** One matcher or several. The last that matches decides, and a glob with a leading `!` takes back. */
export type Matchers = Matcher | readonly Matcher[]

interface Callback {
  test: (entry: MatcherEntry, stat: MatcherStat | undefined) => unknown
  globsBefore: number
}

/** The numbers that the core takes as answers. */
const IGNORED = 0
const NOT_INCLUDED = 1
const INCLUDED = 2

const NUMBERS_IN_STAT = 11

function fromRegExp(given: RegExp): Callback['test'] {
  // A copy, since a global or sticky one remembers where its last match ended.
  const regExp = new RegExp(given)
  return ({ path }) => {
    regExp.lastIndex = 0
    return regExp.test(sep === '/' ? path : path.replaceAll(sep, '/'))
  }
}

function callbacksOf(matchers: readonly Matcher[]): Callback[] {
  const callbacks: Callback[] = []
  for (const [index, matcher] of matchers.entries()) {
    if (typeof matcher === 'string') continue
    const test = types.isRegExp(matcher) ? fromRegExp(matcher) : (matcher as Callback['test'])
    callbacks.push({ test, globsBefore: index - callbacks.length })
  }
  return callbacks
}

function anyMatches(callbacks: Callback[], after: number, entry: MatcherEntry, stat: MatcherStat | undefined): boolean {
  for (const { test, globsBefore } of callbacks) {
    const result = globsBefore >= after && test(entry, stat)
    if (typeof result === 'object' && types.isPromise(result)) {
      throw new TypeError('a function in include or ignore must return true or false, not a promise')
    }
    if (result) return true
  }
  return false
}

function readStat(numbers: Float64Array, index: number): MatcherStat {
  const at = index * NUMBERS_IN_STAT
  return {
    dev: numbers[at] as number,
    ino: numbers[at + 1] as number,
    mode: numbers[at + 2] as number,
    nlink: numbers[at + 3] as number,
    uid: numbers[at + 4] as number,
    gid: numbers[at + 5] as number,
    size: numbers[at + 6] as number,
    atimeMs: numbers[at + 7] as number,
    mtimeMs: numbers[at + 8] as number,
    ctimeMs: numbers[at + 9] as number,
    birthtimeMs: numbers[at + 10] as number,
  }
}

/** @internal */
export function globsOf(matchers: readonly Matcher[]): string[] {
  return matchers.filter((matcher) => typeof matcher === 'string')
}

/**
 * The functions and regular expressions of one filter.
 * @internal
 */
export class Callbacks {
  readonly #include: Callback[]
  readonly #ignore: Callback[]

  constructor(lists: { include: readonly Matcher[]; ignore: readonly Matcher[] }) {
    this.#include = callbacksOf(lists.include)
    this.#ignore = callbacksOf(lists.ignore)
  }

  get isEmpty(): boolean {
    return this.#include.length + this.#ignore.length === 0
  }

  get canInclude(): boolean {
    return this.#include.length > 0
  }

  get wantsStat(): boolean {
    return [...this.#include, ...this.#ignore].some(({ test }) => test.length > 1)
  }

  /** One answer for each entry. It throws what a matcher throws. */
  answer(question: Question): Uint8Array {
    const reader = new EntryReader(question.text, question.shapes)
    const positions = new Int32Array(question.positions)
    const stats = question.stats.byteLength > 0 ? new Float64Array(question.stats) : undefined
    const answers = new Uint8Array(reader.count)
    while (reader.next()) {
      const { path, name, type, index } = reader
      const entry = { path, name, type }
      const stat = stats && readStat(stats, index)
      const includeAfter = positions[2 * index + 1] as number
      if (anyMatches(this.#ignore, positions[2 * index] as number, entry, stat)) answers[index] = IGNORED
      else if (includeAfter < 0 || anyMatches(this.#include, includeAfter, entry, stat)) answers[index] = INCLUDED
      else answers[index] = NOT_INCLUDED
    }
    return answers
  }
}
