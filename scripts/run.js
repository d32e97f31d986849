import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'

export const project = fileURLToPath(new URL('..', import.meta.url))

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
    const missing = command === 'cargo' ? 'building needs Rust 1.91 or later' : 'is it installed?'
    console.error(result.error ? `cannot run ${command}: ${missing}` : `${command} ${args.join(' ')} failed`)
    process.exit(1)
  }
  return String(result.stdout ?? '')
}
