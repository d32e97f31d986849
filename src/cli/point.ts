// `watchpoint point`: signals and locks for shell scripts, which read the answers from the exit code.

import type { ChildProcess } from 'node:child_process'
import { isatty } from 'node:tty'
import type { Command } from 'commander'
import {
  displayPath,
  type Lock,
  type LockOptions,
  type WaitOptions,
  Watchpoint,
  WatchpointHandler,
} from '../../index.js'
import { type JsonFlag, number, UsageError, withJson } from './arguments.js'
import { cannotStart } from './child.js'
import { launch } from './launch.js'
import { complain, jsonLine, print } from './output.js'
import { endUnixTree, WindowsTree } from './process-tree.js'
import { ENDING_SIGNALS, exitCodeFor } from './signals.js'

interface Flags extends JsonFlag {
  basePath: string
}

const PASSED_ON: NodeJS.Signals[] =
  process.platform === 'win32' ? ENDING_SIGNALS : [...ENDING_SIGNALS, 'SIGUSR1', 'SIGUSR2']
/** A terminal sends these to the command itself, and a second one would tell many to skip their tidying up. */
const FROM_KEYBOARD = ['SIGINT', 'SIGQUIT', 'SIGBREAK']

/** How long a command gets to end by itself once its lock is lost. */
const PATIENCE_MS = 2000

async function takeLock(point: Watchpoint, options: LockOptions): Promise<Lock> {
  const lock = point.tryLock()
  if (lock) return lock
  if (options.timeoutMs !== 0) complain(`waiting for the lock '${displayPath(point.path)}'`)
  return point.lock(options)
}

/** Says why, and gives the exit code that a shell would. */
function failedToStart(program: string, error: NodeJS.ErrnoException): number {
  complain(cannotStart(program, error))
  return error.code === 'ENOENT' ? 127 : 126
}

/**
 * The command shares our terminal and process group, and is ended if `lost` fires. Resolves with the exit code that a
 * shell would give.
 */
async function runHolding([program, ...args]: [string, ...string[]], lost: AbortSignal): Promise<number> {
  lost.throwIfAborted()
  // Listening comes first, so that no signal can end this process and leave the command without its lock.
  for (const signal of PASSED_ON)
    process.on(signal, () => (isatty(0) && FROM_KEYBOARD.includes(signal)) || child?.kill(signal))
  let child: ChildProcess
  try {
    child = launch(program, args, { stdio: 'inherit' })
  } catch (error) {
    return failedToStart(program, error as NodeJS.ErrnoException)
  }
  const windowsTree = process.platform === 'win32' ? new WindowsTree(child, { endsWithUs: false }) : undefined
  let ending: Promise<void> | undefined
  function end(): void {
    if (windowsTree) windowsTree.terminate()
    else if (child.pid !== undefined) ending = endUnixTree(child.pid, PATIENCE_MS)
  }
  lost.addEventListener('abort', end)
  const exitCode = await new Promise<number>((resolve) => {
    child.on('exit', (code, signal) => resolve(signal ? exitCodeFor(signal) : (code ?? 1)))
    child.on('error', (error: NodeJS.ErrnoException) => {
      if (child.pid === undefined) resolve(failedToStart(program, error))
    })
  })
  lost.removeEventListener('abort', end)
  await ending
  return exitCode
}

export function addPoint(program: Command, trailing: string[] | undefined): void {
  const point = program
    .command('point')
    .description('signal and lock between processes through <name>.watch directories')
  const subcommand = (name: string, description: string): Command =>
    point.command(name).description(description).option('-C, --base-path <directory>', 'where the directories are', '.')

  for (const [verb, field, description] of [
    ['create', 'created', 'make the directory; exit with 1 if it was there'],
    ['remove', 'removed', 'remove the directory; exit with 1 if it was not there'],
    ['exists', 'exists', 'exit with 0 if the directory is there, and otherwise 1'],
  ] as const) {
    withJson(subcommand(verb, description))
      .argument('<name>')
      .action(async (key: string, { basePath, json }: Flags) => {
        const answer = new Watchpoint(key, basePath)[verb]()
        process.exitCode = answer ? 0 : 1
        if (json) await print(jsonLine({ key, [field]: answer }))
      })
  }

  withJson(subcommand('wait', 'wait for all the directories; exit with 1 on a time-out'))
    .argument('<names...>')
    .option('--state <state>', 'present or absent (default: present)')
    .option('--any', 'wait for one of them, and print its name')
    .option('--timeout-ms <ms>', 'give up after this long', number)
    .action(async (names: string[], { basePath, json, any, ...options }: Flags & WaitOptions & { any?: boolean }) => {
      const points = new WatchpointHandler([...new Set(names)].map((name) => new Watchpoint(name, basePath)))
      const keys = any
        ? [await points.waitForAny(names, options)]
        : await points.waitForAll(names, options).then(() => names)
      if (json) await print(keys.map((key) => jsonLine({ key, exists: options.state !== 'absent' })).join(''))
      else if (any) await print(`${displayPath(keys.join())}\n`)
    })

  subcommand('lock', "hold the lock while a command runs, and exit with the command's code")
    .usage('[options] <name> -- <command...>')
    .argument('<name>')
    .allowExcessArguments(!trailing)
    .option('--timeout-ms <ms>', 'give up after this long, and exit with 1; 0 tries once', number)
    .action(async (name: string, { basePath, ...options }: Flags & LockOptions) => {
      const [first, ...rest] = trailing ?? []
      if (!first) throw new UsageError('name a command after --: watchpoint point lock <name> -- <command...>')
      const lock = await takeLock(new Watchpoint(name, basePath), options)
      process.exitCode = await runHolding([first, ...rest], lock.signal).finally(lock.release)
      lock.signal.throwIfAborted()
    })
}
