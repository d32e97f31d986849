// Measuring, and starting peers.
import { fork, spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { closeSync, existsSync, openSync, readFileSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { run } from '../scripts/run.js'

/** The trees stay here between runs. They take about 10 GB. */
export const scratch = process.env.WATCHPOINT_BENCH_DIR ?? join(tmpdir(), 'watchpoint-bench')
export const inMemory = '/dev/shm/watchpoint-bench'

/** The package with its addon loaded, as a peer's is once it is imported. */
export async function ours() {
  const library = await import('../dist/index.js')
  library.pathToBuffer('.')
  return library
}

/** @param {number[]} values @param {number} share */
export const percentile = (values, share) => values.toSorted((a, b) => a - b)[Math.floor(values.length * share)]
/** @param {number[]} values */
export const median = (values) => percentile(values, 0.5)
/** @param {number} ms */
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms))
/** Milliseconds on a clock that all processes share. */
export const now = () => Number(process.hrtime.bigint()) / 1e6
export const cpuMs = () => (process.cpuUsage().user + process.cpuUsage().system) / 1000
export const peakMb = () => Number(/VmHWM:\s+(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1]) / 1024
export function residentMb() {
  globalThis.gc?.()
  return process.memoryUsage.rss() / 2 ** 20
}

/** A short stand-in for a set of strings. @param {string[]} items */
export const fingerprint = (items) =>
  `${items.length} ${createHash('sha256').update(items.sort().join('\n')).digest('hex').slice(0, 12)}`

/**
 * Times `work`, and the longest that the event loop stood still meanwhile.
 * @template T
 * @param {() => T | Promise<T>} work
 */
export async function timed(work) {
  let [last, stall] = [now(), 0]
  const tick = () => {
    stall = Math.max(stall, now() - last)
    last = now()
  }
  const [began, timer] = [last, setInterval(tick, 2)]
  const value = await work()
  tick()
  clearInterval(timer)
  return { ms: last - began, stall, value }
}

/**
 * Times a command, from its start to its end, with its output going to a file in memory.
 * @param {string} program @param {string[]} args
 */
export function command(program, ...args) {
  const file = `${inMemory}-output`
  const output = openSync(file, 'w')
  const began = now()
  const { status, error } = spawnSync(program, args, { stdio: ['ignore', output, 'ignore'] })
  const ms = now() - began
  closeSync(output)
  if (status !== 0) throw error ?? new Error(`${program} failed`)
  return { ms, output: readFileSync(file, 'utf8') }
}

/** A peer from crates.io, installed on first use. @param {string} name */
export function crate(name) {
  const program = join(scratch, 'peers/bin', name)
  if (!existsSync(program)) run('cargo', ['install', '--root', join(scratch, 'peers'), name])
  return program
}

/** The contestant that is no peer: a bare program that makes the system calls, and no JavaScript values. */
export const FLOOR = 'system calls alone'

export function buildFloor() {
  run('cargo', ['build', '--release', '--package', 'watchpoint-core', '--example', 'floor'])
}

/** Runs crates/core/examples/floor.rs, which times itself. @param {string[]} args */
export function floor(...args) {
  const program = fileURLToPath(new URL('../target/release/examples/floor', import.meta.url))
  return { figures: { ms: Number(command(program, ...args).output) } }
}

/** Makes the kernel forget all files and directories. It needs root. */
export function dropCaches() {
  run('sync', [])
  writeFileSync('/proc/sys/vm/drop_caches', '3')
}

/** @param {string[]} packages */
export const debian = (...packages) => run('bash', ['scripts/apt-install.sh', ...packages])

/** Starts one of this case's assistants. @param {string} who @param {string[]} args */
export const assistant = (who, ...args) =>
  fork(process.argv[1], [process.argv[2], who, ...args], { stdio: ['ignore', 'ignore', 'inherit', 'ipc'] })
