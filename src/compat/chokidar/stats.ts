// The `fs.Stats` that chokidar passes with events and to `ignored`, without a second `stat` for each entry.
//
// The core has read each entry already. Its numbers become an instance of `fs.Stats`, and any field that it did not
// pass on is read from the disk when a program first asks for one.

import { lstatSync, Stats, statSync } from 'node:fs'
import type { EventStat } from '../../events.js'
import { hasStrayBytes, pathToBuffer } from '../../paths.js'

const OTHER_NUMBERS = [
  'dev',
  'ino',
  'nlink',
  'uid',
  'gid',
  'rdev',
  'blksize',
  'blocks',
  'atimeMs',
  'ctimeMs',
  'birthtimeMs',
] as const
const DATES = ['atime', 'mtime', 'ctime', 'birthtime'] as const

type OtherNumbers = { [Name in (typeof OTHER_NUMBERS)[number]]?: number }

/** The path as `node:fs` needs it. */
export function forNodeFs(path: string): string | Buffer {
  return hasStrayBytes(path) ? pathToBuffer(path) : path
}

/** `undefined` for a path that is missing or can't be reached. The core reports the latter, once it is given the path. */
export function statOrNothing(path: string, links: 'follow' | 'keep'): Stats | undefined {
  try {
    return (links === 'follow' ? statSync : lstatSync)(forNodeFs(path), { throwIfNoEntry: false })
  } catch {
    return undefined
  }
}

class LazyStats {
  size: number
  mtimeMs: number
  mode: number
  readonly #path: string
  readonly #known: OtherNumbers
  #onDisk: OtherNumbers | undefined

  constructor(path: string, known: EventStat & OtherNumbers) {
    this.size = known.size
    this.mtimeMs = known.mtimeMs
    this.mode = known.mode
    this.#path = path
    this.#known = known
  }

  /** If the file is gone by now, its times are its mtime, and its other numbers are 0. */
  #read(name: keyof OtherNumbers): number {
    const known = this.#known[name]
    if (known !== undefined) return known
    this.#onDisk ??= statOrNothing(this.#path, Stats.prototype.isSymbolicLink.call(this) ? 'keep' : 'follow') ?? {}
    return this.#onDisk[name] ?? (name.endsWith('Ms') ? this.mtimeMs : 0)
  }

  toJSON(): object {
    const names = ['size', 'mtimeMs', 'mode', ...OTHER_NUMBERS, ...DATES]
    return Object.fromEntries(names.map((name) => [name, Reflect.get(this, name)]))
  }

  static {
    const define = (name: string, read: (stats: LazyStats) => unknown): void => {
      Object.defineProperty(LazyStats.prototype, name, {
        enumerable: true,
        get(this: LazyStats) {
          return read(this)
        },
        set(this: LazyStats, value: unknown) {
          Object.defineProperty(this, name, { value, enumerable: true, writable: true, configurable: true })
        },
      })
    }
    Object.setPrototypeOf(LazyStats.prototype, Stats.prototype)
    for (const name of OTHER_NUMBERS) define(name, (stats) => stats.#read(name))
    for (const name of DATES) define(name, (stats) => new Date(Math.round(Reflect.get(stats, `${name}Ms`))))
  }
}

/** `path` is absolute. */
export function lazyStats(path: string, known: EventStat & OtherNumbers): Stats {
  return new LazyStats(path, known) as unknown as Stats
}
