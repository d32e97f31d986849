// Usage: npm run test:drop-ins [-- --all]
// Installs real clients from the registry with their watchers overridden by our packed tarballs, and checks that each
// reacts to saves. It reads /proc, so it needs Linux.
import { execFileSync, spawn } from 'node:child_process'
import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { setTimeout as pause } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { clients } from './clients.js'

const PATIENCE_MS = 60_000

const project = fileURLToPath(new URL('../..', import.meta.url))
const home = fs.mkdtempSync(join(tmpdir(), 'watchpoint-clients-'))
const chosen = Object.entries(clients).filter(([, { isOptional }]) => !isOptional || process.argv.includes('--all'))

/** @param {string} cwd @param {string[]} args */
const npm = (cwd, ...args) => execFileSync('npm', [...args, '--ignore-scripts'], { cwd, encoding: 'utf8' })

/** @param {string} folder */
function pack(folder) {
  const output = npm(join(project, folder), 'pack', '--silent', '--pack-destination', home)
  return `file:${join(home, output.trim().split('\n').at(-1))}`
}

function install() {
  const overrides = {
    watchpoint: pack('.'),
    chokidar: pack('npm/chokidar'),
    '@parcel/watcher': pack('npm/parcel-watcher'),
  }
  fs.writeFileSync(join(home, 'package.json'), JSON.stringify({ overrides }))
  npm(home, 'install', '--no-audit', '--no-fund', '--loglevel=error', ...chosen.flatMap(([, { packages }]) => packages))
  const { packages } = JSON.parse(fs.readFileSync(join(home, 'package-lock.json'), 'utf8'))
  for (const [path, { name }] of Object.entries(packages)) {
    const isWatcher = /node_modules\/(chokidar|@parcel\/watcher)$/.test(path)
    if (isWatcher && !name?.startsWith('@watchpoint/')) throw new Error(`${path} was not overridden`)
  }
}

/** @param {string} path */
function readIfThere(path) {
  try {
    return fs.readFileSync(path, 'utf8')
  } catch {
    return ''
  }
}

/** Whether the process, or one that it started, has loaded our addon. @param {number | string} pid @returns {boolean} */
function hasAddon(pid) {
  const children = readIfThere(`/proc/${pid}/task/${pid}/children`).split(' ').filter(Boolean)
  return readIfThere(`/proc/${pid}/maps`).includes('watchpoint.node') || children.some(hasAddon)
}

/** @param {() => boolean} condition @param {number} ms */
async function comesTrue(condition, ms) {
  for (const end = Date.now() + ms; Date.now() < end; await pause(50)) if (condition()) return true
  return false
}

/** @param {string} name @param {import('./clients.js').Client} client */
async function tryClient(name, { files, command: [script, ...args], output }) {
  const cwd = fs.mkdtempSync(join(home, 'project-'))
  /** @param {string} value @param {'all' | 'changing'} which */
  const save = (value, which) => {
    for (const [file, text] of Object.entries(files)) {
      if (which === 'changing' && !text.includes('VALUE')) continue
      fs.mkdirSync(dirname(join(cwd, file)), { recursive: true })
      fs.writeFileSync(join(cwd, file), text.replace('VALUE', value))
    }
  }
  save('original', 'all')

  const path = script.startsWith('./') ? script : join(home, 'node_modules', script)
  const child = spawn(process.execPath, [path, ...args], { cwd, detached: true })
  let printed = ''
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (printed += text))
  /** @param {string} value */
  const shows = (value) => () => (output ? readIfThere(join(cwd, output)) : printed).includes(value)
  /** @param {() => boolean} condition @param {string} failure */
  const demand = async (condition, failure) => {
    if (!(await comesTrue(condition, PATIENCE_MS))) throw new Error(`${name} ${failure}. It printed:\n${printed}`)
  }

  try {
    await demand(shows('original'), 'did not start')
    await demand(() => hasAddon(child.pid), 'did not load watchpoint')
    // Not every client says when it is watching, so the first save is repeated until it is.
    for (let tries = 0; tries < 10 && !shows('warmup')(); tries++) {
      save('warmup', 'changing')
      await comesTrue(shows('warmup'), 3000)
    }
    await demand(shows('warmup'), 'never reacted')
    for (const value of ['edited', 'revised']) {
      save(value, 'changing')
      await demand(shows(value), 'missed a save')
    }
    console.log(`passed: ${name}`)
  } finally {
    if (child.exitCode === null) process.kill(-child.pid, 'SIGKILL')
  }
}

try {
  install()
  for (const [name, client] of chosen) {
    await tryClient(name, client).catch((error) => {
      console.error(`failed: ${error.message}`)
      process.exitCode = 1
    })
  }
} finally {
  fs.rmSync(home, { recursive: true, force: true, maxRetries: 5 })
}
