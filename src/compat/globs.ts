// Globs as chokidar 3 and @parcel/watcher take them, put into the form that the core's filter takes.
//
// Both packages read globs with picomatch, whose dialect the core has too. They differ from the core in where a glob
// starts: `*.log` means one directory to them, and any depth to the core. So each glob is cut into the directory that
// it starts from and the rest, and is given to the core as a whole path from the top of the file system.

import { parse, sep } from 'node:path'
import { compileFilter } from '../options.js'

/** A glob and the directory that it starts from. */
export interface AnchoredGlob {
  /** An absolute path, which is plain text. */
  base: string
  /** With `/` between names. It is empty for the base itself. */
  rest: string
}

/** A wildcard, a class, a choice or a range in braces, an extglob, or a choice in parentheses. */
const GLOB_SYNTAX = /[*?]|\[[^/]+\]|\{.*(?:,|\.\.).*\}|[@+!]\(.*\)|\(.*\|.*\)/s

export function looksLikeGlob(text: string): boolean {
  return GLOB_SYNTAX.test(text)
}

export function withSlashes(path: string): string {
  return sep === '/' ? path : path.replaceAll(sep, '/')
}

/** A glob that matches this text and nothing else. */
export function escapeGlob(text: string): string {
  return text.replace(/[\\*?[\]{}()!+@|]/g, '\\$&')
}

/** Whether `path` is `directory` or lies below it. Both are absolute. */
export function isWithin(directory: string, path: string): boolean {
  if (!path.startsWith(directory)) return false
  return path.length === directory.length || path[directory.length] === sep || directory.endsWith(sep)
}

/** Where the part of a path that lies below `directory` begins. */
export function restOffset(directory: string): number {
  return directory.endsWith(sep) ? directory.length : directory.length + 1
}

/** The top of the file system that holds `path`: `/`, or on Windows a drive or a share. */
export function topOf(path: string): string {
  return parse(path).root
}

/** To picomatch `a/**` matches `a` too. This gives the glob for that, beside the glob itself. */
export function withItsDirectory(glob: AnchoredGlob): AnchoredGlob[] {
  const rest = glob.rest.replace(/(?:^|\/)\*\*$/, '')
  return rest === glob.rest ? [glob] : [glob, { base: glob.base, rest }]
}

/** The globs for a filter whose `cwd` is `top`. Those of another drive can match nothing there, and are left out. */
export function toCoreGlobs(globs: readonly AnchoredGlob[], top: string): string[] {
  return globs.flatMap(({ base, rest }) => {
    // To the core, bare parentheses are plain text even where they hold a choice.
    const choicesMarked = rest.replace(/(?<![\\?*+@!])\((?=[^()]*\|)/g, '@(')
    const path = [escapeGlob(withSlashes(base.slice(top.length))), choicesMarked].filter(Boolean).join('/')
    return topOf(base) === top && path !== '' ? [`./${path}`] : []
  })
}

/** A test of whether one of `globs`, which come from {@link toCoreGlobs}, matches a path itself. */
export function globMatcher(globs: readonly string[], top: string): (path: string) => boolean {
  if (globs.length === 0) return () => false
  const filter = compileFilter({ include: globs, cwd: top })
  return (path) => path !== top && filter.shows({ root: top, path, isDirectory: false })
}
