// Paths between JavaScript and the core: checking and resolving them, lists of them, and names that are not UTF-8.

import { realpathSync } from 'node:fs'
import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { List } from './native/binding.js'
import { native } from './native/load.js'

/** A path, absolute or relative to the working directory, or a `file:` URL. It is literal, never a glob. */
export type PathLike = string | URL

/** Anything that `path.resolve` would change in an absolute POSIX path, or in a list of them. */
const UNTIDY = /\/\.{0,2}(?:[/\0]|$)/

/** @internal The path has bytes that are not UTF-8. */
export function hasStrayBytes(path: string): boolean {
  return /\p{Surrogate}/u.test(path)
}

/** @internal `realpath`, keeping bytes that are not UTF-8. */
export function exactRealPath(path: string): string {
  return native().pathText(realpathSync.native(pathToBuffer(path), 'buffer'))
}

/** @internal `path.resolve`, also in a working directory whose name is not UTF-8, which Node would garble. */
export function resolvePath(path: string): string {
  const resolved = resolve(path)
  if (!resolved.includes('\uFFFD') || path[0] === '/' || process.platform === 'win32') return resolved
  return resolve(exactRealPath('.'), path)
}

function fromUrl(url: PathLike, name: string): string {
  try {
    return fileURLToPath(url)
  } catch (cause) {
    throw new TypeError(`${name} must be the file: URL of a local path, not '${displayPath(String(url))}'`, { cause })
  }
}

/** @internal The absolute path. A relative one starts at `cwd`, or else at the working directory. */
export function toPath(path: PathLike, name = 'path', cwd?: PathLike): string {
  const isUrl = path instanceof URL || (typeof path === 'string' && path.startsWith('file://'))
  const text: unknown = isUrl ? fromUrl(path, name) : path
  if (typeof text !== 'string' || text === '') throw new TypeError(`${name} must be a non-empty string or a file: URL`)
  if (text.includes('\0')) throw new TypeError(`${name} must not contain a NUL character`)
  if (process.platform !== 'win32' && text[0] === '/' && !UNTIDY.test(text)) return text
  return cwd === undefined ? resolvePath(text) : resolve(toPath(cwd, 'cwd'), text)
}

/** The list has `count` paths, and {@link toPath} would change none. */
function isTidy(list: List, count: number): boolean {
  let [at, seen] = [0, 0]
  for (; list[at] === '/'; seen++) at = list.indexOf('\0', at) + 1
  return at === list.length && seen === count && process.platform !== 'win32' && !UNTIDY.test(list)
}

/**
 * The paths, and their list. Checking the list as a whole spares V8 a flat copy of each path that `path.join` made.
 * @internal
 */
export function toPaths(given: readonly PathLike[], name = 'path', cwd?: PathLike): [readonly string[], List] {
  const join = (paths: readonly string[]): List => [...paths, ''].join('\0')
  if (given.every((path) => typeof path === 'string')) {
    const list = join(given)
    if (isTidy(list, given.length)) return [given, list]
  }
  const paths = Array.from(given, (path) => toPath(path, name, cwd))
  return [paths, join(paths)]
}

/** @internal */
export function toList(paths: PathLike | readonly PathLike[], name = 'path', cwd?: PathLike): List {
  return Array.isArray(paths) ? toPaths(paths, name, cwd)[1] : `${toPath(paths as PathLike, name, cwd)}\0`
}

/** @internal */
export function fromList(list: List): string[] {
  const fields = list.split('\0')
  fields.pop()
  return fields
}

/**
 * The bytes of a path, for `node:fs`. A byte of a name that is not UTF-8 comes out of this package as a lone
 * surrogate (U+DC80 to U+DCFF), which `node:fs` would not turn back.
 */
export function pathToBuffer(path: PathLike): Buffer {
  const text: unknown = path instanceof URL ? fromUrl(path, 'path') : path
  if (typeof text !== 'string') throw new TypeError('path must be a string or a file: URL')
  return native().pathBytes(text)
}

/** A path as text that is safe on a terminal: control characters and bytes that are not UTF-8 are escaped. */
export function displayPath(path: string): string {
  return /^[ -~]*$/.test(path) ? path : native().displayPath(path)
}
