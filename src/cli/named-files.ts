// The files that `--include` names. Under run on save they count even though git ignores them, as `.env` mostly is.

import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import type { WatchOptions } from '../../index.js'
import { asArray } from '../checks.js'
import { globsOf } from '../matchers.js'
import { pathToBuffer, toPath } from '../paths.js'
import { isDirectory } from './paths.js'

/** `.env` and `config/local.*` name files. `*.js` and `src/**` only narrow the choice, and would take in build output. */
function namesFiles(glob: string): boolean {
  return !glob.startsWith('!') && /(^|\/)[^*?/]([^/]*)$/.test(glob)
}

/** The roots and options with which a watcher also sees those files. */
export function withNamedFiles(paths: string[], options: WatchOptions): { paths: string[]; options: WatchOptions } {
  const named = options.gitignore ? globsOf(asArray(options.include ?? [])).filter(namesFiles) : []
  const widened = { ...options, despiteGitignore: [...asArray(options.despiteGitignore ?? []), ...named] }

  // An ignored directory is never read, so a file that may lie in one is watched as a root. It may not exist yet.
  const starts = options.cwd === undefined ? paths.filter(isDirectory) : [options.cwd]
  const files = named
    .filter((glob) => /[^./]\//.test(glob) && !/^\/|\.\.\/|[*?[{(\\]/.test(glob))
    .flatMap((glob) => starts.map((start) => resolve(toPath(start), glob)))
    .filter((file) => !isDirectory(file))
  const mustFailOnMissingRoot = !options.allowMissing && !paths.every((path) => existsSync(pathToBuffer(path)))
  if (files.length === 0 || mustFailOnMissingRoot) return { paths, options: widened }
  return { paths: [...paths, ...files], options: { ...widened, allowMissing: true } }
}
