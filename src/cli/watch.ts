// `watchpoint watch`: its flags, and the choice between printing events, printing raw events and running commands.

import { constants } from 'node:os'
import { type Command, InvalidArgumentError } from 'commander'
import { type RawEvent, type RawOptions, Snapshot, type WatchOptions, watch, watchRaw } from '../../index.js'
import {
  commaSeparated,
  type JsonFlag,
  number,
  UsageError,
  type WriteFlags,
  withFilters,
  withJson,
  withNegation,
  withWatcherFlags,
  withWriteOptions,
} from './arguments.js'
import { complain, jsonLine, printEach, printEvents, remark, showPath } from './output.js'
import { counted } from './progress.js'
import { type RunFlags, runOnSave } from './run.js'
import { interruption } from './signals.js'

interface Flags
  extends Omit<WatchOptions, 'since' | 'signal'>,
    WriteFlags,
    RunFlags,
    JsonFlag,
    Pick<RawOptions, 'types'> {
  since?: string
  raw?: boolean
}

function rawLine({ type, path, isDirectory, cookie }: RawEvent): string {
  return `${type.padEnd(12)} ${showPath(path)}${isDirectory ? '/' : ''}${cookie ? ` (cookie ${cookie})` : ''}\n`
}

/** `--on` takes two values, which `splitCommandLine` has joined with a NUL. */
function rule(text: string, earlier: string[][] = []): string[][] {
  if (!text.includes('\0')) throw new UsageError('--on needs a glob and a command')
  return [...earlier, text.split('\0')]
}

/** It takes `SIGUSR2` and `usr2` alike. */
function signalName(text: string): NodeJS.Signals {
  const name = text.toUpperCase().replace(/^(?:SIG)?/, 'SIG')
  if (!Object.hasOwn(constants.signals, name)) throw new InvalidArgumentError('It must name a signal, such as SIGINT.')
  return name as NodeJS.Signals
}

function declare(program: Command): Command {
  const command = program
    .command('watch')
    .description('print changes as they happen, or run commands for them')
    .usage('[options] [paths...] [-- command...]')
    .argument('[paths...]', 'directories or files (default: the working directory)')
  withWatcherFlags(command)
    .option('--stat', 'also print mode, size and mtime')
    .option('--initial', 'first report all that exists')
    .option('--since <snapshot>', 'first report what changed since a saved snapshot')
    .option('--kinds <kinds>', 'some of created,modified,deleted,moved', commaSeparated)
    .option('--ignore-directories', 'report no events for directories')
    .option('--attributes', "also report a file's new mode or owner")
  withJson(withNegation(command, 'recursive', "watch only a directory's own entries"))
  withFilters(command.optionsGroup('Filters:'))
  return command
    .optionsGroup('Running commands ({}, {dir}, {name}, {stem} or {ext} runs one for each file):')
    .option('--on <glob> <command>', 'run a command for changes that match; may be repeated', rule)
    .option('--restart', 'keep the command running, and restart it on each change')
    .option('--signal <name>', 'the signal that asks it to end (default: SIGTERM)', signalName)
    .option('--stop-timeout-ms <ms>', 'how long it may take to end before it is killed (default: 2000)', number)
    .option('--clear', 'clear the terminal before each run')
    .option('--no-gitignore', 'also run for what .gitignore names')
    .option('--editor-files', "also run for editors' temporary files")
    .optionsGroup('Raw events:')
    .option('--raw', "print the OS's events as they come")
    .option('--types <types>', 'some of create,delete,modify,open,closeWrite and the rest', commaSeparated)
}

export function addWatch(program: Command, trailing: string[] | undefined): void {
  declare(program).action(async (given: string[], flags: Flags) => {
    const { on, restart, signal, clear, editorFiles, stopTimeoutMs, ...others } = flags
    const { json, since, raw, types, ...rest } = withWriteOptions(others)
    const paths = given.length > 0 ? given : ['.']
    const hooks = { signal: interruption(), onError: (error: Error): void => complain(error.message) }
    const runs = trailing !== undefined || on !== undefined
    if (raw) {
      if (runs || Object.keys(flags).some((name) => !['raw', 'types', 'recursive', 'json'].includes(name))) {
        throw new UsageError('--raw goes only with --types, --no-recursive and --json')
      }
      const watcher = watchRaw(paths, { ...hooks, types, recursive: rest.recursive })
      await watcher.ready
      remark('watching; Ctrl-C ends it')
      return printEach(watcher, json ? jsonLine : rawLine)
    }
    if (types) throw new UsageError('--types needs --raw')
    const options: WatchOptions = {
      ...rest,
      ...hooks,
      since: since === undefined ? undefined : await Snapshot.load(since),
    }
    if (runs && json) throw new UsageError('--json prints events, and does not go with a command')
    if (runs) return runOnSave(paths, trailing, options, flags)
    if (restart || signal || clear || editorFiles || stopTimeoutMs !== undefined) {
      throw new UsageError('name a command to run: watchpoint watch [paths...] -- <command...>')
    }
    const watcher = watch(paths, options)
    await watcher.ready
    remark(`watching ${counted(watcher.stats().entries, 'path')} with ${watcher.backend}; Ctrl-C ends it`)
    for await (const batch of watcher.batches()) await printEvents(batch, json)
  })
}
