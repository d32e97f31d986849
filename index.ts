/// <reference lib="esnext.disposable" preserve="true" />

export { type CopyOptions, type CopyResult, copy, copySync, type MoveOptions, move, moveSync } from './src/copy.js'
export {
  DedupeAbortError,
  type DedupeOptions,
  type DedupeResult,
  dedupe,
  dedupeSync,
  type GroupToDedupe,
} from './src/dedupe.js'
export { type DuplicateGroup, type DuplicateOptions, findDuplicates, findDuplicatesSync } from './src/duplicates.js'
export {
  AbortError,
  CopyError,
  FsError,
  HashError,
  SnapshotError,
  WalkError,
  WatchError,
  WatchpointError,
} from './src/errors.js'
export type { EntryType, EventKind, EventStat, StatEvent, WatchEvent } from './src/events.js'
export { type GlobOptions, glob, globStream, globSync } from './src/glob.js'
export {
  type Algorithm,
  type FileHash,
  type FileToHash,
  type HashFilesOptions,
  type HashOptions,
  hashFile,
  hashFileSync,
  hashFiles,
  hashFilesSync,
} from './src/hash.js'
export type { Matcher, MatcherEntry, MatcherFunction, MatcherStat, Matchers } from './src/matchers.js'
export { type CompareOptions, compare, compareSync, type Difference } from './src/mirror/compare.js'
export { type LiveMirror, type WatchMirrorOptions, watchMirror } from './src/mirror/live.js'
export { type MirrorOptions, type MirrorResult, mirror, mirrorSync } from './src/mirror/mirror.js'
export type {
  AbortOptions,
  ErrorOptions,
  FilterOptions,
  Globs,
  Progress,
  ProgressOptions,
  ThreadOptions,
} from './src/options.js'
export { displayPath, type PathLike, pathToBuffer } from './src/paths.js'
export { Snapshot, type SnapshotOptions, type SnapshotStat, takeSnapshot, takeSnapshotSync } from './src/snapshot.js'
export { type Tail, type TailOptions, tail } from './src/tail.js'
export { diskUsage, diskUsageSync, type Usage, type UsageOptions } from './src/usage.js'
export {
  type Entry,
  type StatEntry,
  type WalkOptions,
  walk,
  walkCollect,
  walkCollectSync,
  walkSync,
} from './src/walk.js'
export type { Backend, WatchStats } from './src/watch/connection.js'
export {
  type Handler,
  type Logger,
  logEvents,
  matchPatterns,
  matchRegexes,
  type PatternOptions,
  type RegexOptions,
} from './src/watch/handlers.js'
export { Observer, type ObserverOptions, type ScheduledWatch } from './src/watch/observer.js'
export type { AddOptions, SyncWatchOptions, WatchOptions, WriteFinishOptions } from './src/watch/options.js'
export {
  type RawEvent,
  type RawEventType,
  type RawOptions,
  type RawWatcher,
  type SyncRawOptions,
  type SyncRawWatcher,
  watchRaw,
  watchRawSync,
} from './src/watch/raw.js'
export { type SyncWatcher, watchSync } from './src/watch/sync.js'
export { type Watcher, watch } from './src/watch/watcher.js'
export { type WatchpointChange, WatchpointHandler } from './src/watchpoint/handler.js'
export type { Lock } from './src/watchpoint/lock.js'
export {
  type LockOptions,
  type WaitOptions,
  Watchpoint,
  type WatchpointKey,
} from './src/watchpoint/point.js'
