import * as check from './checks.js'
import { WatchError } from './errors.js'
import type { LineBatch } from './native/binding.js'
import { Job } from './native/job.js'
import { native } from './native/load.js'
import { LiveStream } from './native/stream.js'
import type { AbortOptions } from './options.js'
import { type PathLike, toPath } from './paths.js'

const ENCODINGS = ['utf8', 'utf-8', 'utf16le', 'utf-16le', 'utf16be', 'utf-16be', 'latin1'] as const

/** Options of {@link tail}. */
export interface TailOptions extends AbortOptions {
  /**
   * Where to begin: after the last whole line, at the first, or at an earlier tail's `offset`. A file that is shorter
   * than the offset is read from its start. Default: `'end'`.
   */
  from?: 'end' | 'start' | number | undefined
  /** For a file without a byte-order mark. Default: UTF-16 if it looks like that, and otherwise UTF-8. */
  encoding?: (typeof ENCODINGS)[number] | undefined
}

/** The lines of a growing file, without their endings. Leaving the loop closes it. */
export interface Tail extends AsyncIterable<string>, AsyncDisposable {
  /** From here on, no line is missed. A failure to start rejects it, and the iteration. */
  readonly ready: Promise<void>
  /** The byte after the last line handed out, in the file that is being read. Pass it as `from` to resume. */
  readonly offset: number
  /** Ends the loop, and closes the file. */
  close(): Promise<void>
}

const checks: check.Checks<TailOptions> = {
  signal: check.signal,
  from: (value, name) => (typeof value === 'number' ? check.wholeFrom(0) : check.oneOf('end', 'start'))(value, name),
  encoding: check.oneOf(...ENCODINGS),
}

/** Follows a file through rotation and truncation. A line longer than 16 MiB ends it with `ERR_LINE_TOO_LONG`. */
export function tail(file: PathLike, options: TailOptions = {}): Tail {
  check.checkOptions(options, checks)
  const { from = 'end', encoding, signal } = options
  const start = from === 'end' ? undefined : from === 'start' ? 0 : from
  let offset = start ?? 0
  function unpack(batch: number | LineBatch): [line: string, end: number][] {
    if (typeof batch === 'number') {
      offset = batch
      return []
    }
    const lines = batch.text.split('\n')
    return Array.from(new Float64Array(batch.ends), (end, index) => [lines[index] as string, end])
  }
  const stream = new LiveStream(
    new Job(() => native().tail({ file: toPath(file), offset: start, encoding }), WatchError, { endSignal: signal }),
    unpack,
  )
  return {
    ready: stream.ready,
    get offset() {
      return offset
    },
    [Symbol.asyncIterator]: () =>
      stream.loop(([line, end]) => {
        offset = end
        return line
      }),
    close: () => stream.close(),
    [Symbol.asyncDispose]: () => stream.close(),
  }
}
