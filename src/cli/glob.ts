// `watchpoint glob`.

import { type Command, Option } from 'commander'
import { displayPath, type GlobOptions, globStream } from '../../index.js'
import {
  commaSeparated,
  type JsonFlag,
  number,
  repeated,
  withConcurrency,
  withGitignore,
  withJson,
  withNegation,
} from './arguments.js'
import { fail, jsonLine, printEach } from './output.js'

type Flags = GlobOptions & JsonFlag & { null?: boolean }

async function printMatches(patterns: string[], { json, null: endsWithNul, ...options }: Flags): Promise<void> {
  await printEach(globStream(patterns, { ...options, onError: fail }), (path) => {
    if (json) return jsonLine({ path })
    // Whatever reads the list must not take a name for an option.
    const spelled = path.startsWith('-') ? `./${path}` : path
    return (endsWithNul && !process.stdout.isTTY ? spelled : displayPath(spelled)) + (endsWithNul ? '\0' : '\n')
  })
}

export function addGlob(program: Command): void {
  const command = program
    .command('glob')
    .description('list the files that match patterns')
    .argument('<patterns...>', "globs, in quotes so that the shell leaves them alone; '!glob' excludes")
    .option('--cwd <directory>', 'where patterns start, and what results are relative to')
    .option('--ignore <glob>', 'leave out what matches; may be repeated', repeated)
    .option('--dot', 'let wildcards match names that start with a dot')
    .option('--absolute', 'print absolute paths')
    .option('--type <types>', 'some of file,directory,symlink,other (default: file)', commaSeparated)
    .option('--max-depth <levels>', "how deep to go below a pattern's plain leading directories", number)
    .option('--sort', 'sort the paths')
    .addOption(new Option('-0, --null', 'end each path with NUL and print it exactly, for xargs -0').conflicts('json'))
  withNegation(command, 'case-sensitive', 'let patterns match in any letter case')
  withNegation(command, 'follow-symlinks', 'do not follow links that a wildcard matches')
  withJson(withConcurrency(withGitignore(command))).action(printMatches)
}
