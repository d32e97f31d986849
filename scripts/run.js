import { spawnSync } from 'node:child_process'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const project = fileURLToPath(new URL('..', import.meta.url))

/** @param {string} path @returns {number} the latest mtime at or below the path, or 0 if there is nothing */
export function newest(path) {
  const stats = statSync(path, { throwIfNoEntry: false })
  const inside = stats?.isDirectory() ? readdirSync(path).map((name) => newest(join(path, name))) : []
  return Math.max(stats?.mtimeMs ?? 0, ...inside)
}

/**
 * Runs a command in the project's folder, and exits if it fails. Its output goes to stderr, so that
 * `npm start` leaves stdout to the product.
 * @param {string} command
 * @param {string[]} args
 * @param {import('node:child_process').SpawnSyncOptions} [options]
 * @returns {string} its stdout, if `options` asks for a pipe
 */
export function run(command, args, options = {}) {
  // On Windows npm is a batch file, which only a shell can start.
  const shell = command === 'npm' && process.platform === 'win32'
  const result = spawnSync(command, args, { cwd: project, stdio: ['ignore', 2, 2], shell, ...options })
  if (result.status !== 0) {
    const missing = ['cargo', 'rustc'].includes(command) ? 'building needs Rust 1.91 or later' : 'is it installed?'
    console.error(result.error ? `cannot run ${command}: ${missing}` : `${command} ${args.join(' ')} failed`)
    process.exit(1)
  }
  return String(result.stdout ?? '')
}
