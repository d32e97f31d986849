import { AbortError, type FsError, SnapshotError } from '../errors.js'
import type { Failure } from './binding.js'

export type ErrorClass = typeof FsError

export function toError(failure: Failure, Class: ErrorClass): Error {
  const { code, message } = failure
  if (code === 'ERR_INVALID_ARG_VALUE') return Object.assign(new TypeError(message), { code })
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
