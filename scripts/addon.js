// Builds the native addon, dist/watchpoint.node, and its TypeScript types, src/native/generated.d.ts.
//
// `napi build` of @napi-rs/cli makes both. It always names a target, so Cargo keeps its work apart from that of
// `cargo test` and clippy. To spare contributors a second compilation of every dependency, the dev profile and the
// build of types alone run Cargo themselves, and use only the CLI's type generator.
import { copyFileSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { newest, project, run } from './run.js'

const CRATE = 'watchpoint-napi'
const HEADER = 'crates/napi/header.d.ts'

const target = resolve(project, process.env.CARGO_TARGET_DIR ?? 'target')
const scratch = join(target, 'napi')
const addon = join(project, 'dist/watchpoint.node')
const types = join(project, 'src/native/generated.d.ts')

/** @param {string} file @returns {string} */
function readIfThere(file) {
  return existsSync(file) ? readFileSync(file, 'utf8') : ''
}

/**
 * Writes the types, unless they are unchanged. Options reach the addon as the caller gave them, so the fields of each
 * `...Input` object are widened to take `undefined` and read-only arrays.
 * @param {string} declarations
 */
function writeTypes(declarations) {
  const widened = declarations.replace(/^export interface \w+Input \{.*?^\}/gms, (input) =>
    input.replace(/^( +\w+\?: )(.*)$/gm, '$1($2) | undefined').replace(/\bArray</g, 'ReadonlyArray<'),
  )
  if (readIfThere(types) !== widened) writeFileSync(types, widened)
}

/**
 * Runs Cargo on the binding, whose macros describe each export in a folder, and turns those descriptions into types.
 * @param {'build' | 'check'} command
 */
async function runCargo(command) {
  const typeDefDir = join(scratch, 'definitions')
  mkdirSync(typeDefDir, { recursive: true })
  /** @type {NodeJS.ProcessEnv} */
  const env = { ...process.env, NAPI_TYPE_DEF_TMP_FOLDER: typeDefDir }
  if (!existsSync(join(typeDefDir, CRATE))) env.NAPI_FORCE_BUILD_WATCHPOINT_NAPI = String(Date.now())
  // On musl a library that Node loads must use Node's C library, and not carry its own.
  if (host().includes('musl')) env.RUSTFLAGS = '-C target-feature=-crt-static'
  run('cargo', [command, '--locked', '-p', CRATE], { env })
  const { generateTypeDef } = await import('@napi-rs/cli')
  writeTypes((await generateTypeDef({ typeDefDir, dtsHeaderFile: HEADER, constEnum: false, cwd: project })).dts)
}

/** @returns {string} this machine's target triple */
function host() {
  return run('rustc', ['--print', 'host-tuple'], { stdio: ['ignore', 'pipe', 2] }).trim()
}

/** @returns {Promise<string>} the library's path */
async function buildForDevelopment() {
  await runCargo('build')
  if (process.platform === 'win32') return join(target, 'debug/watchpoint_napi.dll')
  return join(target, `debug/libwatchpoint_napi.${process.platform === 'darwin' ? 'dylib' : 'so'}`)
}

/** @param {string} profile @returns {string} the library's path */
function buildWithNapi(profile) {
  const what = ['--package', CRATE, '--profile', profile, '--target', process.env.WATCHPOINT_TARGET ?? host()]
  const output = ['--output-dir', scratch, '--dts', 'generated.d.ts', '--no-const-enum']
  run(process.execPath, ['node_modules/@napi-rs/cli/dist/cli.js', 'build', ...what, ...output, '--', '--locked'])
  writeTypes(readFileSync(join(scratch, 'generated.d.ts'), 'utf8'))
  return join(scratch, 'watchpoint.node')
}

export async function buildTypes() {
  await runCargo('check')
}

/** @param {string} profile Cargo's name for it */
export async function buildAddon(profile) {
  const inputs = ['crates', 'Cargo.toml', 'Cargo.lock', 'scripts/addon.js']
  const sources = `${profile} ${process.env.WATCHPOINT_TARGET ?? ''} ${Math.max(...inputs.map((input) => newest(join(project, input))))}`
  const stamp = join(scratch, 'built-from')
  if (existsSync(types) && readIfThere(stamp) === `${sources} ${newest(addon)}`) return
  const library = profile === 'dev' ? await buildForDevelopment() : buildWithNapi(profile)
  // Writing over a library that a running process has loaded would crash it.
  copyFileSync(library, `${addon}.new`)
  renameSync(`${addon}.new`, addon)
  writeFileSync(stamp, `${sources} ${newest(addon)}`)
}
