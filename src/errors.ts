// The error classes. The core reports a failure as plain data, and each call chooses the class that it becomes.

/** A failure on a path. The message names the path, the cause and, where there is one, the remedy. */
export class FsError extends Error {
  override name = 'FsError'
  /** Node's code for the cause, such as `ENOENT`. */
  readonly code: string
  /** The absolute path at fault. */
  readonly path: string

  constructor(message: string, details: { code: string; path: string }) {
    super(message)
    this.code = details.code
    this.path = details.path
  }
}

/** A directory could not be read, or a link not be followed. */
export class WalkError extends FsError {
  override name = 'WalkError'
}

/** A file could not be read, or changed while it was (`ECHANGED`). */
export class HashError extends FsError {
  override name = 'HashError'
}

/** A copy, move, mirror or dedupe was refused, or failed part of the way. */
export class CopyError extends FsError {
  override name = 'CopyError'
}

/** A path could not be watched or followed. */
export class WatchError extends FsError {
  override name = 'WatchError'
}

/** A snapshot could not be taken, saved, loaded or compared. */
export class SnapshotError extends FsError {
  override name = 'SnapshotError'
}

/** A watchpoint could not be made, removed, awaited (`ETIMEDOUT`) or locked. */
export class WatchpointError extends FsError {
  override name = 'WatchpointError'
}

/** What a call rejects with when its `signal` fires. `cause` is the signal's reason. */
export class AbortError extends Error {
  override name = 'AbortError'
  readonly code = 'ABORT_ERR'

  constructor(cause?: unknown) {
    super('The operation was aborted', { cause })
  }
}
