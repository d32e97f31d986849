// `watchRaw` and `watchRawSync`: the OS's events as they come, without debouncing or a check against the disk.

import * as check from '../checks.js'
import { WatchError } from '../errors.js'
import type * as binding from '../native/binding.js'
import { call } from '../native/failure.js'
import { Job } from '../native/job.js'
import { native } from '../native/load.js'
import { LiveStream, streamSync } from '../native/stream.js'
import type { AbortOptions, ErrorOptions } from '../options.js'
import { fromList, type PathLike, toList } from '../paths.js'

const TYPES = [
  'create',
  'delete',
  'modify',
  'attrib',
  'movedFrom',
  'movedTo',
  'open',
  'access',
  'closeWrite',
  'closeNoWrite',
  'deleteSelf',
  'moveSelf',
  'unmount',
  'overflow',
] as const

/**
 * What the OS can report. Only Linux has all of them.
 *
 * @useDeclaredType
 */
export type RawEventType = (typeof TYPES)[number]

/** An event as the OS gave it. After an `overflow`, some are missing. */
export interface RawEvent {
  type: RawEventType
  path: string
  /** The directory or file that the OS's watch is on. */
  watchedPath: string
  isDirectory: boolean
  /** The same for the two halves of a rename, where the OS pairs them. */
  cookie?: number
  /** inotify's own bits, on Linux. */
  mask?: number
}

/** Options of {@link watchRaw}. */
export interface RawOptions extends AbortOptions, ErrorOptions {
  /** One that this system lacks is an error. `overflow` is always reported. Default: all that it has. */
  types?: RawEventType | readonly RawEventType[] | undefined
  /** Also watch the directories below, and new ones as they come. Default: `true`. */
  recursive?: boolean | undefined
}

/** Options of {@link watchRawSync}. */
export interface SyncRawOptions extends RawOptions {
  /** The loop ends after this long without an event. Default: never. */
  timeoutMs?: number | undefined
}

/** @inline */
type Paths = PathLike | readonly PathLike[]

/** A stream of raw events. Leaving the loop closes it. */
export interface RawWatcher extends AsyncIterable<RawEvent>, AsyncDisposable {
  /** The OS is listening. A failure to start rejects it, and the iteration. */
  readonly ready: Promise<void>
  /** Watches more paths. */
  add(paths: Paths): Promise<void>
  /** Stops watching paths that were given or added. */
  remove(paths: Paths): Promise<void>
  /** Ends the loop, and frees the kernel's watches. */
  close(): Promise<void>
}

/** The blocking form of a {@link RawWatcher}. */
export interface SyncRawWatcher extends Iterable<RawEvent>, Disposable {
  /** Watches more paths. */
  add(paths: Paths): void
  /** Stops watching paths that were given or added. */
  remove(paths: Paths): void
  /** Ends the loop, and frees the kernel's watches. */
  close(): void
}

const checks: check.Checks<RawOptions> = {
  signal: check.signal,
  onError: check.callback,
  types: check.several(check.oneOf(...TYPES)),
  recursive: check.boolean,
}

function unpack({ texts, numbers: numberBytes }: binding.RawBatch): RawEvent[] {
  const [fields, numbers, events] = [fromList(texts), new Uint32Array(numberBytes), [] as RawEvent[]]
  for (let at = 0; at < fields.length; at += 3) {
    const [type, path, watchedPath] = fields.slice(at, at + 3) as [RawEventType, string, string]
    const [cookie, mask] = [numbers[at + 1], numbers[at + 2]]
    const event: RawEvent = { type, path, watchedPath, isDirectory: numbers[at] === 1 }
    if (cookie) event.cookie = cookie
    if (mask) event.mask = mask
    events.push(event)
  }
  return events
}

interface Started {
  job: Job<binding.RawBatch>
  change(action: 'add' | 'remove', paths: Paths): Job<undefined>
}

function start(paths: Paths, options: RawOptions): Started {
  const { types, recursive, signal, onError } = options
  const { handle, channel } = call(WatchError, () =>
    native().watchRaw({ roots: toList(paths), types: types && check.asArray(types), recursive }),
  )
  return {
    job: new Job(() => channel, WatchError, { endSignal: signal, onError }),
    change: (action, paths) => new Job(() => handle[action](toList(paths)), WatchError),
  }
}

/** The OS's events as they come: not debounced, not checked against the disk, and without the replay guarantee. */
export function watchRaw(paths: Paths, options: RawOptions = {}): RawWatcher {
  check.checkOptions(options, checks)
  const { job, change } = start(paths, options)
  const stream = new LiveStream(job, unpack)
  return {
    ready: stream.ready,
    [Symbol.asyncIterator]: () => stream.loop((event) => event),
    add: async (paths) => change('add', paths).result(),
    remove: async (paths) => change('remove', paths).result(),
    close: () => stream.close(),
    [Symbol.asyncDispose]: () => stream.close(),
  }
}

/** The blocking form of {@link watchRaw}. The OS is listening when this returns. */
export function watchRawSync(paths: Paths, options: SyncRawOptions = {}): SyncRawWatcher {
  check.checkOptions(options, { ...checks, timeoutMs: check.atLeast(0) })
  const { job, change } = start(paths, options)
  job.nextSync()
  const events = streamSync(() => job, unpack, options.timeoutMs)
  return {
    [Symbol.iterator]: () => events,
    add: (paths) => change('add', paths).resultSync(),
    remove: (paths) => change('remove', paths).resultSync(),
    close: () => job.closeSync(),
    [Symbol.dispose]: () => job.closeSync(),
  }
}
