// Reading the paths that a program gives, and spelling paths the same way when they go back to it.
//
// The core knows absolute paths only. chokidar answers in the program's own words: below the root `src`, a file is
// `src/a.js`, both in events and for `ignored`.

import { isAbsolute, join, normalize, relative, resolve, sep } from 'node:path'
import { resolvePath } from '../../paths.js'
import { type AnchoredGlob, isWithin, looksLikeGlob, restOffset, topOf, withSlashes } from '../globs.js'
import { statOrNothing } from './stats.js'
import type { FSWInstanceOptions } from './types.js'

/** A path or a glob as a program gave it. */
export interface Given extends AnchoredGlob {
  /** The base in the program's words, after the `cwd` option if there is one. */
  spelled: string
  /**
   * Where a glob in `ignored` that starts with `**` begins to look, for paths below this one. chokidar matches such a
   * glob against the spelled path, so the directories above a relative path don't count.
   */
  origin: string
}

/** Absolute, and the same for two ways to spell one path or glob. */
export function keyOf({ base, rest }: AnchoredGlob): string {
  return rest === '' ? base : `${base}\0${rest}`
}

/** Turns absolute paths at or below a given path into the program's words. */
export function speller({ base, spelled }: Given): (path: string) => string {
  if (spelled === base) return (path) => path
  const prefix = normalize(spelled + sep) === `.${sep}` ? '' : normalize(spelled + sep)
  const offset = restOffset(base)
  return (path) => (path === base ? spelled : prefix + path.slice(offset))
}

export class PathReader {
  readonly #cwd: string | undefined

  constructor({ cwd }: FSWInstanceOptions) {
    this.#cwd = cwd || undefined
  }

  literal(text: string): Given {
    const spelled = this.#cwd === undefined || isAbsolute(text) ? normalize(text) : join(this.#cwd, text)
    const base = resolvePath(spelled)
    const start = this.#cwd !== undefined || !isAbsolute(text) ? resolvePath(this.#cwd ?? '.') : undefined
    return { base, rest: '', spelled, origin: start !== undefined && isWithin(start, base) ? start : topOf(base) }
  }

  exists(text: string): boolean {
    return statOrNothing(this.literal(text).base, 'keep') !== undefined
  }

  /**
   * A path that exists as it is spelled is plain text, and so is the longest such start of a glob: in
   * `app/[id]/*.js`, a directory named `[id]` is meant if there is one.
   */
  pathOrGlob(text: string): Given {
    if (!looksLikeGlob(text) || this.exists(text)) return this.literal(text)
    const names = withSlashes(normalize(text)).split('/')
    const start = (count: number): string => (count === 0 ? '.' : names.slice(0, count).join('/') || '/')
    let plainCount = 0
    for (const [index, name] of names.slice(0, -1).entries()) {
      // A choice may have slashes in it, and then its first name has only the opening bracket.
      const isOdd = looksLikeGlob(name) || /\{[^}]*$|\([^)]*$/.test(name)
      if (isOdd && !this.exists(start(index + 1))) break
      plainCount = index + 1
    }
    const rest = names.slice(plainCount).join('/').replace(/\/$/, '')
    if (!looksLikeGlob(rest)) return this.literal(text)
    // On Windows, a drive without its slash means the working directory on that drive.
    return { ...this.literal(start(plainCount).replace(/^[a-z]:$/i, '$&/')), rest }
  }

  /** Turns absolute paths at or below a given path into those of events. */
  eventSpeller(given: Given): (path: string) => string {
    if (this.#cwd === undefined) return speller(given)
    const cwd = resolvePath(this.#cwd)
    const offset = restOffset(cwd)
    return (path) => (isWithin(cwd, path) ? path.slice(offset) : relative(cwd, path))
  }

  /** How `getWatched` names a directory. */
  directoryName(path: string): string {
    return this.#cwd === undefined ? path : relative(resolve(this.#cwd), path) || '.'
  }
}
