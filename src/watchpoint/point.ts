// One watchpoint: its directory, waits for it, and its lock.

import * as check from '../checks.js'
import { WatchpointError } from '../errors.js'
import type * as binding from '../native/binding.js'
import { call } from '../native/failure.js'
import { Job } from '../native/job.js'
import { native } from '../native/load.js'
import type { AbortOptions } from '../options.js'
import { type PathLike, toPath } from '../paths.js'
import { type Lock, wrapLock } from './lock.js'

/** What a program calls a watchpoint: a string, a number or a member of an enum. */
export type WatchpointKey = string | number

/** Options of `lock`. */
export interface LockOptions extends AbortOptions {
  /** Give up after this long, with `ETIMEDOUT`. Default: never. */
  timeoutMs?: number | undefined
}

/** Options of `waitFor` and its kin. */
export interface WaitOptions extends LockOptions {
  /** What to wait for. Default: `'present'`. */
  state?: 'present' | 'absent' | undefined
}

const lockChecks: check.Checks<LockOptions> = { signal: check.signal, timeoutMs: check.atLeast(0) }

/** @internal The result is the place of the point that ended the wait. */
export function startWait(points: readonly Watchpoint[], need: 'all' | 'any', options: WaitOptions): Job<number> {
  check.checkOptions(options, { ...lockChecks, state: check.oneOf('present', 'absent') })
  const input = {
    points: points.map((point) => point.handle),
    present: options.state !== 'absent',
    all: need === 'all',
    timeoutMs: options.timeoutMs,
  }
  return new Job(() => native().waitForPoints(input), WatchpointError, options)
}

/** A directory, `<name>.watch`, whose existence is a signal. Any program can take part with `mkdir` and `rmdir`. */
export class Watchpoint<const Key extends WatchpointKey = WatchpointKey> {
  readonly key: Key
  /** The directory's absolute path. */
  readonly path: string
  /** @internal */
  readonly handle: binding.Point

  /** The directory is `<basePath>/<name ?? key>.watch`. A number key needs a name. Nothing is made yet. */
  constructor(key: Key & string, basePath: PathLike, name?: string)
  constructor(key: Key, basePath: PathLike, name: string)
  constructor(key: Key, basePath: PathLike, name?: string) {
    check.is('a string or a number', (value) => typeof value === 'string' || Number.isFinite(value))(key, 'key')
    const chosen: unknown = name ?? key
    if (typeof chosen !== 'string')
      throw new TypeError(`the watchpoint with the key ${key} needs a name that is a string`)
    this.key = key
    this.handle = call(
      WatchpointError,
      () => new (native().Point)({ base: toPath(basePath, 'basePath'), name: chosen }),
    )
    this.path = this.handle.path()
  }

  /** Makes the directory, and its parents. True for exactly one of any number of racing callers. */
  create(): boolean {
    return call(WatchpointError, () => this.handle.create())
  }

  /** Whether the directory is there. A dead lock holder's is, until the next `lock` or `remove`. */
  exists(): boolean {
    return call(WatchpointError, () => this.handle.exists())
  }

  /** Removes the directory, and says whether it was there. Its parents stay. */
  remove(): boolean {
    return call(WatchpointError, () => this.handle.remove())
  }

  /** Resolves once the directory has been in that state, however briefly. */
  async waitFor(options: WaitOptions = {}): Promise<void> {
    await startWait([this], 'all', options).result()
  }

  /** The blocking form of {@link waitFor}. */
  waitForSync(options: WaitOptions = {}): void {
    startWait([this], 'all', options).resultSync()
  }

  /** Waits until no other caller, in this process or another, holds the lock or has made the directory. */
  async lock(options: LockOptions = {}): Promise<Lock> {
    check.checkOptions(options, lockChecks)
    const job = new Job(() => this.handle.lock(options.timeoutMs), WatchpointError, options)
    job.discard = (lock) => call(WatchpointError, () => lock.release())
    return wrapLock(await job.result())
  }

  /** The lock if it is free now, and otherwise `null`. */
  tryLock(): Lock | null {
    const handle = call(WatchpointError, () => this.handle.tryLock())
    return handle && wrapLock(handle)
  }
}
