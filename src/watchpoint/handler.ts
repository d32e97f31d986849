// A fixed set of watchpoints that a program uses by key, and the waits that involve several of them.

import * as check from '../checks.js'
import { WatchpointError } from '../errors.js'
import { Job } from '../native/job.js'
import { native } from '../native/load.js'
import { Stream } from '../native/stream.js'
import type { AbortOptions } from '../options.js'
import { displayPath } from '../paths.js'
import type { Lock } from './lock.js'
import { type LockOptions, startWait, type WaitOptions, Watchpoint, type WatchpointKey } from './point.js'

/** A watchpoint came or went. */
export interface WatchpointChange<Key extends WatchpointKey = WatchpointKey> {
  key: Key
  exists: boolean
}

const show = (key: unknown): string => (typeof key === 'string' ? `'${displayPath(key)}'` : String(key))

class Handler<Key extends WatchpointKey> {
  readonly #points = new Map<Key, Watchpoint<Key>>()

  constructor(points: readonly Watchpoint<Key>[]) {
    check.is(
      'an array of Watchpoints',
      (value) => Array.isArray(value) && value.every((point) => point instanceof Watchpoint),
    )(points, 'points')
    const paths = new Set<string>()
    for (const point of points) {
      if (this.#points.has(point.key)) throw new TypeError(`the watchpoint key ${show(point.key)} is repeated`)
      if (paths.has(point.path)) throw new TypeError(`two watchpoints have the directory ${show(point.path)}`)
      paths.add(point.path)
      this.#points.set(point.key, point)
    }
  }

  /** The keys, in the order given. */
  get keys(): Key[] {
    return [...this.#points.keys()]
  }

  /** The watchpoint with this key. */
  get(key: Key): Watchpoint<Key> {
    const point = this.#points.get(key)
    if (!point)
      throw new RangeError(`unknown watchpoint key ${show(key)}; the keys are ${this.keys.map(show).join(', ')}`)
    return point
  }

  /** See {@link Watchpoint.create}. */
  create(key: Key): boolean {
    return this.get(key).create()
  }

  /** See {@link Watchpoint.exists}. */
  exists(key: Key): boolean {
    return this.get(key).exists()
  }

  /** See {@link Watchpoint.remove}. */
  remove(key: Key): boolean {
    return this.get(key).remove()
  }

  /** See {@link Watchpoint.waitFor}. */
  async waitFor(key: Key, options?: WaitOptions): Promise<void> {
    return this.get(key).waitFor(options)
  }

  /** See {@link Watchpoint.waitForSync}. */
  waitForSync(key: Key, options?: WaitOptions): void {
    this.get(key).waitForSync(options)
  }

  /** Resolves once each has been in that state, not necessarily at one time. */
  async waitForAll(keys: readonly Key[], options: WaitOptions = {}): Promise<void> {
    await startWait(this.#several(keys), 'all', options).result()
  }

  /** Resolves with the key of the first to be in that state; of several that are already, the first in `keys`. */
  async waitForAny<Some extends Key>(keys: readonly Some[], options: WaitOptions = {}): Promise<Some> {
    const points = this.#several(keys)
    if (points.length === 0) throw new RangeError('keys must not be empty')
    return points[await startWait(points, 'any', options).result()]?.key as Some
  }

  #several(keys: readonly Key[]): Watchpoint<Key>[] {
    check.is('an array', Array.isArray)(keys, 'keys')
    return keys.map((key) => this.get(key))
  }

  /** Each time that one of the set comes or goes, from this call on. An abort ends the loop without an error. */
  changes(options: AbortOptions = {}): AsyncIterableIterator<WatchpointChange<Key>> {
    check.checkOptions(options, { signal: check.signal })
    const points = [...this.#points.values()]
    const job = new Job(() => native().pointChanges(points.map((point) => point.handle)), WatchpointError, {
      endSignal: options.signal,
    })
    return new Stream(job, (changes) =>
      changes.map(({ index, exists }) => ({ key: points[index]?.key as Key, exists })),
    )
  }

  /** See {@link Watchpoint.lock}. */
  async lock(key: Key, options?: LockOptions): Promise<Lock> {
    return this.get(key).lock(options)
  }

  /** See {@link Watchpoint.tryLock}. */
  tryLock(key: Key): Lock | null {
    return this.get(key).tryLock()
  }
}

/**
 * A fixed set of watchpoints, used by key. An unknown key is an error to the type checker and at run time.
 *
 * @interface
 */
export type WatchpointHandler<Key extends WatchpointKey = WatchpointKey> = Handler<Key>

/** Makes a {@link WatchpointHandler}. No key and no directory may come twice. */
// A class's own type parameter would not be inferred from keys of mixed types, such as 'A' and 42.
export const WatchpointHandler: {
  new <Point extends Watchpoint>(points: readonly Point[]): WatchpointHandler<Point['key']>
  new <Key extends WatchpointKey>(points: readonly Watchpoint<Key>[]): WatchpointHandler<Key>
} = Handler
