// `writeSnapshot` and `getEventsSince`, on watchpoint's own snapshots and their file format.

import * as check from '../../checks.js'
import { resolvePath } from '../../paths.js'
import { Snapshot, takeSnapshot } from '../../snapshot.js'
import { Batch } from './batch.js'
import { Scope } from './scope.js'
import type { Event, Options } from './types.js'

async function read(scope: Scope): Promise<Snapshot> {
  await scope.requireDirectory()
  return takeSnapshot(scope.directory, scope.filter)
}

/** Saves the state of a directory in a file, and gives that file's absolute path. */
export async function writeSnapshot(directory: string, file: string, options?: Options): Promise<string> {
  check.string(file, 'the snapshot file')
  const path = resolvePath(file)
  const snapshot = await read(new Scope(directory, options))
  await snapshot.save(path)
  return path
}

/** What has changed since {@link writeSnapshot}. It rejects if the file is missing, or was not written by that. */
export async function getEventsSince(directory: string, file: string, options?: Options): Promise<Event[]> {
  check.string(file, 'the snapshot file')
  const scope = new Scope(directory, options)
  const [before, after] = await Promise.all([Snapshot.load(file), read(scope)])
  const batch = new Batch()
  for (const event of before.diff(after)) batch.add(event)
  // What the snapshot holds and this call ignores is missing from the scan, but has not been deleted.
  const isIgnored = scope.ignoredTest()
  return batch.take().filter(({ type, path }) => type !== 'delete' || !isIgnored(path))
}
