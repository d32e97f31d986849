// Starting a user's command without a shell, also on Windows, where `npm` and its kin are batch files.
//
// Only cmd.exe can run a batch file, and it reads its command line as code. So every special character is kept inside
// quotes, and a word for which quotes are not enough is refused. Quotes still protect when the batch file passes its
// arguments on with %*, which the carets that cross-spawn uses do not.

import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process'
import { statSync } from 'node:fs'
import { delimiter, extname, join, resolve } from 'node:path'
import { displayPath } from '../../index.js'

/** In the order in which Windows tries them. */
const EXTENSIONS = ['.com', '.exe', '.bat', '.cmd']

/** The path of one of Windows' own programs, which a file of that name in the working directory can't stand in for. */
export function systemProgram(name: string): string {
  return join(process.env.SystemRoot ?? 'C:\\Windows', 'System32', name)
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile()
  } catch {
    return false
  }
}

/** The batch file that `program` names, if it names one. The working directory comes last, so it hides nothing. */
function findBatchFile(program: string): string | undefined {
  const searchPath = (process.env.PATH ?? '').replaceAll('"', '').split(delimiter).filter(Boolean)
  const directories = /[\\/:]/.test(program) ? ['.'] : [...searchPath, '.']
  const hasExtension = EXTENSIONS.includes(extname(program).toLowerCase())
  const names = hasExtension ? [program] : EXTENSIONS.map((extension) => program + extension)
  const found = directories.flatMap((directory) => names.map((name) => resolve(directory, name))).find(isFile)
  return found !== undefined && /\.(?:bat|cmd)$/i.test(found) ? found : undefined
}

/** One word, quoted so that both cmd and the program that it finally reaches read it as it is. */
function quoteForBatch(word: string): string {
  // A batch file that passes its arguments on with `call` expands % in them, and what comes of that may end the quotes.
  if (/[%\r\n]/.test(word)) {
    const code = `a batch file can't safely be given '${displayPath(word)}', which has a % or a line break`
    throw Object.assign(new Error(code), { code })
  }
  // Batch files often compare an argument with a bare word.
  if (/^[\w@+:./\\-]+$/.test(word)) return word
  // A doubled quote keeps cmd inside the quotes. Backslashes are special to the program only before a quote.
  return `"${word.replace(/(\\+)(?="|$)/g, '$1$1').replaceAll('"', '""')}"`
}

/** Like `spawn`. If it throws, the error's `code` says why. */
export function launch(program: string, args: string[], options: SpawnOptions): ChildProcess {
  const batchFile = process.platform === 'win32' ? findBatchFile(program) : undefined
  if (batchFile === undefined) return spawn(program, args, options)
  const command = [batchFile, ...args].map(quoteForBatch).join(' ')
  // The flags turn off AutoRun commands and the expansion of !names!, and have cmd remove only the outer quotes.
  const words = ['/d', '/v:off', '/s', '/c', `"${command}"`]
  return spawn(systemProgram('cmd.exe'), words, { ...options, windowsVerbatimArguments: true })
}
