// Following a growing file. The core reads ahead in batches, so `offset` and `position` are kept here, where it is
// known which line the loop has been given last.

import * as check from './checks.js'
import { WatchError } from './errors.js'
import type { LineBatch, TailMoved, UnfinishedLine } from './native/binding.js'
import { call } from './native/failure.js'
import { Job } from './native/job.js'
import { native } from './native/load.js'
import { LiveStream } from './native/stream.js'
import type { AbortOptions, ErrorOptions } from './options.js'
import { type PathLike, toPath } from './paths.js'

/** Options of {@link tail}. `onError` hears of lines that are missing, and of bytes that could not be decoded. */
export interface TailOptions extends AbortOptions, ErrorOptions {
  /**
   * Where to begin: after the last whole line, at the first, at an earlier tail's `position`, or at a byte offset. A
   * file that is shorter than the offset is read from its start. Default: `'end'`.
   */
  from?: 'end' | 'start' | number | (string & {}) | undefined
  /** When beginning at the end, first give this many of the last whole lines. Default: 0. */
  lastLines?: number | undefined
  /** If the file does not exist yet, wait for it, and then read it from its start. Default: `false`. */
  allowMissing?: boolean | undefined
  /**
   * For a file without a byte-order mark: one of these, or a code page such as `'windows-1252'` or `'gbk'`. Default:
   * UTF-16 if it looks like that, and otherwise UTF-8.
   */
  encoding?: 'utf8' | 'utf-8' | 'utf16le' | 'utf-16le' | 'utf16be' | 'utf-16be' | 'latin1' | (string & {}) | undefined
}

/** The lines of a growing file, without their endings. Leaving the loop closes it. */
export interface Tail extends AsyncIterable<string>, AsyncDisposable {
  /** From here on, no line is missed. A failure to start rejects it, and the iteration. */
  readonly ready: Promise<void>
  /** The byte after the last line handed out, in the file that is being read. It does not say which file that is. */
  readonly offset: number
  /** An opaque string for the place after the last line handed out. Store it, and pass it as `from` to resume. */
  readonly position: string
  /** What follows the last line end, once the loop has caught up and the file has stopped growing. Otherwise empty. */
  readonly unfinished: string
  /** Ends the loop, and closes the file. */
  close(): Promise<void>
}

const checks: check.Checks<TailOptions> = {
  signal: check.signal,
  onError: check.callback,
  from(value, name) {
    if (typeof value === 'number') check.wholeFrom(0)(value, name)
    else check.is("'end', 'start', an offset or a position", (given) => typeof given === 'string')(value, name)
  },
  lastLines: check.wholeFrom(0),
  allowMissing: check.boolean,
  encoding: check.string,
}

/** As the core takes it. Until a tail is ready its position is its `from` as text, so an offset may come as digits. */
function startOf(from: string | number): number | string | undefined {
  const text = `${from}`.trim()
  if (text === 'end') return undefined
  if (text === 'start') return 0
  return /^\d+$/.test(text) ? Number(text) : from
}

interface Line {
  text: string
  end: number
  batch: LineBatch
}

/** Follows a file through rotation and truncation. A line longer than 16 MiB ends it with `ERR_LINE_TOO_LONG`. */
export function tail(file: PathLike, options: TailOptions = {}): Tail {
  check.checkOptions(options, checks)
  const { from = 'end', lastLines, allowMissing, encoding, signal, onError } = options
  const input = { file: toPath(file), from: startOf(from), lastLines, allowMissing, encoding }
  let offset = typeof input.from === 'number' ? input.from : 0
  /** A line stands for the position after it, which is spelled out only if it is asked for. */
  let place: string | Line = `${from}`
  let unfinished = ''

  function unpack(event: TailMoved | LineBatch | UnfinishedLine): Line[] {
    unfinished = 'unfinished' in event ? event.unfinished : ''
    if ('position' in event) {
      offset = event.offset
      place = event.position
    }
    if (!('text' in event)) return []
    const texts = event.text.split('\n')
    return Array.from(new Float64Array(event.ends), (end, index) => ({
      text: texts[index] as string,
      end,
      batch: event,
    }))
  }
  function handOut(line: Line): string {
    if (!line.batch.isLate) offset = line.end
    place = line
    return line.text
  }

  const job = new Job(() => call(WatchError, () => native().tail(input)), WatchError, { endSignal: signal, onError })
  const stream = new LiveStream(job, unpack)
  return {
    ready: stream.ready,
    get offset() {
      return offset
    },
    get position() {
      return typeof place === 'string' ? place : `${place.batch.positionStart}${place.end}${place.batch.positionEnd}`
    },
    get unfinished() {
      return unfinished
    },
    [Symbol.asyncIterator]: () => stream.loop(handOut),
    close: () => stream.close(),
    [Symbol.asyncDispose]: () => stream.close(),
  }
}
