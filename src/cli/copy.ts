// The commands `copy` and `move`. As cp and mv do, they name each failure, go on with the rest, and exit with 1.

import { basename, sep } from 'node:path'
import type { Command } from 'commander'
import { type CopyOptions, startTransfer } from '../copy.js'
import type { JsOutcome } from '../native/binding.js'
import {
  type JsonFlag,
  UsageError,
  withConcurrency,
  withFilters,
  withFlagNames,
  withJson,
  withNegation,
} from './arguments.js'
import { fail, jsonLine, print, showPath } from './output.js'
import { isDirectory, realPath } from './paths.js'
import { counted, progressBar, readableSize } from './progress.js'
import { interruption } from './signals.js'

type Verb = 'copy' | 'move'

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

async function report(verb: Verb, outcome: JsOutcome, { json }: { json: boolean | undefined }): Promise<void> {
  const { files, directories, bytes, skipped, unexpected, failed } = outcome
  for (const path of unexpected) {
    const cause = `it is a socket or device${verb === 'move' ? ', or is still changing' : ''}`
    fail(new Error(`skipped '${showPath(path)}': ${cause}`))
  }
  if (json) return print(jsonLine({ files, directories, bytes, skipped, ...(failed.length > 0 && { failed }) }))
  // Where nothing at all was done, the errors say it all.
  if (failed.length > 0 && files + directories + skipped.length === 0) return
  const amounts = [counted(files, 'file'), counted(directories, 'directory', 'directories'), readableSize(bytes)]
  const parts = [`${verb === 'copy' ? 'copied' : 'moved'} ${amounts.join(', ')}`]
  if (skipped.length > 0) parts.push(`skipped ${skipped.length}`)
  if (failed.length > 0) parts.push(`${failed.length} failed`)
  await print(`${parts.join('; ')}\n`)
}

function addTransfer(program: Command, verb: Verb, description: string): Command {
  const command = program
    .command(verb)
    .description(description)
    .usage('[options] <sources...> <destination>')
    .argument('<paths...>', 'the sources, then the destination: the new path, or a directory to put them into')
    .option('--if-exists <policy>', 'error, overwrite or skip (default: error)')
    .option('--verify', 'compare digests before a copied file gets its name, and compare what is skipped')
    .option(
      '-T, --no-target-directory',
      'the destination is the new path even if it is a directory, to merge or resume',
    )
  withNegation(command, 'preserve-metadata', 'keep no times, owners, ACLs or extended attributes')
  return withJson(withConcurrency(command)).action(
    async (paths: string[], flags: CopyOptions & JsonFlag & { targetDirectory: boolean }) => {
      const { json, targetDirectory, ...options } = flags
      const [sources, destination] = [paths.slice(0, -1), paths.at(-1) as string]
      if (sources.length === 0)
        throw new UsageError(`name a destination: watchpoint ${verb} <sources...> <destination>`)
      if (sources.length > 1 && !targetDirectory) throw new UsageError('--no-target-directory takes one source')
      const job = startTransfer(verb, ...asCpReads(sources, destination, targetDirectory), {
        ...options,
        signal: interruption(),
        onError: (error) => fail(new Error(withFlagNames(error.message))),
        onProgress: progressBar(),
      })
      await report(verb, await job.result(), { json })
    },
  )
}

export function addCopy(program: Command): void {
  withFilters(addTransfer(program, 'copy', 'copy files and trees; nothing partial ever has its final name'))
  addTransfer(program, 'move', 'move files and trees; a source goes only once its copy is on disk')
}
