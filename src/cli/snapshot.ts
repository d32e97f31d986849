// `watchpoint snapshot`: takes a snapshot of a tree, and saves it for `diff` and `watch --since`.

import type { Command } from 'commander'
import { type SnapshotOptions, takeSnapshot } from '../../index.js'
import { type JsonFlag, UsageError, withConcurrency, withFilters, withJson } from './arguments.js'
import { fail, jsonLine, print, remark, showPath } from './output.js'
import { counted, progressBar } from './progress.js'
import { interruption } from './signals.js'

export function addSnapshot(program: Command): void {
  const command = program
    .command('snapshot')
    .description('save the state of a tree, for diff and watch --since')
    .argument('<root>', 'the directory or file')
    .argument('[file]', 'where to save it')
    .option('-o, --output <file>', 'the same as the second argument')
    .option('--hash', "also keep each file's digest, so that content decides what is modified")
  withJson(withConcurrency(withFilters(command))).action(
    async (root: string, given: string | undefined, flags: SnapshotOptions & JsonFlag & { output?: string }) => {
      const { json, output: file = given, ...options } = flags
      if (file === undefined) throw new UsageError('name the file to save: watchpoint snapshot <root> <file>')
      const signal = interruption()
      const snapshot = await takeSnapshot(root, { ...options, signal, onError: fail, onProgress: progressBar() })
      await snapshot.save(file, { signal })
      if (json) await print(jsonLine({ roots: snapshot.roots, size: snapshot.size }))
      else remark(`saved ${counted(snapshot.size, 'path')} in ${showPath(file)}`)
    },
  )
}
