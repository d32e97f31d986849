// A running tail for a test, with what it has given so far.

import * as fs from 'node:fs'
import { expect, onTestFinished } from 'vitest'
import { type FsError, type TailOptions, tail } from 'watchpoint'
import { collect, type tree } from './tree.js'

export type Tree = ReturnType<typeof tree>

/** A ready tail of the file `log`. Its loop does not run until `has` is first called. */
export async function tailOf(t: Tree, options: TailOptions = {}) {
  const errors: FsError[] = []
  const lines: string[] = []
  const log = tail(t.at('log'), { onError: (error) => errors.push(error), ...options })
  onTestFinished(() => log.close())
  await log.ready
  let isRunning = false
  const run = (): string[] => {
    if (!isRunning) void collect(log, lines)
    isRunning = true
    return lines
  }
  return { log, errors, run, has: (...expected: string[]) => expect.poll(run).toEqual(expected) }
}

/** Holds the file `log` open for appending, as a service does. */
export function writerOf(t: Tree) {
  let descriptor: number | undefined = fs.openSync(t.at('log'), 'a')
  function close(): void {
    if (descriptor !== undefined) fs.closeSync(descriptor)
    descriptor = undefined
  }
  onTestFinished(close)
  return { close, write: (text: string) => fs.writeSync(descriptor as number, text) }
}

/** Whether this process has a descriptor for `path`, which may end in ` (deleted)`. It needs Linux. */
export function isOpen(path: string): boolean {
  return fs.readdirSync('/proc/self/fd').some((descriptor) => {
    try {
      return fs.readlinkSync(`/proc/self/fd/${descriptor}`) === path
    } catch {
      return false
    }
  })
}
