// Builds dist/, installing what it needs. It does little when nothing has changed.
//
// WATCHPOINT_PROFILE=dev makes a quick incremental build, and WATCHPOINT_PROFILE=dist the LTO build that is published.
// For any profile but dev, WATCHPOINT_TARGET names another system's target triple.
// --no-addon only generates the native part's types.
import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { buildAddon, buildTypes } from './addon.js'
import { bundleDropIns, finishDropInTypes } from './drop-ins.js'
import { newest, project, run } from './run.js'

const dist = join(project, 'dist')

async function buildFacade() {
  const inputs = [
    'index.ts',
    'src',
    'package.json',
    'tsconfig.json',
    'tsconfig.build.json',
    'scripts/build.js',
    'scripts/drop-ins.js',
  ]
  // The stamp is written last, since tsc emits declarations even when it fails.
  const stamp = join(dist, 'types/.built')
  if (newest(stamp) > Math.max(...inputs.map((input) => newest(join(project, input))))) return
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
  await bundleDropIns(dist)
  run(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'tsconfig.build.json'])
  finishDropInTypes(dist)
  writeFileSync(stamp, '')
}

if (!['rolldown', '@napi-rs/cli'].every((name) => existsSync(join(project, 'node_modules', name))))
  run('npm', ['ci', '--ignore-scripts', '--include=dev', '--global=false'])
mkdirSync(dist, { recursive: true })
// The facade is checked against the addon's types, so those come first.
if (process.argv.includes('--no-addon')) await buildTypes()
else await buildAddon(process.env.WATCHPOINT_PROFILE ?? 'release')
await buildFacade()
