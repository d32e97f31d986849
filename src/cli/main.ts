#!/usr/bin/env node
// The entry point of the command line. It registers the commands, and turns errors into messages and exit codes.

import { createRequire } from 'node:module'
import { Command, CommanderError } from 'commander'
import { AbortError, displayPath, FsError } from '../../index.js'
import { redirectHints } from '../native/failure.js'
import { commandLine, enterCwd, splitCommandLine, UsageError, withFlagNames } from './arguments.js'
import { addCopy } from './copy.js'
import { addDiff } from './diff.js'
import { addDu } from './du.js'
import { addDupes } from './dupes.js'
import { addExamples } from './examples.js'
import { addGlob } from './glob.js'
import { addHash } from './hash.js'
import { addCompare, addMirror } from './mirror.js'
import { complain, endOnClosedPipe, statusLine } from './output.js'
import { readPaths } from './paths.js'
import { addPoint } from './point.js'
import { dieOfInterrupt } from './signals.js'
import { addSnapshot } from './snapshot.js'
import { addTail } from './tail.js'
import { addWalk } from './walk.js'
import { addWatch } from './watch.js'

const { version } = createRequire(import.meta.url)('../package.json') as { version: string }

const program = new Command('watchpoint')
  .description('Watch, walk, hash, copy and lock files: fast, and never silently wrong.')
  .version(version)
  .exitOverride()
  .hook('preAction', (_, command) => {
    enterCwd(command)
    readPaths(command)
  })
  .configureOutput({
    outputError: (text) =>
      complain(
        displayPath(
          text
            .replace(/^error: /, '')
            .trim()
            .replace(/\n(?=\(Did you mean)/, ' '),
        ),
      ),
  })

endOnClosedPipe()
redirectHints((hint) => complain(`hint: ${hint}`))
process.on('exit', () => statusLine.clear())
process.removeAllListeners('warning').on('warning', (warning) => complain(`warning: ${warning.message}`))
try {
  const { args, trailing } = splitCommandLine(commandLine())
  for (const add of [
    addWatch,
    addWalk,
    addGlob,
    addHash,
    addDupes,
    addDu,
    addCopy,
    addCompare,
    addMirror,
    addSnapshot,
    addDiff,
    addTail,
    addPoint,
  ])
    add(program, trailing)
  addExamples(program)
  await program.parseAsync(args, { from: 'user' })
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2
  else if (error instanceof AbortError) dieOfInterrupt()
  else {
    const message = withFlagNames(error instanceof Error ? error.message : String(error))
    // Node's own errors, which name a system call, hold their path as it is.
    complain(
      error instanceof Error && 'syscall' in error && !(error instanceof FsError) ? displayPath(message) : message,
    )
    const isUsage = [UsageError, TypeError, RangeError].some((Class) => error instanceof Class)
    process.exitCode = isUsage ? 2 : 1
  }
}
