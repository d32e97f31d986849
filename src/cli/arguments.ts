// The command line as typed, and the flags that several commands share.

import { readFileSync } from 'node:fs'
import { type Command, InvalidArgumentError, Option } from 'commander'
import type { WatchOptions } from '../../index.js'
import { native } from '../native/load.js'
import { displayPath, fromList, hasStrayBytes, toPath } from '../paths.js'

/** The command was used wrongly. It exits with 2. */
export class UsageError extends Error {}

/** Node replaces the bytes of an argument that are not UTF-8. Linux still has them. */
export function commandLine(): string[] {
  const args = process.argv.slice(2)
  if (process.platform !== 'linux' || !args.some((arg) => arg.includes('\uFFFD'))) return args
  return fromList(native().pathText(readFileSync('/proc/self/cmdline'))).slice(-args.length)
}

export function number(text: string): number {
  if (!/^\d+(\.\d+)?$/.test(text)) throw new InvalidArgumentError('It must be a number, 0 or more.')
  return Number(text)
}

/** For a flag that may be given several times. */
export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text]
}

/** For a flag that may be given several times, or with commas. */
export function commaSeparated(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(',')]
}

export interface JsonFlag {
  json?: boolean
}

export function withJson(command: Command): Command {
  return command.option('--json', 'print one JSON object a line')
}

export function withConcurrency(command: Command): Command {
  return command.option('--concurrency <threads>', 'how many threads to use (default: one a core)', number)
}

/** A flag `--no-name`, with a `--name` that is accepted but not listed. If neither is given the option is left out. */
export function withNegation(command: Command, name: string, description: string): Command {
  return command.addOption(new Option(`--${name}`).hideHelp()).option(`--no-${name}`, description)
}

/** `--gitignore`, and `--global-gitignore`, which stands for `gitignore: { global: true }`. */
export function withGitignore(command: Command): Command {
  return command
    .option('--gitignore', 'obey .gitignore files, and skip .git')
    .option('--global-gitignore', 'like --gitignore, and also obey your global excludes file')
    .hook('preAction', () => {
      const options = command.opts()
      if (options.globalGitignore) options.gitignore = { global: true }
      delete options.globalGitignore
    })
}

/** With `--cwd` the whole command runs in that directory, so that all its paths are read and printed from there. */
export function enterCwd(command: Command): void {
  const { cwd } = command.opts<{ cwd?: string }>()
  if (cwd === undefined) return
  try {
    process.chdir(cwd)
  } catch (error) {
    throw new Error(`cannot use '${displayPath(cwd)}' as --cwd (${(error as NodeJS.ErrnoException).code})`)
  }
  command.setOptionValue('cwd', toPath('.'))
}

/** The flags that stand for a watcher's options under another name or in parts. */
export interface WriteFlags {
  quietMs?: number
  afterCloseMs?: number
  ifChanged?: boolean
}

/** The flags that `watch` and `mirror --watch` share. */
export function withWatcherFlags(command: Command): Command {
  return command
    .option('--debounce-ms <ms>', 'act after this much quiet (default: 50)', number)
    .option('--max-wait-ms <ms>', 'act no later than this (default: 1000, or the debounce if longer)', number)
    .option('--await-write-finish', 'hold a file back until its writer is done')
    .option('--quiet-ms <ms>', 'the same, with the quiet that counts as done (default: 500)', number)
    .option('--after-close-ms <ms>', 'the same, and wait this long for the writer to reopen the file', number)
    .option('--compare-content', 'a file is modified only if its bytes have changed')
    .option('--if-changed', 'the same as --compare-content')
    .option('--allow-missing', 'wait for a path that does not exist yet')
    .option('--backend <backend>', 'auto, native or poll (default: auto)')
    .option('--poll-interval-ms <ms>', 'the pause between polls (default: 500)', number)
    .option('--verify-interval-ms <ms>', 'also compare with the disk this often', number)
}

/** Turns {@link WriteFlags} into the options that they stand for. */
export function withWriteOptions<Flags extends WriteFlags & Pick<WatchOptions, 'awaitWriteFinish' | 'compareContent'>>(
  flags: Flags,
): Omit<Flags, keyof WriteFlags> {
  const { quietMs, afterCloseMs, ifChanged, ...options } = flags
  return {
    ...options,
    ...((quietMs ?? afterCloseMs) !== undefined && { awaitWriteFinish: { quietMs, afterCloseMs } }),
    ...(ifChanged && { compareContent: true }),
  }
}

export function withFilters(command: Command): Command {
  command
    .option('--include <glob>', 'report only what matches; may be repeated', repeated)
    .option('--ignore <glob>', 'leave out what matches, !glob to take back; may be repeated', repeated)
    .option('--cwd <directory>', 'work from this directory, and start globs with a / there, not at each root')
  withGitignore(command)
    .option('--despite-gitignore <glob>', 'files that count even if a .gitignore names them', repeated)
    .option('--skip-hidden', 'leave out names that start with a dot')
    .option('--max-depth <levels>', "how deep to go; 1 is the root's children", number)
    .option('--follow-symlinks', 'follow links below the root')
  return withNegation(command, 'case-sensitive', 'let globs match in any letter case')
}

/** Takes out what commander can't parse: the command after `--`, and the second value of `--on`. */
export function splitCommandLine(all: string[]): { args: string[]; trailing: string[] | undefined } {
  const takesCommand = all[0] === 'watch' || (all[0] === 'point' && all[1] === 'lock')
  const [args, rest] = [[] as string[], [...all]]
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    if (takesCommand && arg === '--') {
      const stray = rest.find(hasStrayBytes)
      if (stray) throw new UsageError(`cannot pass '${displayPath(stray)}' to a command: it is not UTF-8`)
      return { args, trailing: rest }
    }
    args.push(arg)
    if (takesCommand && arg === '--on' && rest[1] !== '--') args.push(rest.splice(0, 2).join('\0'))
  }
  return { args, trailing: undefined }
}

/** The library's messages name options as the API does. */
export function withFlagNames(message: string): string {
  const asFlag = (name: string): string => `--${name.replace(/[A-Z]/g, '-$&').toLowerCase()}`
  return message.replace(
    /^\w+(?= must be (?!a non-empty))|(?<=; set )ifExists(?= to)|(?<= set )(?:allowEmpty|delete)(?= \()/,
    asFlag,
  )
}
