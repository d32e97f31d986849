// The paths that a watcher knows to exist, by directory, each with the source that speaks for it.
//
// `getWatched` lists them. They also keep a path from being reported twice where the roots of two sources overlap: the
// source that reports a path first owns it until it is deleted, and only the owner's events count.

import { dirname, join, sep } from 'node:path'
import { isWithin } from '../globs.js'
import type { Source } from './source.js'

/** For a path that has had no event, because of `ignoreInitial`. The first source with news of it becomes its owner. */
export const NOBODY = null

export type Owner = Source | typeof NOBODY

export class KnownPaths {
  readonly #directories = new Map<string, Map<string, Owner>>()

  /** `undefined` if the path is not known. */
  ownerOf(path: string): Owner | undefined {
    return this.#directories.get(parentOf(path))?.get(nameOf(path))
  }

  set(path: string, owner: Owner): void {
    this.#entriesOf(parentOf(path)).set(nameOf(path), owner)
  }

  /** Has `getWatched` list the directory even while it is empty. */
  markDirectory(path: string): void {
    this.#entriesOf(path)
  }

  isListed(directory: string): boolean {
    return this.#directories.has(directory)
  }

  #entriesOf(directory: string): Map<string, Owner> {
    let entries = this.#directories.get(directory)
    if (!entries) {
      entries = new Map()
      this.#directories.set(directory, entries)
    }
    return entries
  }

  delete(path: string): void {
    this.#directories.get(parentOf(path))?.delete(nameOf(path))
    this.#prune(path)
    this.#prune(parentOf(path))
  }

  /** A directory that is not known itself, such as the parent of a root, is listed only while it has entries. */
  #prune(directory: string): void {
    if (this.#directories.get(directory)?.size === 0 && this.ownerOf(directory) === undefined) {
      this.#directories.delete(directory)
    }
  }

  /** Forgets what lies below a path. It looks at every directory. */
  deleteBelow(path: string): void {
    for (const directory of this.#directories.keys()) if (isWithin(path, directory)) this.#directories.delete(directory)
  }

  /** It looks at every path. */
  deleteWhere(test: (path: string) => boolean): void {
    for (const [directory, entries] of this.#directories) {
      for (const name of entries.keys()) if (test(join(directory, name))) this.delete(join(directory, name))
    }
  }

  /** Each directory with its names, sorted. */
  *list(): Generator<[directory: string, names: string[]]> {
    for (const [directory, entries] of this.#directories) yield [directory, [...entries.keys()].filter(Boolean).sort()]
  }
}

/** As `dirname`, which is too slow to call several times for each file of a large tree. */
function parentOf(path: string): string {
  const end = path.lastIndexOf(sep)
  return sep === '/' && end > 0 ? path.slice(0, end) : dirname(path)
}

function nameOf(path: string): string {
  return path.slice(path.lastIndexOf(sep) + 1)
}
