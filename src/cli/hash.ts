import { fstatSync, type Stats, statSync } from 'node:fs'
import type { Command } from 'commander'
import {
  displayPath,
  type FilterOptions,
  type HashOptions,
  hashFiles,
  pathToBuffer,
  type WalkOptions,
  walk,
} from '../../index.js'
import { checkOptions } from '../checks.js'
import { hashChecks } from '../hash.js'
import { toPath } from '../paths.js'
import { type JsonFlag, UsageError, withConcurrency, withFilters, withJson } from './arguments.js'
import { checkLists } from './check.js'
import { fail, failOnPath, jsonLine, printEach } from './output.js'
import { asTyped, isDirectory } from './paths.js'
import { progressBar } from './progress.js'

/** A line as `sha256sum` and `b3sum` write it. Only on a terminal is more escaped than they could read back. */
function listLine(hash: string, name: string): string {
  if (process.stdout.isTTY) return `${hash}  ${displayPath(name)}\n`
  const portable = process.platform === 'win32' ? name.replaceAll('\\', '/') : name
  const escaped = portable.replaceAll('\\', '\\\\').replaceAll('\n', '\\n').replaceAll('\r', '\\r')
  return `${escaped === portable ? '' : '\\'}${hash}  ${escaped}\n`
}

/** The file itself, or the regular files below a directory, except the list that is being written. */
async function* filesAt(given: string, options: WalkOptions): AsyncGenerator<string> {
  if (!isDirectory(given)) return yield toPath(given)
  const output = fstatSync(1)
  const isOutput = ({ dev, ino }: Stats): boolean => dev === output.dev && ino === output.ino
  try {
    for await (const { path, size } of walk(given, {
      ...options,
      type: 'file',
      sort: true,
      stat: true,
      onError: fail,
    })) {
      const mayBeOutput =
        output.isFile() && size === output.size && statSync(pathToBuffer(path), { throwIfNoEntry: false })
      if (!(mayBeOutput && isOutput(mayBeOutput))) yield path
    }
  } catch (error) {
    failOnPath(error)
  }
}

export function addHash(program: Command): void {
  const command = program
    .command('hash')
    .description('print the digests of files, as b3sum and sha256sum do, or check such lists')
    .argument('[paths...]', 'files or directories; with --check, lists, or - for standard input')
    .option('-a, --algorithm <name>', 'blake3 or sha256 (default: blake3; with --check, whichever matches)')
    .option('-c, --check', 'check the files that the lists name')
  withJson(withConcurrency(withFilters(command))).action(
    async (paths: string[], flags: FilterOptions & HashOptions & JsonFlag & { check?: boolean }) => {
      const { json, check, algorithm, concurrency, ...filters } = flags
      const options = { algorithm, concurrency, onProgress: progressBar() }
      checkOptions(options, hashChecks)
      if (check && Object.keys(filters).length > 0) throw new UsageError('--check takes no filters')
      if (check) return checkLists(paths.length > 0 ? paths : ['-'], options, json)
      if (paths.length === 0) throw new UsageError('name the files or directories to hash')

      const names = new Map<string, string>()
      const files: string[] = []
      for (const given of paths) {
        const spell = asTyped(given)
        for await (const path of filesAt(given, { ...filters, concurrency })) {
          names.set(path, spell(path))
          files.push(path)
        }
      }
      await printEach(hashFiles(files, { ...options, onError: fail }), (file) =>
        json ? jsonLine(file) : listLine(file.hash, names.get(file.path) ?? file.path),
      )
    },
  )
}
