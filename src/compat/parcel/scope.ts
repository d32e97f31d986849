// What a call of @parcel/watcher is about: a directory, and what its `ignore` option leaves out of it.

import { stat } from 'node:fs/promises'
import { dirname, resolve } from 'node:path'
import { types } from 'node:util'
import * as check from '../../checks.js'
import { WatchError } from '../../errors.js'
import type { FilterOptions } from '../../options.js'
import { displayPath, pathToBuffer, resolvePath } from '../../paths.js'
import {
  type AnchoredGlob,
  globMatcher,
  isWithin,
  looksLikeGlob,
  restOffset,
  toCoreGlobs,
  topOf,
  withItsDirectory,
  withSlashes,
} from '../globs.js'
import type { Options } from './types.js'

const ignoreCheck = check.several(
  check.is('a string or a RegExp', (value) => typeof value === 'string' || types.isRegExp(value)),
)

export class Scope {
  readonly directory: string
  /** The same for two calls with the same directory and the same set of things to ignore. */
  readonly key: string
  readonly #top: string
  readonly #globs: string[] = []
  /** What the core's globs can't express. Each takes an absolute path below the directory. */
  readonly #tests: ((path: string) => boolean)[] = []

  constructor(directory: string, options: Options | null | undefined) {
    check.string(directory, 'the directory')
    const given = options?.ignore ?? []
    ignoreCheck(given, 'ignore')
    const ignore = check.asArray<string | RegExp>(given)
    this.directory = resolvePath(directory)
    this.#top = topOf(this.directory)
    this.key = JSON.stringify([this.directory, ignore.map((each) => `${typeof each} ${each}`).sort()])
    for (const each of ignore) {
      if (typeof each === 'string') this.#ignoreText(each)
      else this.#ignoreRegExp(each)
    }
  }

  #ignoreText(text: string): void {
    if (text.startsWith('!') && !text.startsWith('!(')) {
      const matches = globMatcher(this.#fromDirectory(text.slice(1)), this.#top)
      this.#tests.push((path) => !matches(path))
      return
    }
    // A name such as `[id]` is a path as well as a glob.
    const path: AnchoredGlob = { base: resolve(this.directory, text), rest: '' }
    if (isWithin(path.base, this.directory)) this.#tests.push(() => true)
    else if (!/[*?]/.test(text)) this.#globs.push(...toCoreGlobs([path], this.#top))
    if (looksLikeGlob(text)) this.#globs.push(...this.#fromDirectory(text))
  }

  #fromDirectory(glob: string): string[] {
    const start = withSlashes(this.directory).replace(/\/?$/, '/')
    const rest = glob.startsWith(start) ? glob.slice(start.length) : glob
    return toCoreGlobs(withItsDirectory({ base: this.directory, rest }), this.#top)
  }

  #ignoreRegExp(regExp: RegExp): void {
    // They could be obeyed, but a program that relied on that would fail without the drop-in.
    if (regExp.flags !== '') throw new TypeError(`Flags are not supported on a RegExp in ignore, as on ${regExp}`)
    const offset = restOffset(this.directory)
    this.#tests.push((path) => regExp.test(withSlashes(path.slice(offset))))
  }

  get filter(): FilterOptions {
    const callbacks = this.#tests.map((test) => (entry: { path: string }) => test(entry.path))
    return { ignore: [...this.#globs, ...callbacks], cwd: this.#top }
  }

  /** A test of whether a scan would leave out a path, because of the path itself or of a directory above it. */
  ignoredTest(): (path: string) => boolean {
    const tests = [globMatcher(this.#globs, this.#top), ...this.#tests]
    return (path) => {
      for (let each = path; each.length > this.directory.length; each = dirname(each)) {
        if (tests.some((test) => test(each))) return true
      }
      return false
    }
  }

  /** The core would take a file too. */
  async requireDirectory(): Promise<void> {
    if ((await stat(pathToBuffer(this.directory))).isDirectory()) return
    const details = { code: 'ENOTDIR', path: this.directory }
    throw new WatchError(`ENOTDIR: '${displayPath(this.directory)}' is not a directory`, details)
  }
}
