import { basename, sep } from 'node:path'
import type { Command } from 'commander'
import { type CopyOptions, startTransfer } from '../copy.js'
import { type JsonFlag, UsageError, withConcurrency, withFilters, withJson, withNegation } from './arguments.js'
import { complain, interruption, jsonLine, print, showPath } from './output.js'
import { isDirectory, realPath } from './paths.js'
import { counted, progressBar, readableSize } from './progress.js'

/** As with cp, `dir/.` means what is in dir, and a destination such as `to/` can only be a directory. */
function asCpReads(sources: string[], destination: string, mayGoInto: boolean): [string | string[], string] {
  const [first] = sources as [string]
  const isContents = sources.some((source) => basename(source) === '.')
  if (sources.length > 1) {
    if (isContents) throw new UsageError("a source such as 'dir/.' must be the only one")
    return [sources, destination]
  }
  const isSpelledAsDirectory = destination.endsWith('/') || destination.endsWith(sep) || basename(destination) === '.'
  if (isSpelledAsDirectory && !isDirectory(first)) return [sources, destination]
  if (!isDirectory(destination) || !(mayGoInto || isSpelledAsDirectory)) return [first, destination]
  return mayGoInto && !isContents ? [sources, destination] : [first, realPath(destination)]
}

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
      const { unexpected, ...result } = await startTransfer(verb, ...asCpReads(sources, destination, targetDirectory), {
        ...options,
        signal: interruption(),
        onProgress: progressBar(),
      }).result()
      if (json) await print(jsonLine(result))
      for (const path of unexpected) {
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
