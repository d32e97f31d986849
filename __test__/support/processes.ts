// Real processes, and the real conditions that they can be put under.

import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { expect, onTestFinished } from 'vitest'

export { resources } from './checks.js'

export const project = fileURLToPath(new URL('../..', import.meta.url))
export const library = pathToFileURL(join(project, 'dist/index.js')).href
export const cliPath = join(project, 'dist/cli.js')

export function start(command, args, options = {}) {
  const child = spawn(command, args, options)
  const seen = { stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr']) child[name]?.setEncoding('utf8').on('data', (text) => (seen[name] += text))
  const ended = once(child, 'close').then(([code, signal]) => ({ code, signal, ...seen }))
  onTestFinished(async () => {
    child.kill('SIGKILL')
    child.stdout?.destroy()
    child.stderr?.destroy()
    await ended
  })
  return {
    child,
    ended,
    seen,
    says: (text) => expect.poll(() => seen.stdout + seen.stderr).toContain(text),
    json: () =>
      seen.stdout
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
  }
}

export const cli = (args, options = {}) => start(process.execPath, [cliPath, ...args], options)

/**
 * Runs `body` in a new Node process, behind the command words `via`. It gets the library, node:fs and `data`, and may
 * use nothing else from around it.
 */
export function node(body, data = {}, { via = [], flags = [], ...options } = {}) {
  const source = `
    import * as fs from 'node:fs'
    import * as wp from '${library}'
    import { execFileSync } from 'node:child_process'
    import { Worker } from 'node:worker_threads'
    const sh = (script, ...args) => execFileSync('sh', ['-ec', script, 'sh', ...args], { encoding: 'utf8' })
    const until = async (condition) => {
      while (!(await condition())) await new Promise((resolve) => setTimeout(resolve, 5))
    }
    // The addon is loaded first, since nobody may not be able to read the project.
    const becomeNobody = () => {
      wp.pathToBuffer('.')
      if (process.getuid() === 0) process.setgroups([]), process.setgid(65534), process.setuid(65534)
    }
    const tools = { wp, fs, sh, until, becomeNobody, Worker, library: '${library}' }
    const result = await (${body})({ ...tools, ...${JSON.stringify(data)} })
    if (result !== undefined) console.log(JSON.stringify(result))`
  const [command, ...args] = [...via, process.execPath, ...flags, '--input-type=module', '-e', source]
  return start(command, args, options)
}

/** What `body` returns in a process that then exits by itself, cleanly. */
export async function inNode(body, data = {}, options = {}) {
  const process = node(body, data, options)
  const { code, stderr } = await process.ended
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' })
  return process.json().at(-1)
}

export function giveToNobody(t) {
  if (process.getuid() === 0) spawnSync('chown', ['-hR', '65534:65534', t.root])
}

const works = (script) => process.platform === 'linux' && spawnSync('sh', ['-ec', script]).status === 0
export const MOUNTS = ['unshare', '-Urm']

/** Older Windows, FAT and Wine keep the name until the file is closed. */
function deletesOpenFilesAtOnce(): boolean {
  const folder = fs.mkdtempSync(join(tmpdir(), 'watchpoint-'))
  const descriptor = fs.openSync(join(folder, 'file'), 'w')
  fs.unlinkSync(join(folder, 'file'))
  const isGone = fs.readdirSync(folder).length === 0
  fs.closeSync(descriptor)
  fs.rmdirSync(folder)
  return isGone
}

const CONDITIONS = {
  'POSIX deletion': deletesOpenFilesAtOnce,
  Linux: () => process.platform === 'linux',
  Unix: () => process.platform !== 'win32',
  'user namespaces': () =>
    works('unshare -Urm sh -ec "mount -t tmpfs none /mnt; echo 9 >/proc/sys/user/max_inotify_watches"'),
  'a second device': () => fs.existsSync('/dev/shm') && fs.statSync('/dev/shm').dev !== fs.statSync('/tmp').dev,
  'root and bindfs': () => process.getuid?.() === 0 && works('command -v bindfs; test -w /dev/fuse; unshare -m true'),
  'root and loop devices': () => process.getuid?.() === 0 && works('losetup -f; command -v mkfs.ext4; unshare -m true'),
  'a kernel with btrfs': () => works('grep -qw btrfs /proc/filesystems'),
  'a kernel with overlay': () => works('grep -qw overlay /proc/filesystems'),
  'a kernel with xfs': () => works('grep -qw xfs /proc/filesystems'),
  root: () => process.getuid?.() === 0,
}

/** Skips the test, with the reason, unless the machine has each condition or command. */
export function needs(context, ...all) {
  for (const need of all) {
    const isThere = CONDITIONS[need]?.() ?? spawnSync('sh', ['-c', 'command -v "$0"', need]).status === 0
    if (!isThere) context.skip(`it needs ${need}`)
  }
}
