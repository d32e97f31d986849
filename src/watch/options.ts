// The options of `watch` and `watchSync`, and their checks.

import * as check from '../checks.js'
import { EVENT_KINDS, type EventKind } from '../events.js'
import { type AbortOptions, type ErrorOptions, type FilterOptions, filterChecks } from '../options.js'
import { type Snapshot, snapshotCheck } from '../snapshot.js'

/** The settings of `awaitWriteFinish`. */
export interface WriteFinishOptions {
  /** Where the close can't be seen, a file is finished after this long without a change. Default: 500. */
  quietMs?: number | undefined
  /** After the close, wait this long for the writer to open the file again. Default: 0. */
  afterCloseMs?: number | undefined
}

/** Options of `watch`. */
export interface WatchOptions extends FilterOptions, AbortOptions, ErrorOptions {
  /** `false` watches only a directory's own entries. Default: `true`. */
  recursive?: boolean | undefined
  /** Deliver after this much quiet; 0 delivers at once. Default: 50. */
  debounceMs?: number | undefined
  /** Deliver no later than this after a change, quiet or not. Default: the larger of 1000 and `debounceMs`. */
  maxWaitMs?: number | undefined
  /**
   * Hold a file's event until its writer is done: until the close where Linux showed the write, and otherwise until
   * `quietMs` has passed without one. Held files are exempt from `maxWaitMs` and `drain`. Default: `false`.
   */
  awaitWriteFinish?: boolean | WriteFinishOptions | undefined
  /** A file is `modified` only if its bytes differ from those last reported. All files are hashed. Default: `false`. */
  compareContent?: boolean | undefined
  /** Events other than `deleted` also have `size`, `mtimeMs` and `mode`. Default: `false`. */
  stat?: boolean | undefined
  /** First report all that exists as `created`. Default: `false`. */
  initial?: boolean | undefined
  /** First report what changed since this snapshot. It takes the place of `initial`. Default: none. */
  since?: Snapshot | undefined
  /** The kinds to report. Without `moved`, a move is `deleted` and `created`. Default: all. */
  kinds?: EventKind | readonly EventKind[] | undefined
  /** Report no events for directories. Default: `false`. */
  ignoreDirectories?: boolean | undefined
  /** Also report a file's new mode or owner as `modified`. Default: `false`. */
  attributes?: boolean | undefined
  /** Wait for a path that does not exist yet, instead of failing with `ENOENT`. Default: `false`. */
  allowMissing?: boolean | undefined
  /** `'auto'` polls only the directories where native events can't work. Default: `'auto'`. */
  backend?: 'auto' | 'native' | 'poll' | undefined
  /** The pause between two polls. Default: 500. */
  pollIntervalMs?: number | undefined
  /** Also compare everything with the disk this often, for writes that the OS does not report. Default: never. */
  verifyIntervalMs?: number | undefined
  /** `false` lets the process exit while the watcher is open. Default: `true`. */
  persistent?: boolean | undefined
}

/** Options of `watchSync`. */
export interface SyncWatchOptions extends WatchOptions {
  /** The loop ends after this long without an event. Default: never. */
  timeoutMs?: number | undefined
}

/** Options of a watcher's `add`. */
export interface AddOptions {
  /** Default: the watcher's own. */
  recursive?: boolean | undefined
}

const writeFinishChecks: check.Checks<WriteFinishOptions> = {
  quietMs: check.atLeast(0),
  afterCloseMs: check.atLeast(0),
}

/** @internal */
export const watchChecks: check.Checks<WatchOptions> = {
  ...filterChecks,
  signal: check.signal,
  onError: check.callback,
  recursive: check.boolean,
  debounceMs: check.atLeast(0),
  maxWaitMs: check.atLeast(0),
  awaitWriteFinish(value, name) {
    if (Object(value) === value) check.checkOptions(value, writeFinishChecks, `${name}.`)
    else check.boolean(value, name)
  },
  compareContent: check.boolean,
  stat: check.boolean,
  initial: check.boolean,
  since: snapshotCheck,
  kinds: check.several(check.oneOf(...EVENT_KINDS)),
  ignoreDirectories: check.boolean,
  attributes: check.boolean,
  allowMissing: check.boolean,
  backend: check.oneOf('auto', 'native', 'poll'),
  pollIntervalMs: check.atLeast(1),
  verifyIntervalMs: check.atLeast(1),
  persistent: check.boolean,
}

/** @internal */
export const addChecks: check.Checks<AddOptions> = { recursive: check.boolean }
