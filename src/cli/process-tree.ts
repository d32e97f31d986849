// Ending a process together with everything that it has started, where they have no process group of their own.
//
// On Unix its descendants are looked up in the process table. On Windows it is put into a job object when it starts.

import { type ChildProcess, spawnSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { setTimeout as pause } from 'node:timers/promises'
import type { JobObject } from '../native/binding.js'
import { native } from '../native/load.js'
import { systemProgram } from './launch.js'

interface Process {
  id: number
  parent: number
}

/** The processes that are running. One that has ended and waits to be reaped is not. */
function runningProcesses(): Process[] {
  // Each row is an id, a state and a parent's id. A Linux container may have no ps, and the others have no /proc.
  const rows =
    process.platform === 'linux'
      ? readdirSync('/proc').map(linuxRow)
      : (spawnSync('ps', ['-A', '-o', 'pid=', '-o', 'stat=', '-o', 'ppid='], { encoding: 'utf8' }).stdout ?? '').split(
          '\n',
        )
  return rows.flatMap((row) => {
    const [id, state = 'Z', parent] = row.trim().split(/\s+/)
    return state.startsWith('Z') ? [] : [{ id: Number(id), parent: Number(parent) }]
  })
}

function linuxRow(name: string): string {
  try {
    // The program's name, in parentheses, may hold any character.
    return /^\d+$/.test(name) ? readFileSync(`/proc/${name}/stat`, 'latin1').replace(/\(.*\)/s, '') : ''
  } catch {
    return ''
  }
}

/** Those of `ids` that are still running, and all their descendants. */
function withDescendants(ids: Set<number>): Set<number> {
  const all = runningProcesses()
  const found = new Set(all.map(({ id }) => id).filter((id) => ids.has(id)))
  // Iterating a set also visits what is added meanwhile.
  for (const known of found) for (const { id, parent } of all) if (parent === known) found.add(id)
  return found
}

function signalEach(ids: Set<number>, signal: NodeJS.Signals): void {
  for (const id of ids) {
    try {
      process.kill(id, signal)
    } catch {
      // It has ended meanwhile, or belongs to another user.
    }
  }
}

/** Asks a Unix process and its descendants to end, and after `patienceMs` makes them. */
export async function endUnixTree(id: number, patienceMs: number): Promise<void> {
  const deadline = performance.now() + patienceMs
  let tree = withDescendants(new Set([id])).add(id)
  signalEach(tree, 'SIGTERM')
  while (tree.size > 0 && performance.now() < deadline) {
    await pause(20)
    tree = withDescendants(tree)
  }
  signalEach(tree, 'SIGKILL')
}

/** A process on Windows, and all that it starts. Make it straight after the process, before that can start any. */
export class WindowsTree {
  readonly #root: ChildProcess
  readonly #job: JobObject | null

  /** With `endsWithUs`, the tree ends when this process does, even if that is killed. */
  constructor(root: ChildProcess, options: { endsWithUs: boolean }) {
    this.#root = root
    this.#job = root.pid === undefined ? null : native().jobObjectFor({ processId: root.pid, ...options })
  }

  get isRunning(): boolean {
    const { pid, exitCode, signalCode } = this.#root
    return this.#job?.hasProcesses() ?? (pid !== undefined && exitCode === null && signalCode === null)
  }

  /** It does so at once, because Windows has no way to ask a console program to end. */
  terminate(): void {
    if (this.#job) this.#job.terminate()
    else if (this.isRunning) {
      spawnSync(systemProgram('taskkill.exe'), ['/pid', `${this.#root.pid}`, '/t', '/f'], { stdio: 'ignore' })
      this.#root.kill()
    }
  }
}
