// Paths as people type them.

import { statSync } from 'node:fs'
import { sep } from 'node:path'
import type { Command } from 'commander'
import { exactRealPath, pathToBuffer, toPath } from '../paths.js'

/** Spells paths at or below `root` from `root` as it was typed, as `find` does. None looks like an option. */
export function asTyped(root: string): (path: string) => string {
  const withSeparator = (path: string): string => (path.endsWith(sep) || path.endsWith('/') ? path : path + sep)
  const absolute = toPath(root)
  const [length, prefix] = [withSeparator(absolute).length, root === '.' ? '' : withSeparator(root)]
  return (path) => {
    const spelled = path === absolute ? root : prefix + path.slice(length)
    return spelled.startsWith('-') ? `.${sep}${spelled}` : spelled
  }
}

/** False where it can't be told; using the path then gives the better message. */
export function isDirectory(path: string): boolean {
  try {
    return statSync(pathToBuffer(path)).isDirectory()
  } catch {
    return false
  }
}

/** The path itself where it can't be told. */
export function realPath(path: string): string {
  try {
    return exactRealPath(path)
  } catch {
    return path
  }
}

/** To the library `link/..` is where the link stands. To every other Unix command it is above the link's target. */
export function asUnixReads(path: string): string {
  const [, way, rest] = /^(.*\/\.\.)(\/.*|)$/s.exec(path) ?? []
  if (way === undefined || process.platform === 'win32') return path
  const real = realPath(way)
  return real === way || real === realPath(toPath(way)) ? path : real + rest
}

/** Applies {@link asUnixReads} to a command's paths. */
export function readPaths(command: Command): void {
  const read = (value: unknown): unknown =>
    Array.isArray(value) ? value.map(read) : typeof value === 'string' ? asUnixReads(value) : value
  if (command.parent?.name() !== 'point') command.processedArgs = command.processedArgs.map(read)
  for (const name of ['basePath', 'cache', 'output', 'since']) {
    if (name in command.opts()) command.setOptionValue(name, read(command.getOptionValue(name)))
  }
}
