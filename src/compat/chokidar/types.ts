// The types of `watchpoint/chokidar`, under the names that chokidar 3 to 6 give them.

import type { Stats } from 'node:fs'

/** Gets the path as it was spelled, with `/` between names. */
export type MatchFunction = (path: string, stats?: Stats) => boolean

/** A path, which is never a glob. What lies below a directory is ignored with it. */
export interface MatcherObject {
  path: string
  recursive?: boolean | undefined
}

/** A string is a path if that exists or has no wildcards, and otherwise a glob. */
export type Matcher = string | RegExp | MatchFunction | MatcherObject

export interface AWF {
  /** A file is reported once it has not changed for this many milliseconds. Default: 2000. */
  stabilityThreshold: number
  /** It has no effect, since the watcher hears of each write. Default: 100. */
  pollInterval: number
}

export type AwaitWriteFinishOptions = { [Name in keyof AWF]?: number | undefined }

/** All but `'polling'` mean the same: native events, and polling for each directory where those can't work. */
export type WatchBackend = 'auto' | 'native' | 'native-recursive' | 'polling'

export interface ChokidarOptions {
  /** Keep the process alive while anything is watched. Default: `true`. */
  persistent?: boolean | undefined
  /** What to leave out. A directory that matches is neither read nor watched. */
  ignored?: Matcher | readonly Matcher[] | undefined
  /** Emit no `add` or `addDir` for what is there when a path is added. Default: `false`. */
  ignoreInitial?: boolean | undefined
  /** With `false`, a link is reported as a file. Default: `true`. */
  followSymlinks?: boolean | undefined
  /** Where relative paths start, both those that are given and those in events. */
  cwd?: string | undefined
  /** Take every path as plain text. Default: `false`. */
  disableGlobbing?: boolean | undefined
  /** How many levels of subdirectories to enter. Default: all. */
  depth?: number | undefined
  /** Read every field of the `Stats` before the event, and not on first use. Default: `false`. */
  alwaysStat?: boolean | undefined
  /** Hold `add` and `change` until the file has stopped changing. Default: `false`. */
  awaitWriteFinish?: boolean | AwaitWriteFinishOptions | undefined
  /**
   * Hide editors' temporary files, and report a file that is back within this many milliseconds (100) of its deletion
   * as `change`. Default: `true`.
   */
  atomic?: boolean | number | undefined
  /** Emit no `error` for what may not be read, and report files that their owner may not read. Default: `false`. */
  ignorePermissionErrors?: boolean | undefined
  backend?: WatchBackend | undefined
  /** The same as `backend: 'polling'`. The variable `CHOKIDAR_USEPOLLING` overrides both. Default: `false`. */
  usePolling?: boolean | undefined
  /** The milliseconds between two polls. The variable `CHOKIDAR_INTERVAL` overrides it. Default: 100. */
  pollingInterval?: number | undefined
  /** The older name of `pollingInterval`. */
  interval?: number | undefined
  /** It has no effect: all files are polled alike. */
  pollingBinaryInterval?: number | undefined
  /** The older name of `pollingBinaryInterval`. */
  binaryInterval?: number | undefined
  /** It has no effect. */
  useFsEvents?: boolean | undefined
}

/** chokidar 3's name for the options. */
export type WatchOptions = ChokidarOptions

/** The options as a watcher shows them, with their defaults. */
export interface FSWInstanceOptions extends ChokidarOptions {
  persistent: boolean
  ignored: Matcher[]
  ignoreInitial: boolean
  followSymlinks: boolean
  disableGlobbing: boolean
  awaitWriteFinish: false | AWF
  atomic: boolean | number
  ignorePermissionErrors: boolean
  backend: WatchBackend
  usePolling: boolean
  pollingInterval: number
  interval: number
  pollingBinaryInterval: number
  binaryInterval: number
}

/** The events that concern one path. */
export type PathEventName = 'add' | 'addDir' | 'change' | 'unlink' | 'unlinkDir'
export type EventName = PathEventName | 'all' | 'ready' | 'raw' | 'error'

export type EmitArgs = [path: string, stats?: Stats]
export type EmitArgsWithName = [event: EventName, ...EmitArgs]
export type EmitErrorArgs = [error: Error, stats?: Stats]

export interface FSWatcherEventMap {
  add: EmitArgs
  addDir: EmitArgs
  change: EmitArgs
  unlink: EmitArgs
  unlinkDir: EmitArgs
  all: [event: PathEventName, ...EmitArgs]
  ready: []
  raw: [event: 'rename' | 'change', name: string, details: { watchedPath: string }]
  error: [error: Error]
}
