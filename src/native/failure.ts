// What the core has to say, as JavaScript says it: errors of the right class, and process warnings.

import { AbortError, type FsError, SnapshotError } from '../errors.js'
import type { Failure } from './binding.js'

export type ErrorClass = typeof FsError

/** What matchers have thrown lately, under the message that their job fails with. */
const thrownByMatchers = new Map<string, unknown>()
const MOST_THROWN = 256
let thrownCount = 0

/** A message for the core to fail with, which {@link toError} turns back into what the matcher threw. */
export function describeThrown(thrown: unknown): string {
  const detail = thrown instanceof Error ? `: ${thrown.message}` : ''
  const message = Buffer.from(`a function in include or ignore threw (error ${++thrownCount})${detail}`).toString()
  thrownByMatchers.set(message, thrown)
  if (thrownByMatchers.size > MOST_THROWN) thrownByMatchers.delete(thrownByMatchers.keys().next().value as string)
  return message
}

export function toError(failure: Failure, Class: ErrorClass): Error {
  const { code, message } = failure
  if (code === 'ERR_INVALID_ARG_VALUE') return Object.assign(new TypeError(message), { code })
  if (thrownByMatchers.has(message)) return thrownByMatchers.get(message) as Error
  if (code === 'ABORT_ERR') return new AbortError()
  return new (code.startsWith('ERR_SNAPSHOT') ? SnapshotError : Class)(message, failure)
}

/** Makes a blocking native call, which throws its failure as plain data. */
export function call<T>(Class: ErrorClass, work: () => T): T {
  try {
    return work()
  } catch (thrown) {
    throw thrown instanceof Error ? thrown : toError(thrown as Failure, Class)
  }
}

const shownHints = new Set<string>()
const MOST_HINTS = 100
let printHint = (text: string): void => process.emitWarning(text, { type: 'FilterWarning' })

/** For the command line, which has its own way to speak to the user. */
export function redirectHints(print: (text: string) => void): void {
  printHint = print
}

/** A call that is made again and again gives its hint once. */
export function showHint(text: string): void {
  if (shownHints.has(text)) return
  if (shownHints.size === MOST_HINTS) shownHints.clear()
  shownHints.add(text)
  printHint(text)
}

const WARNINGS_IN_FULL = 5

/** Stands in for a missing `onError`: the first few problems become process warnings, and the rest a count. */
export class Warnings {
  #count = 0
  #told = WARNINGS_IN_FULL

  add(error: Error): void {
    this.#count += 1
    if (this.#count <= WARNINGS_IN_FULL) process.emitWarning(error)
    // A watcher may never end, so it gives its count now and then.
    else if (this.#count >= this.#told * 20) this.flush()
  }

  flush(): void {
    if (this.#count <= this.#told) return
    process.emitWarning(`${this.#count - this.#told} more paths failed; pass onError to see each`, 'FsError')
    this.#told = this.#count
  }
}
