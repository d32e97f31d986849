// `watchpoint walk`. Each root is walked by itself, as by `find`, so that one which fails does not stop the others.

import { type Command, Option } from 'commander'
import { displayPath, type WalkOptions, walk } from '../../index.js'
import { commaSeparated, type JsonFlag, withConcurrency, withFilters, withJson } from './arguments.js'
import { fail, failOnPath, jsonLine, printEach, statColumns } from './output.js'
import { asTyped } from './paths.js'
import { counted, showStatus } from './progress.js'

export function addWalk(program: Command): void {
  const command = program
    .command('walk')
    .description('list everything below directories')
    .argument('[roots...]', 'directories (default: the working directory)')
    .option('--type <types>', 'some of file,directory,symlink,other', commaSeparated)
    .option('--stat', 'also print mode, size and mtime')
    .option('--sort', 'go depth first, by name')
    .addOption(new Option('-0, --null', 'end each path with NUL and print it exactly, for xargs -0').conflicts('json'))
  withJson(withConcurrency(withFilters(command))).action(
    async (roots: string[], { json, null: exact, ...options }: WalkOptions & JsonFlag & { null?: boolean }) => {
      let count = 0
      for (const root of roots.length > 0 ? roots : ['.']) {
        const spell = asTyped(root)
        const show = exact && !process.stdout.isTTY ? spell : (path: string) => displayPath(spell(path))
        await printEach(walk(root, { ...options, onError: fail }), (entry) => {
          // On a terminal the paths themselves show progress.
          if (++count % 20_000 === 0 && !process.stdout.isTTY) showStatus(`walk  ${counted(count, 'entry', 'entries')}`)
          return json ? jsonLine(entry) : statColumns(entry) + show(entry.path) + (exact ? '\0' : '\n')
        }).catch(failOnPath)
      }
    },
  )
}
