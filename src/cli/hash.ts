// `watchpoint hash`: printing digests. Checking lists is in check.ts.

import { fstatSync, type Stats, statSync } from 'node:fs'
import { type Command, Option } from 'commander'
import {
  displayPath,
  type FilterOptions,
  type HashFilesOptions,
  hashFiles,
  pathToBuffer,
  type WalkOptions,
  walk,
} from '../../index.js'
import { checkOptions } from '../checks.js'
import { hashChecks } from '../hash.js'
import { native } from '../native/load.js'
import { toPath } from '../paths.js'
import { type JsonFlag, UsageError, withConcurrency, withFilters, withJson } from './arguments.js'
import { type CheckFlags, checkLists } from './check.js'
import { fail, failOnPath, jsonLine, printEach } from './output.js'
import { asTyped, isDirectory } from './paths.js'
import { progressBar } from './progress.js'

/** A line as `sha256sum` and `b3sum` write it. Only on a terminal is more escaped than they could read back. */
function listLine(hash: string, name: string): string {
  return process.stdout.isTTY ? `${hash}  ${displayPath(name)}\n` : native().checksumLine(hash, name)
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

async function printDigests(
  paths: string[],
  options: HashFilesOptions,
  flags: FilterOptions & JsonFlag,
): Promise<void> {
  const { json, ...filters } = flags
  const names = new Map<string, string>()
  const files: string[] = []
  for (const given of paths) {
    const spell = asTyped(given)
    for await (const path of filesAt(given, { ...filters, concurrency: options.concurrency })) {
      names.set(path, spell(path))
      files.push(path)
    }
  }
  await printEach(hashFiles(files, { ...options, onError: fail }), (file) =>
    json ? jsonLine(file) : listLine(file.hash, names.get(file.path) ?? file.path),
  )
}

type Flags = FilterOptions & HashFilesOptions & CheckFlags & { check?: boolean; strict?: boolean }

export function addHash(program: Command): void {
  const command = program
    .command('hash')
    .description('print the digests of files, as b3sum and sha256sum do, or check such lists')
    .argument('[paths...]', 'files or directories; with --check, lists (default: standard input, which - also names)')
    .option(
      '-a, --algorithm <name>',
      'blake3, sha256, sha512, sha1 or md5 (default: blake3; with --check, whichever matches)',
    )
    .option('--cache <file>', 'keep digests in this file, and read only what has changed since')
    .option('-c, --check', 'check the files that the lists name')
    .option('--ignore-missing', 'with --check, pass over files that do not exist')
    .option('--quiet', 'with --check, print only the files that fail')
    .option('--status', 'with --check, print nothing about the files: the exit code tells')
    // Scripts that were written for sha256sum pass it. A malformed line always fails here.
    .addOption(new Option('--strict').hideHelp())
  withJson(withConcurrency(withFilters(command))).action(async (paths: string[], flags: Flags) => {
    const { json, check, ignoreMissing, quiet, status, strict, algorithm, concurrency, cache, ...filters } = flags
    const options = { algorithm, concurrency, onProgress: status ? undefined : progressBar() }
    checkOptions(options, hashChecks)
    if (check) {
      if (Object.keys(filters).length > 0) throw new UsageError('--check takes no filters')
      if (cache !== undefined) throw new UsageError('--check reads every file, and takes no --cache')
      return checkLists(paths.length > 0 ? paths : ['-'], options, flags)
    }
    if (ignoreMissing || quiet || status || strict) {
      throw new UsageError('--ignore-missing, --quiet, --status and --strict need --check')
    }
    if (paths.length === 0) throw new UsageError('name the files or directories to hash')
    await printDigests(paths, { ...options, cache }, { ...filters, json: json === true })
  })
}
