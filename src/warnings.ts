// Tells warnings from failures. The core reports both as problems of a job, and a warning's code starts with `WARN_`.

import type { FsError } from './errors.js'
import type { ErrorOptions } from './options.js'

/** @internal The options with an `onError` that gets only failures. Warnings become process warnings in any case. */
export function withWarnings<Options extends ErrorOptions>(options: Options): Options {
  const { onError } = options
  if (!onError) return options
  const route = (error: FsError): void => (error.code.startsWith('WARN_') ? process.emitWarning(error) : onError(error))
  return { ...options, onError: route }
}
