// The drop-ins as users get them: packed, and installed under the names of the packages that they stand in for.

import { spawnSync } from 'node:child_process'
import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import { project } from './support/processes.js'

const home = fs.mkdtempSync(join(tmpdir(), 'watchpoint-'))
const tarballs = new Map<string, string>()

function run(cwd: string, command: string, ...args: string[]): string {
  const shell = process.platform === 'win32' && command !== 'node'
  const { status, stdout, stderr } = spawnSync(command, args, { cwd, shell, encoding: 'utf8' })
  return status === 0 ? stdout : `exit ${status}: ${stdout}${stderr}`
}

function runFile(name: string, source: string): string {
  fs.writeFileSync(join(home, name), source)
  return run(home, 'node', name)
}

beforeAll(() => {
  const folders = { watchpoint: '.', chokidar: 'npm/chokidar', '@parcel/watcher': 'npm/parcel-watcher' }
  for (const [name, folder] of Object.entries(folders)) {
    const packed = run(join(project, folder), 'npm', 'pack', '--ignore-scripts', '--silent', '--pack-destination', home)
    tarballs.set(name, join(home, packed.trim().split('\n').at(-1) ?? ''))
  }
  const dependencies = Object.fromEntries([...tarballs].map(([name, path]) => [name, `file:${path}`]))
  fs.writeFileSync(join(home, 'package.json'), JSON.stringify({ dependencies }))
  expect(run(home, 'npm', 'install', '--prefer-offline', '--no-audit')).toContain('added')
  return () => fs.rmSync(home, { recursive: true })
})

test.for([
  ['chokidar', 'watchpoint/chokidar', 'FSWatcher,default,watch'],
  ['@parcel/watcher', 'watchpoint/parcel', 'default,getEventsSince,subscribe,unsubscribe,writeSnapshot'],
])('%s and %s give the same functions to import and require, named and by default', ([name, own, exported]) => {
  const source = `
    import { createRequire } from 'node:module'
    const require = createRequire(import.meta.url)
    const modules = [require('${name}'), require('${own}'), await import('${name}'), await import('${own}')]
    const names = Object.keys(modules[0].default)
    const all = modules.flatMap((module) => [module, module.default])
    console.log([...new Set(modules.map((module) => Object.keys(module).sort().join()))].join(' '))
    console.log(all.every((module) => names.every((name) => module[name] === modules[0][name])))
    console.log(typeof require('${name}/package.json').version)`
  expect(runFile('exports.mjs', source)).toBe(`${exported}\ntrue\nstring\n`)
})

test('require works where it can load no ES module, as under Jest', () => {
  const source =
    "require('chokidar').watch('package.json', { persistent: false }).on('add', (path) => console.log(path))"
  expect(run(home, 'node', '--no-experimental-require-module', '-e', source)).toBe('package.json\n')
})

test.for([
  ['node16', 'node16', 'use.cts'],
  ['node16', 'node16', 'use.mts'],
  ['preserve', 'bundler', 'use.ts'],
])('the types hold with module %s and resolution %s in %s', ([module, resolution, file]) => {
  const source = `
    import type { EventEmitter } from 'node:events'
    import type * as fs from 'node:fs'
    import watcher, { type AsyncSubscription, subscribe } from '@parcel/watcher'
    import chokidar, { type ChokidarOptions, FSWatcher, type Matcher, watch, type WatchOptions } from 'chokidar'
    import { watch as ownWatch } from 'watchpoint/chokidar'
    import { getEventsSince } from 'watchpoint/parcel'

    const ignored: Matcher[] = ['a', /b/, { path: 'c', recursive: true }, (path, stats) => !!stats?.isFile() && !path]
    const options: ChokidarOptions & WatchOptions = { ignored, awaitWriteFinish: { stabilityThreshold: 1 } }
    export const first: chokidar.FSWatcher = chokidar.watch(['a'], options).on('add', (path, stats) => path.length + (stats?.size ?? 0))
    export const second: FSWatcher & fs.FSWatcher & EventEmitter = watch('a').on('all', (event, path) => event.length + path.length)
    export const third: FSWatcher = ownWatch('a').on('error', (error) => error.message).on('custom', () => {})
    export const fourth = new FSWatcher().add('a').getWatched()['a']?.join()
    // @ts-expect-error a depth is a number
    watch('a', { depth: '1' })
    export const one: Promise<AsyncSubscription> = subscribe('.', (error, events) => error ?? events[0]?.path, { ignore: [/a/] })
    export const two: Promise<watcher.AsyncSubscription> = watcher.subscribe('.', () => {})
    export const events: Promise<watcher.Event[]> = getEventsSince('.', 'state')
    // @ts-expect-error there is no such backend
    subscribe('.', () => {}, { backend: 'fast' })`
  fs.writeFileSync(join(home, file), source)
  const flags = `--noEmit --strict --module ${module} --moduleResolution ${resolution} --target es2022 --types node`
  const [tsc, typeRoots] = [join(project, 'node_modules/typescript/bin/tsc'), join(project, 'node_modules/@types')]
  expect(run(home, 'node', tsc, ...flags.split(' '), '--typeRoots', typeRoots, file)).toBe('')
})

test('publint passes for the two packages, and arethetypeswrong for the two entry points', () => {
  for (const name of ['chokidar', '@parcel/watcher']) {
    expect(run(project, 'npx', 'publint', 'run', '--strict', tarballs.get(name) ?? '')).not.toMatch(/^exit/)
  }
  const entryPoints = ['--entrypoints', 'chokidar', 'parcel']
  expect(run(project, 'npx', 'attw', tarballs.get('watchpoint') ?? '', ...entryPoints)).not.toMatch(/^exit/)
})

test('the two packages have the version of watchpoint, and depend on just that', () => {
  const manifest = (name: string) =>
    JSON.parse(fs.readFileSync(join(home, 'node_modules', name, 'package.json'), 'utf8'))
  const { version } = manifest('watchpoint')
  for (const name of ['chokidar', '@parcel/watcher']) {
    expect(manifest(name)).toMatchObject({ version, dependencies: { watchpoint: version } })
  }
})

test('importing watchpoint does not load the drop-ins', () => {
  const source =
    "require('watchpoint'); console.log(Object.keys(require.cache).filter((path) => path.endsWith('.cjs')))"
  expect(run(home, 'node', '-e', source)).toBe('[]\n')
  expect(fs.readFileSync(join(project, 'dist/library.js'), 'utf8')).not.toMatch(/FSWatcher|getEventsSince/)
})
