// Finding and loading the addon. The loader that @napi-rs/cli generates is not used, since it loads on import.

import { existsSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'
import type { Binding } from './binding.js'

let binding: Binding | undefined

/** The addon. It is loaded on first use, so that importing the package costs next to nothing. */
export function native(): Binding {
  binding ??= load()
  return binding
}

/** The suffix of this system's package under npm/. */
function platform(): string {
  const base = `${process.platform}-${process.arch}`
  if (process.platform === 'win32') return `${base}-msvc`
  if (process.platform !== 'linux') return base
  const libraries = existsSync('/proc/self/maps') ? readFileSync('/proc/self/maps', 'latin1') : ''
  return `${base}-${libraries.includes('ld-musl') ? 'musl' : 'gnu'}`
}

/** The command that installs this system's binary, if this is a release that has one. */
function installCommand(): string | undefined {
  const name = `@watchpoint/binding-${platform()}`
  try {
    const manifest: { optionalDependencies?: Record<string, string> } = createRequire(import.meta.url)(
      '../package.json',
    )
    const version = manifest.optionalDependencies?.[name]
    return version && `${import.meta.url.includes('/.pnpm/') ? 'pnpm add' : 'npm install'} ${name}@${version}`
  } catch {
    // A bundle has no manifest beside it.
    return undefined
  }
}

function load(): Binding {
  const require = createRequire(import.meta.url)
  const builtHere = fileURLToPath(new URL('watchpoint.node', import.meta.url))
  const chosen = process.env.WATCHPOINT_BINDING_PATH
  const source = chosen || (existsSync(builtHere) ? builtHere : `@watchpoint/binding-${platform()}`)
  try {
    return require(source) as Binding
  } catch (cause) {
    const why = String(cause instanceof Error ? cause.message : cause).split('\n')[0]
    const command = installCommand()
    const install = command ? `If optional dependencies were left out, run '${command}'. Otherwise build` : 'Build'
    throw new Error(
      `watchpoint has no binary that fits ${platform()} (${why}). ${install} one: ` +
        "with Rust installed, run 'npm run build' in a clone of watchpoint, " +
        'and install that folder or set WATCHPOINT_BINDING_PATH to its dist/watchpoint.node.',
      { cause },
    )
  }
}
