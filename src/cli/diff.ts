// `watchpoint diff`: the events between a saved snapshot and another one, or the disk.

import type { Command } from 'commander'
import { Snapshot, type SnapshotOptions, takeSnapshot } from '../../index.js'
import { type JsonFlag, withConcurrency, withFilters, withJson } from './arguments.js'
import { fail, printEvents } from './output.js'
import { isDirectory } from './paths.js'
import { progressBar } from './progress.js'

export function addDiff(program: Command): void {
  const command = program
    .command('diff')
    .description('show what changed between a snapshot and another, or the disk')
    .argument('<before>', 'a snapshot file')
    .argument('[after]', "a snapshot file or a directory (default: the snapshot's own roots)")
    .option('--hash', 'hash the files on disk (default: if the snapshot has hashes)')
    .option('--exit-code', 'exit with 1 if anything changed')
  withJson(withConcurrency(withFilters(command))).action(
    async (file: string, other: string | undefined, flags: SnapshotOptions & JsonFlag & { exitCode?: boolean }) => {
      const { json, exitCode, ...options } = flags
      const before = await Snapshot.load(file)
      const isOnDisk = other === undefined || isDirectory(other)
      const after = isOnDisk
        ? await takeSnapshot(other ?? before.roots, {
            hash: before.hasHashes,
            ...options,
            onError: fail,
            onProgress: progressBar(),
          })
        : await Snapshot.load(other)
      const events = before.diff(after)
      if (exitCode && events.length > 0) process.exitCode = 1
      await printEvents(events, json)
    },
  )
}
