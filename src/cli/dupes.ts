import { type Command, InvalidArgumentError } from 'commander'
import { type DuplicateGroup, type DuplicateOptions, findDuplicates } from '../../index.js'
import { type JsonFlag, withConcurrency, withFilters, withJson } from './arguments.js'
import { fail, jsonLine, paint, print, printEach, showPath } from './output.js'
import { counted, progressBar, readableSize } from './progress.js'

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

export function addDupes(program: Command): void {
  const command = program
    .command('dupes')
    .description('find files with the same content; it deletes nothing')
    .argument('[roots...]', 'directories or files (default: the working directory)')
    .option('--min-size <size>', 'leave out smaller files, as in 500, 64K or 1.5G (default: 1)', size)
    .option('-a, --algorithm <name>', 'blake3, sha256 or sha512 (default: blake3)')
  withJson(withConcurrency(withFilters(command))).action(
    async (roots: string[], { json, ...options }: DuplicateOptions & JsonFlag) => {
      const groups = await findDuplicates(roots.length > 0 ? roots : '.', {
        ...options,
        onError: fail,
        onProgress: progressBar(),
      })
      await printEach(groups, json ? jsonLine : describe)
      if (json) return
      const waste = groups.reduce((sum, group) => sum + group.wastedBytes, 0)
      await print(
        groups.length > 0
          ? `${counted(groups.length, 'group')}, ${readableSize(waste)} wasted in total\n`
          : 'no duplicates\n',
      )
    },
  )
}
