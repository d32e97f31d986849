// Starting the drop-ins on a tree, and replaying their events.

import { once } from 'node:events'
import { expect, onTestFinished } from 'vitest'
import { type ChokidarOptions, watch } from 'watchpoint/chokidar'
import { type Event, type Options, subscribe } from 'watchpoint/parcel'
import type { tree } from './tree.js'

export type Tree = ReturnType<typeof tree>

/** A ready watcher whose `cwd` is the tree. Its events are lines such as `add src/a.js`. */
export async function chokidarOn(t: Tree, paths: string | string[], options: ChokidarOptions = {}) {
  const lines: string[] = []
  const errors: Error[] = []
  const watcher = watch(paths, { cwd: t.root, ...options })
  onTestFinished(() => watcher.close())
  watcher.on('all', (event, path) => lines.push(`${event} ${path.replaceAll('\\', '/')}`))
  watcher.on('error', (error) => errors.push(error))
  await new Promise<void>((resolve) => watcher.once('ready', resolve))
  /** The lines since the last call, sorted, once `last` is among them. */
  const upTo = async (...last: string[]): Promise<string[]> => {
    await expect.poll(() => lines).toEqual(expect.arrayContaining(last))
    return lines.splice(0).sort()
  }
  return { watcher, errors, lines, upTo, initial: lines.splice(0), next: (event: string) => once(watcher, event) }
}

export const parcelLines = (t: Tree, events: Event[]): string[] =>
  events.map(({ type, path }) => `${type} ${t.name(path)}`)

/** A subscription that ends after the test. */
export async function parcelOn(t: Tree, options: Options = {}, directory = '') {
  const batches: string[][] = []
  const subscription = await subscribe(
    t.at(directory),
    (error, events) => batches.push(error ? [`error ${error.message}`] : parcelLines(t, events)),
    options,
  )
  onTestFinished(subscription.unsubscribe)
  /** The lines since the last call, sorted, once `last` is among them. */
  const upTo = async (...last: string[]): Promise<string[]> => {
    await expect.poll(() => batches.flat()).toEqual(expect.arrayContaining(last))
    return batches.splice(0).flat().sort()
  }
  return { subscription, batches, upTo }
}
