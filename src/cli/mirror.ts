// The commands `compare` and `mirror`.

import type { Command } from 'commander'
import {
  type CompareOptions,
  compare,
  type Difference,
  displayPath,
  type MirrorResult,
  mirror,
  type WatchMirrorOptions,
  watchMirror,
} from '../../index.js'
import {
  type JsonFlag,
  UsageError,
  type WriteFlags,
  withConcurrency,
  withFilters,
  withFlagNames,
  withJson,
  withNegation,
  withWatcherFlags,
  withWriteOptions,
} from './arguments.js'
import { complain, fail, jsonLine, paint, print, printEach, remark } from './output.js'
import { counted, progressBar, readableSize } from './progress.js'
import { interruption } from './signals.js'

const BY_HELP = 'metadata (size and mtime) or content (default: metadata)'

const LABELS = {
  onlyInA: ['red', 'only in a'],
  onlyInB: ['green', 'only in b'],
  different: ['yellow', 'different'],
} as const

function differenceLine({ kind, path, isDirectory }: Difference): string {
  const [colour, label] = LABELS[kind]
  return `${paint(colour, label)}  ${displayPath(path)}${isDirectory ? '/' : ''}\n`
}

export function addCompare(program: Command): void {
  const command = program
    .command('compare')
    .description('print the differences between two trees, and exit with 1 if there are any')
    .argument('<a>', 'a directory')
    .argument('<b>', 'another')
    .option('--by <what>', BY_HELP)
  withJson(withConcurrency(withFilters(command))).action(
    async (a: string, b: string, { json, ...options }: CompareOptions & JsonFlag) => {
      const differences = await compare(a, b, { ...options, onError: fail, onProgress: progressBar() })
      if (differences.length > 0) process.exitCode = 1
      await printEach(differences, json ? jsonLine : differenceLine)
      if (!process.exitCode) remark('no differences')
    },
  )
}

interface Flags extends WatchMirrorOptions, WriteFlags, JsonFlag {
  watch?: boolean
  verbose?: boolean
}

const WATCH_FLAGS = [
  'debounceMs',
  'maxWaitMs',
  'awaitWriteFinish',
  'compareContent',
  'recursive',
  'allowMissing',
  'backend',
  'pollIntervalMs',
  'verifyIntervalMs',
]

async function printPaths({ copied, deleted }: MirrorResult, { dryRun }: Flags): Promise<void> {
  const [copy, remove] = dryRun ? ['would copy  ', 'would delete'] : ['copied ', 'deleted']
  await printEach(deleted, (path) => `${paint('red', remove)} ${displayPath(path)}\n`)
  await printEach(copied, (path) => `${paint('green', copy)} ${displayPath(path)}\n`)
}

function summary({ copied, deleted, failed, skipped, unchanged, bytes }: MirrorResult, { dryRun }: Flags): string {
  const parts = [
    `${dryRun ? 'would copy' : 'copied'} ${counted(copied.length, 'entry', 'entries')} (${readableSize(bytes)})`,
    `${dryRun ? 'would delete' : 'deleted'} ${deleted.length}`,
    `${unchanged} unchanged`,
  ]
  if (skipped.length > 0) parts.push(`skipped ${skipped.length}`)
  if (failed.length > 0) parts.push(`${failed.length} failed`)
  return `${parts.join('; ')}\n`
}

/** Prints the result of a mirror of the whole tree. */
async function report(result: MirrorResult, flags: Flags): Promise<void> {
  if (flags.json) return print(jsonLine(result))
  if (flags.dryRun || flags.verbose) await printPaths(result, flags)
  await print(summary(result, flags))
}

async function mirrorOnce(
  source: string,
  destination: string,
  options: WatchMirrorOptions,
  flags: Flags,
): Promise<void> {
  if (WATCH_FLAGS.some((name) => name in options)) throw new UsageError('the flags for watching need --watch')
  const onError = (error: Error): void => fail(new Error(withFlagNames(error.message)))
  const result = await mirror(source, destination, {
    ...options,
    signal: interruption(),
    onError,
    onProgress: progressBar(),
  })
  for (const path of result.skipped) fail(new Error(`skipped '${displayPath(path)}': it is a socket or device`))
  await report(result, flags)
}

async function follow(source: string, destination: string, options: WatchMirrorOptions, flags: Flags): Promise<void> {
  const onError = (error: Error): void => complain(withFlagNames(error.message))
  const bar = progressBar()
  let isFirst = true
  const onProgress: WatchMirrorOptions['onProgress'] = bar && ((progress) => isFirst && bar(progress))
  for await (const result of watchMirror(source, destination, {
    ...options,
    signal: interruption(),
    onError,
    onProgress,
  })) {
    for (const path of result.skipped)
      complain(`skipped '${displayPath(path)}': it is a socket or device, or is still changing`)
    await (isFirst || flags.json ? report(result, flags) : printPaths(result, flags))
    if (isFirst) remark('following the source; Ctrl-C ends it')
    isFirst = false
  }
}

export function addMirror(program: Command): void {
  const command = program
    .command('mirror')
    .description('make a directory like another, and copy only what differs')
    .argument('<source>', 'a directory')
    .argument('<destination>', 'the directory that gets its contents')
    .option('--delete', 'delete what only the destination has, except what the filters hide')
    .option('--allow-empty', 'let --delete empty the destination if the source is empty')
    .option('-n, --dry-run', 'say what would be done, and change nothing')
    .option('--by <what>', BY_HELP)
    .option('--verify', 'compare digests before a copied file gets its name')
    .option('-v, --verbose', 'list what is copied and deleted')
  withFilters(withJson(withConcurrency(command)).optionsGroup('Filters:'))
    .optionsGroup('Following the source:')
    .option('--watch', 'go on mirroring as the source changes')
  withWatcherFlags(command)
  withNegation(command, 'recursive', "follow only the source's own entries").action(
    (source: string, destination: string, flags: Flags) => {
      const { json, watch, verbose, ...options } = withWriteOptions(flags)
      return (watch ? follow : mirrorOnce)(source, destination, options, flags)
    },
  )
}
