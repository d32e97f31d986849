// What crates/napi exports. A `List` is a string of fields that each end in NUL.

import type { Progress } from '../options.js'

export type List = string

export interface Failure {
  code: string
  path: string
  message: string
}

export const ITEM = 0
export const PROBLEM = 1
export const PROGRESS = 2
export const END = 3

export type Message<T> =
  | { kind: typeof ITEM; value: T }
  | { kind: typeof PROBLEM; value: Failure }
  | { kind: typeof PROGRESS; value: Progress }
  | { kind: typeof END; value: Failure | null }

export interface Channel<T> {
  take(timeoutMs: number): Message<T> | null
  cancel(): void
}

export interface Runtime {
  adopt(channel: Channel<unknown>): void
  wakeFor(channel: Channel<unknown>, ticket: number): void
  keepAlive(alive: boolean): void
}

export interface Filter {
  shows(root: string, path: string, isDirectory: boolean): boolean
}

export interface Snapshot {
  declareWeight(): void
  save(file: string): Channel<void>
  roots(): List
  paths(): List
  size(): number
  hasHashes(): boolean
  pathForInode(inode: bigint): string | null
  stat(path: string): { kind: number; size: number; mtimeMs: number; mode: number; inode: bigint; hash?: string } | null
  diff(after: Snapshot): List
}

export interface Watcher {
  writesSeen(): number
  declareWeight(): void
  ask(handed: number): void
  drain(handed: number): Channel<void>
  snapshot(handed: number): Channel<Snapshot>
  add(paths: List, recursive: boolean | undefined): Channel<void>
  remove(paths: List): Channel<void>
  setIgnore(globs: readonly string[]): Channel<void>
  backend(): 'inotify' | 'fsevents' | 'windows' | 'kqueue' | 'poll'
  stats(): { entries: number; watches: number; polledDirectories: number; rescans: number }
}

export interface Effort {
  concurrency: number | undefined
  progress: boolean
}

/** As `Entries` in crates/core/src/walk. */
export type EntryBatch = [text: string, shapes: ArrayBuffer, stats: ArrayBuffer]
export type HashBatch = [firstIndex: number, digests: string, sizes: ArrayBuffer]

export interface HashList {
  add(paths: List): void
  start(algorithm: string | undefined, effort: Effort, keepGoing: boolean): Channel<HashBatch>
}

export interface Listed {
  path: string
  hash: string
  algorithm?: 'blake3' | 'sha256'
}

export interface Group {
  hash: string
  size: number
  wastedBytes: number
  /** The names of each file, and then an empty one. */
  files: List
}

export interface Point {
  path(): string
  create(): boolean
  exists(): boolean
  remove(): boolean
  tryLock(): Lock | null
  lock(timeoutMs: number | undefined): Channel<Lock>
}

export interface Lock {
  release(): void
}

/** For each event its type, path and watched path; and whether it is a directory, its cookie and its mask. */
export type RawBatch = [texts: List, numbers: ArrayBuffer]

export interface RawWatcher {
  change(adds: boolean, paths: List): Channel<void>
}

/** The offset at which reading goes on; or lines that end in LF, and the offset after each. */
export type LineBatch = number | [lines: string, ends: ArrayBuffer]

/** Options pass as the caller gave them, once checked; the binding picks what it knows. */
export interface Binding {
  Runtime: new (wake: (ticket: number) => void) => Runtime
  Filter: new (options: object) => Filter
  pathBytes(path: string): Buffer
  pathText(bytes: Uint8Array): string
  displayPath(path: string): string

  /** The channel's first item, null, says that the watcher is ready. */
  watch(roots: List, filter: Filter, options: object, since: Snapshot | undefined): [Watcher, Channel<List | null>]
  takeSnapshot(roots: List, filter: Filter, hash: boolean, concurrency: number | undefined): Channel<Snapshot>
  loadSnapshot(file: string): Channel<Snapshot>

  walk(root: string, filter: Filter, options: object): Channel<EntryBatch>
  hashFile(path: string, algorithm: string | undefined, effort: Effort): Channel<string>
  HashList: new () => HashList
  parseChecksums(file: Uint8Array): [entries: Listed[], malformedLines: number[]]
  findDuplicates(
    roots: List,
    filter: Filter,
    minSize: number | undefined,
    algorithm: string | undefined,
    effort: Effort,
  ): Channel<Group[]>
  transfer(
    input: object,
    filter: Filter,
    effort: Effort,
  ): Channel<{ files: number; directories: number; bytes: number; skipped: string[]; unexpected: string[] }>

  Point: new (base: string, name: string) => Point
  waitForPoints(points: Point[], present: boolean, all: boolean, timeoutMs: number | undefined): Channel<number>
  pointChanges(points: Point[]): Channel<[index: number, exists: boolean][]>

  watchRaw(
    roots: List,
    types: readonly string[] | undefined,
    recursive: boolean | undefined,
  ): [RawWatcher, Channel<RawBatch>]
  tail(file: string, offset: number | undefined, encoding: string | undefined): Channel<LineBatch>
}
