// Builds dist/, installing what it needs. It does little when nothing has changed.
//
// WATCHPOINT_PROFILE=dist makes the LTO build that is published; --no-addon leaves the native part out.
import { copyFileSync, existsSync, mkdirSync, readdirSync, renameSync, rmSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { project, run } from './run.js'

const dist = join(project, 'dist')

/** @param {string} path @returns {number} the latest mtime at or below the path, or 0 if there is nothing */
function newest(path) {
  const stats = statSync(path, { throwIfNoEntry: false })
  const inside = stats?.isDirectory() ? readdirSync(path).map((name) => newest(join(path, name))) : []
  return Math.max(stats?.mtimeMs ?? 0, ...inside)
}

async function buildFacade() {
  const inputs = ['index.ts', 'src', 'package.json', 'tsconfig.json', 'scripts/build.js']
  if (newest(join(dist, 'types')) > Math.max(...inputs.map((input) => newest(join(project, input))))) return
  for (const name of readdirSync(dist).filter((name) => !name.endsWith('.node'))) {
    rmSync(join(dist, name), { recursive: true })
  }
  const { build } = await import('rolldown')
  await build({
    cwd: project,
    input: { index: 'index.ts', cli: 'src/cli/main.ts' },
    platform: 'node',
    external: ['commander'],
    output: { dir: dist, chunkFileNames: 'library.js', minifyInternalExports: false, comments: false },
  })
  run(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'tsconfig.build.json'])
}

function buildAddon() {
  const profile = process.env.WATCHPOINT_PROFILE ?? 'release'
  const args = ['build', '--locked', '-p', 'watchpoint-napi', '--profile', profile]
  const messages = run('cargo', [...args, '--message-format=json-render-diagnostics'], {
    stdio: ['ignore', 'pipe', 2],
    // On musl a library that Node loads must use Node's C library, and not carry its own.
    env: isMusl() ? { ...process.env, RUSTFLAGS: '-C target-feature=-crt-static' } : process.env,
  })
  /** @type {{ target?: { name: string }, filenames?: string[] }[]} */
  const artifacts = messages
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
  const built = artifacts.findLast(({ target }) => target?.name === 'watchpoint_napi')?.filenames?.[0] ?? ''
  const addon = join(dist, 'watchpoint.node')
  if (newest(addon) > newest(built) && statSync(addon).size === statSync(built).size) return
  // Writing over a library that a running process has loaded would crash it.
  copyFileSync(built, `${addon}.new`)
  renameSync(`${addon}.new`, addon)
}

function isMusl() {
  return (
    process.platform === 'linux' &&
    readdirSync('/lib').some((name) => name.startsWith('ld-musl')) &&
    !existsSync('/lib64')
  )
}

if (!existsSync(join(project, 'node_modules/rolldown')))
  run('npm', ['ci', '--ignore-scripts', '--include=dev', '--global=false'])
mkdirSync(dist, { recursive: true })
await buildFacade()
if (!process.argv.includes('--no-addon')) buildAddon()
