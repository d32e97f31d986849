import { basename } from 'node:path'
import type { Command } from 'commander'
import { type CopyOptions, copy, move } from '../../index.js'
import {
  isDirectory,
  type JsonFlag,
  UsageError,
  withConcurrency,
  withFilters,
  withJson,
  withNegation,
} from './arguments.js'
import { complain, interruption, jsonLine, print, showPath } from './output.js'
import { counted, progressBar, readableSize } from './progress.js'

function addTransfer(program: Command, verb: 'copy' | 'move', description: string): Command {
  const command = program
    .command(verb)
    .description(description)
    .usage('[options] <sources...> <destination>')
    .argument('<paths...>', 'the sources, then the destination: the new path, or a directory to put them into')
    .option('--if-exists <policy>', 'error, overwrite or skip (default: error)')
    .option('--verify', 'compare digests before a copied file gets its name')
    .option(
      '-T, --no-target-directory',
      'the destination is the new path even if it is a directory, to merge or resume',
    )
  withNegation(command, 'preserve-metadata', 'keep no times, owners or extended attributes')
  return withJson(withConcurrency(command)).action(
    async (paths: string[], flags: CopyOptions & JsonFlag & { targetDirectory: boolean }) => {
      const { json, targetDirectory, ...options } = flags
      const [sources, destination] = [paths.slice(0, -1), paths.at(-1) as string]
      if (sources.length === 0)
        throw new UsageError(`name a destination: watchpoint ${verb} <sources...> <destination>`)
      if (sources.length > 1 && !targetDirectory) throw new UsageError('--no-target-directory takes one source')
      // As with cp, `dir/.` means what is in dir, and `file new/` can only mean into a directory.
      const [first] = sources as [string]
      const intoNew = /[\\/]$/.test(destination) && !isDirectory(first)
      const into =
        sources.length > 1 || (targetDirectory && basename(first) !== '.' && (isDirectory(destination) || intoNew))
      const result = await (verb === 'copy' ? copy : move)(into ? sources : first, destination, {
        ...options,
        signal: interruption(),
        onProgress: progressBar(),
      })
      if (json) await print(jsonLine(result))
      const isAsked = options.ifExists === 'skip'
      for (const path of result.skipped.slice(0, isAsked ? 0 : undefined)) {
        complain(
          `skipped '${showPath(path)}': it is a socket or device${verb === 'move' ? ', or is still changing' : ''}`,
        )
        process.exitCode = 1
      }
      const summary = `${counted(result.files, 'file')}, ${counted(result.directories, 'directory', 'directories')}, ${readableSize(result.bytes)}`
      if (!json)
        await print(
          `${verb === 'copy' ? 'copied' : 'moved'} ${summary}${result.skipped.length > 0 ? `; skipped ${result.skipped.length}` : ''}\n`,
        )
    },
  )
}

export function addCopy(program: Command): void {
  withFilters(addTransfer(program, 'copy', 'copy files and trees; nothing partial ever has its final name'))
  addTransfer(program, 'move', 'move files and trees; a source goes only once its copy is on disk')
}
