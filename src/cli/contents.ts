// What paths hold, for telling a command's rewrite from a save: now, and in passing while the command runs.

import { lstatSync } from 'node:fs'
import { hashFiles, pathToBuffer, type WatchOptions, watch } from '../../index.js'

/** A file's digest, or one of the constants below. */
export type Content = string
export const MISSING: Content = 'missing'
export const DIRECTORY: Content = 'directory'
export const UNREADABLE: Content = 'unreadable'

/** What a path holds if it has no digest. */
function withoutDigest(path: string): Content {
  try {
    const stats = lstatSync(pathToBuffer(path), { throwIfNoEntry: false })
    if (!stats) return MISSING
    return stats.isDirectory() ? DIRECTORY : UNREADABLE
  } catch {
    return UNREADABLE
  }
}

export function isMissing(path: string): boolean {
  return withoutDigest(path) === MISSING
}

export async function readContents(paths: string[]): Promise<Map<string, Content>> {
  const contents = new Map<string, Content>()
  for await (const { path, hash } of hashFiles(paths, { onError() {} })) contents.set(path, hash)
  for (const path of paths) if (!contents.has(path)) contents.set(path, withoutDigest(path))
  return contents
}

/** Where files are polled, or the end of a write can't be seen, a shorter-lived content may go unnoticed. */
const GLANCE_MS = 50

/**
 * Calls `onContent` with what the files hold now, and again after each finished write, until the returned function is
 * called. It has a watcher of its own, since the main one is not read during a run and reports only net changes.
 */
export async function followContents(
  files: string[],
  backend: WatchOptions['backend'],
  onContent: (path: string, content: Content) => void,
): Promise<() => Promise<void>> {
  const watcher = watch(files, {
    backend,
    pollIntervalMs: GLANCE_MS,
    debounceMs: 0,
    awaitWriteFinish: { quietMs: GLANCE_MS },
    allowMissing: true,
    recursive: false,
    persistent: false,
    kinds: ['created', 'modified', 'deleted'],
    // The main watcher reports the same errors.
    onError() {},
  })
  async function read(paths: string[]): Promise<void> {
    for (const [path, content] of await readContents(paths)) onContent(path, content)
  }
  async function readChanges(): Promise<void> {
    for await (const batch of watcher.batches()) await read(batch.map((event) => event.path))
  }
  /** Files that can't be followed may have held anything. */
  function giveUp(): void {
    for (const path of files) onContent(path, UNREADABLE)
  }

  await watcher.ready.then(() => read(files)).catch(giveUp)
  const ended = readChanges().catch(giveUp)
  return async () => {
    await watcher.close()
    await ended
  }
}
