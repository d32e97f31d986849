// `watchpoint dupes`: listing duplicates, and acting on them. It changes nothing without `--yes`.

import { type Command, InvalidArgumentError, Option } from 'commander'
import {
  DedupeAbortError,
  type DedupeOptions,
  type DedupeResult,
  type DuplicateGroup,
  type DuplicateOptions,
  dedupe,
  findDuplicates,
} from '../../index.js'
import { type JsonFlag, UsageError, withConcurrency, withFilters, withJson } from './arguments.js'
import { fail, jsonLine, paint, print, printEach, showPath } from './output.js'
import { counted, progressBar, readableSize } from './progress.js'
import { interruption } from './signals.js'

function size(text: string): number {
  const [, amount, unit = ' '] = /^(\d+(?:\.\d+)?) ?(?:([KMGT])i?)?B?$/i.exec(text) ?? []
  if (!amount) throw new InvalidArgumentError('It must be a size such as 500, 64K or 1.5G.')
  return Math.ceil(Number(amount) * 1024 ** ' KMGT'.indexOf(unit.toUpperCase()))
}

function describe({ size, paths, hardLinks, wastedBytes }: DuplicateGroup): string {
  const heading = paint('cyan', `${paths.length} copies of ${readableSize(size)}, ${readableSize(wastedBytes)} wasted`)
  const lines = paths.flatMap((path) => [
    `  ${showPath(path)}`,
    ...(hardLinks[path] ?? []).map((other) => paint('dim', `    = ${showPath(other)} (hard link)`)),
  ])
  return `${[heading, ...lines].join('\n')}\n\n`
}

async function printGroups(groups: DuplicateGroup[], { json }: JsonFlag): Promise<void> {
  await printEach(groups, json ? jsonLine : describe)
  if (json) return
  const waste = groups.reduce((sum, group) => sum + group.wastedBytes, 0)
  const total = `${counted(groups.length, 'group')}, ${readableSize(waste)} wasted in total\n`
  await print(groups.length > 0 ? total : 'no duplicates\n')
}

const ACTIONS = ['hardlink', 'reflink', 'remove'] as const

const WORDING = {
  hardlink: { planned: 'would link', done: 'linked', relation: 'to' },
  reflink: { planned: 'would reflink', done: 'reflinked', relation: 'to' },
  remove: { planned: 'would remove', done: 'removed', relation: 'a copy of' },
}

async function act(groups: DuplicateGroup[], options: DedupeOptions, flags: JsonFlag): Promise<void> {
  try {
    const result = await dedupe(groups, { ...options, signal: interruption(), onProgress: progressBar() })
    await printResult(result, options, flags)
  } catch (error) {
    if (error instanceof DedupeAbortError) {
      // The signal decides the exit code, also if a file was skipped.
      const { exitCode } = process
      await printResult(error.result, options, flags)
      process.exitCode = exitCode
    }
    throw error
  }
}

async function printResult(result: DedupeResult, options: DedupeOptions, { json }: JsonFlag): Promise<void> {
  for (const { path, reason } of result.skipped) fail(new Error(`skipped '${showPath(path)}': ${reason}`))
  if (json) return print(jsonLine(result))
  const { planned, done, relation } = WORDING[options.action]
  const verb = options.dryRun ? planned : done
  await printEach(
    result.changed,
    ({ path, kept }) => `${verb} ${showPath(path)} ${paint('dim', `(${relation} ${showPath(kept)})`)}\n`,
  )
  const [files, freed] = [counted(result.changed.length, 'file'), readableSize(result.freedBytes)]
  await print(
    options.dryRun
      ? `${planned} ${files} and free ${freed}; nothing is changed without --yes\n`
      : `${done} ${files} and freed ${freed}\n`,
  )
}

type Flags = DuplicateOptions &
  JsonFlag & {
    hardlink?: true
    reflink?: true
    remove?: true
    keep?: 'oldest' | 'newest' | 'shortestPath'
    yes?: true
    dryRun?: true
  }

function keepRule(text: string): string {
  const rule = text === 'shortest-path' ? 'shortestPath' : text
  if (!['oldest', 'newest', 'shortestPath'].includes(rule))
    throw new InvalidArgumentError('It must be oldest, newest or shortest-path.')
  return rule
}

export function addDupes(program: Command): void {
  const command = program
    .command('dupes')
    .description('find files with the same content; it changes nothing without --yes')
    .argument('[roots...]', 'directories or files (default: the working directory)')
    .option('--min-size <size>', 'leave out smaller files, as in 500, 64K or 1.5G (default: 1)', size)
    .option('-a, --algorithm <name>', 'blake3, sha256 or sha512 (default: blake3)')
    .option('--cache <file>', 'keep digests in this file, and read only what has changed since')
    .option('--hardlink', 'replace each copy with a hard link to the kept file')
    .option('--reflink', "make each copy share the kept file's blocks")
    .option('--remove', 'remove each copy')
    .option('--keep <rule>', 'oldest, newest or shortest-path (default: oldest)', keepRule)
    .option('--yes', 'do it, and not just say what would be done')
    .addOption(new Option('--dry-run', 'only say what would be done (the default)').conflicts('yes'))
  withJson(withConcurrency(withFilters(command))).action(async (roots: string[], flags: Flags) => {
    const { json, hardlink, reflink, remove, keep, yes, dryRun, ...options } = flags
    const [action, ...others] = ACTIONS.filter((name) => ({ hardlink, reflink, remove })[name])
    if (others.length > 0) throw new UsageError('choose one of --hardlink, --reflink and --remove')
    if (!action && (keep || yes || dryRun))
      throw new UsageError('--keep, --yes and --dry-run need --hardlink, --reflink or --remove')
    const groups = await findDuplicates(roots.length > 0 ? roots : '.', {
      ...options,
      onError: fail,
      onProgress: progressBar(),
    })
    if (action) await act(groups, { action, keep, dryRun: !yes, concurrency: options.concurrency }, flags)
    else await printGroups(groups, flags)
  })
}
