// A command that runs on save, together with all that it starts.
//
// On Unix each command leads a process group, and stopping it means signalling that group until it is empty. On Windows
// a job object takes the group's place, and any signal terminates it.

import type { ChildProcess } from 'node:child_process'
import { setTimeout as pause } from 'node:timers/promises'
import { displayPath } from '../../index.js'
import { native } from '../native/load.js'
import { launch } from './launch.js'
import { complain } from './output.js'
import { WindowsTree } from './process-tree.js'
import type { Invocation } from './template.js'

export function cannotStart(program: string, error: NodeJS.ErrnoException): string {
  const hint = /\s/.test(program) ? '; give the program and each argument as words of their own' : ''
  return `cannot run '${displayPath(program)}': ${error.code === 'ENOENT' ? `no such program${hint}` : error.code}`
}

/** A command as one would type it, so that its words can be told apart. It is safe on a terminal. */
export function showCommand(words: string[]): string {
  const quoted = (word: string): string =>
    /^[\p{L}\p{N}_@%+=:,./-]+$/u.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`
  return displayPath(words.map(quoted).join(' '))
}

/** How to end a command. */
export interface StopOptions {
  signal: NodeJS.Signals
  /** After this long it is killed. */
  timeoutMs: number
}

/** The commands of which any process may be left. */
const running = new Set<Child>()
process.on('exit', () => {
  for (const child of running) child.signal('SIGKILL')
})

export class Child {
  /** Resolves when the command itself has ended. A failure has been reported by then. */
  readonly ended: Promise<void>
  #process: ChildProcess | undefined
  #windowsTree: WindowsTree | undefined
  #hasEnded = false
  #isStopping = false

  constructor({ words: [program = '', ...args], env }: Invocation) {
    this.ended = new Promise<string | undefined>((resolve) => {
      const failed = (error: unknown): void => resolve(cannotStart(program, error as NodeJS.ErrnoException))
      try {
        // No shell. On Unix it leads a process group, so that all of it can be signalled.
        const detached = process.platform !== 'win32'
        this.#process = launch(program, args, { stdio: 'inherit', detached, env: { ...process.env, ...env } })
        if (!detached) this.#windowsTree = new WindowsTree(this.#process, { endsWithUs: true })
      } catch (error) {
        return failed(error)
      }
      running.add(this)
      this.#process.on('error', failed).on('exit', (code, signal) => {
        const how = signal ? `was ended by ${signal}` : `failed with exit code ${code}`
        resolve(code === 0 || this.#isStopping ? undefined : `${showCommand([program, ...args])} ${how}`)
      })
    }).then((failure) => {
      this.#hasEnded = true
      if (failure) complain(failure)
      for (const child of running) if (!child.#isRunning()) running.delete(child)
    })
  }

  /** Signals the whole group, and says whether any of it is left. */
  signal(signal: NodeJS.Signals | 0): boolean {
    const pid = this.#process?.pid
    if (pid === undefined || !running.has(this)) return false
    if (this.#windowsTree) {
      if (signal !== 0) this.#windowsTree.terminate()
      return this.#windowsTree.isRunning
    }
    try {
      return process.kill(-pid, signal)
    } catch {
      return false
    }
  }

  /** Zombies stay in their group until someone reaps them, which in a container may be never. */
  #isRunning(): boolean {
    const pid = this.#process?.pid
    if (pid === undefined || !this.signal(0)) return false
    if (this.#windowsTree) return true
    // Looking for zombies also reaps those that are ours, so the group may be empty afterwards.
    return !this.#hasEnded || (!native().groupHasOnlyZombies(pid) && this.signal(0))
  }

  /** Asks the whole group to end, and kills it if it does not. */
  async stop(options: StopOptions): Promise<void> {
    this.#isStopping = true
    // The second wait lets ports be freed, and is bounded since a process can be stuck in the kernel.
    for (const [signal, ms] of [
      [options.signal, options.timeoutMs],
      ['SIGKILL', 200],
    ] as const) {
      const deadline = performance.now() + ms
      this.signal(signal)
      while (this.#isRunning() && performance.now() < deadline) await pause(5)
    }
    await this.ended
    running.delete(this)
  }
}

/** Stops the commands that run, and what earlier ones have left running. */
export async function stopAll(options: StopOptions): Promise<void> {
  await Promise.all([...running].map((child) => child.stop(options)))
}

/** Makes Ctrl-Z suspend the commands too. They have sessions of their own, which SIGTSTP neither reaches nor stops. */
export function suspendTogether(): void {
  if (process.platform === 'win32') return
  process.once('SIGTSTP', () => {
    for (const child of running) child.signal('SIGSTOP')
    // With no listener left it stops this process, and returns when that is continued.
    process.kill(process.pid, 'SIGTSTP')
    for (const child of running) child.signal('SIGCONT')
    suspendTogether()
  })
}
