// Checking options, so that a wrong or unknown one is an error that names it.

import { displayPath } from './paths.js'
import { suggest } from './suggestions.js'

export type Check = (value: unknown, name: string) => void
/** A check for every option of `Options`. */
export type Checks<Options> = Record<keyof Options, Check>

function show(value: unknown): string {
  if (typeof value === 'string') return `'${displayPath(value)}'`
  if (Array.isArray(value)) return 'an array'
  return Object(value) === value ? `${typeof value === 'function' ? 'a function' : 'an object'}` : String(value)
}

export function is(expected: string, test: (value: unknown) => boolean): Check {
  return (value, name) => {
    if (!test(value)) throw new TypeError(`${name} must be ${expected}, not ${show(value)}`)
  }
}

export const boolean = is('true or false', (value) => typeof value === 'boolean')
export const string = is('a string', (value) => typeof value === 'string')
export const callback = is('a function', (value) => typeof value === 'function')
export const signal = is(
  'an AbortSignal',
  (value) => typeof Object(value).aborted === 'boolean' && 'addEventListener' in Object(value),
)
const anyNumber = is('a number', (value) => typeof value === 'number')

function within(expected: string, test: (value: number) => boolean): Check {
  return (value, name) => {
    anyNumber(value, name)
    if (!test(value as number)) throw new RangeError(`${name} must be ${expected}, not ${value}`)
  }
}

export function atLeast(least: number): Check {
  return within(`${least} or more`, (value) => value >= least)
}

export function wholeFrom(least: number): Check {
  return within(`a whole number, ${least} or more`, (value) => value >= least && Math.floor(value) === value)
}

export function oneOf(...choices: readonly string[]): Check {
  return is(`one of ${choices.map(show).join(', ')}`, (value) => choices.includes(value as string))
}

/** One value, or an array of them. */
export function several(check: Check): Check {
  return (value, name) => {
    for (const item of asArray(value)) check(item, name)
  }
}

export function asArray<T>(value: T | readonly T[]): readonly T[] {
  return Array.isArray(value) ? value : [value as T]
}

/** An option that is `undefined` counts as left out. */
export function checkOptions(options: unknown, checks: Record<string, Check>, prefix = ''): void {
  is('an object', (value) => typeof value === 'object' && value !== null && !Array.isArray(value))(options, 'options')
  for (const [name, value] of Object.entries(options as object)) {
    if (!Object.hasOwn(checks, name)) {
      const known = Object.keys(checks)
      const guess = suggest(name, known)
      const unknown = `unknown option ${show(prefix + name)}${guess ? ` (${guess})` : ''}`
      throw new TypeError(`${unknown}; the options are ${known.join(', ')}`)
    }
    if (value !== undefined) checks[name]?.(value, prefix + name)
  }
}
