// The package as users get it: packed, and installed where there is no Rust.

import { spawnSync } from 'node:child_process'
import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import { library, needs, project } from './support/processes.js'
import { tree } from './support/tree.js'

const hasRust = (directory) => ['cargo', 'cargo.exe'].some((name) => fs.existsSync(join(directory, name)))
const home = fs.mkdtempSync(join(tmpdir(), 'watchpoint-'))
const tarball = join(home, 'watchpoint.tgz')
let PATH = process.env.PATH

function run(cwd, command, ...args) {
  const shell = process.platform === 'win32' && command !== 'node'
  const { status, stdout, stderr } = spawnSync(command, args, {
    cwd,
    shell,
    encoding: 'utf8',
    env: { ...process.env, PATH },
  })
  return status === 0 ? stdout : `exit ${status}: ${stdout}${stderr}`
}

beforeAll(() => {
  // Node and Rust may share a directory, so that is replaced by one with links to all but Rust.
  PATH = PATH.split(delimiter)
    .map((directory, index) => {
      if (!hasRust(directory)) return directory
      const others = fs.mkdirSync(join(home, `bin${index}`), { recursive: true })
      const names = process.platform === 'win32' ? [] : fs.readdirSync(directory)
      for (const name of names.filter((name) => !/cargo|rust/.test(name)))
        fs.symlinkSync(join(directory, name), join(others, name))
      return others
    })
    .join(delimiter)
  const packed = run(project, 'npm', 'pack', '--ignore-scripts', '--silent', '--pack-destination', home)
  fs.renameSync(join(home, packed.trim().split('\n').at(-1)), tarball)
  fs.writeFileSync(join(home, 'package.json'), '{ "type": "module" }')
  expect(run(home, 'cargo', '--version')).toMatch(/^exit/)
  expect(run(home, 'npm', 'install', '--prefer-offline', tarball)).toContain('added 2 packages')
  return () => fs.rmSync(home, { recursive: true })
})

test('import, require and npx work', () => {
  const count = "walkCollectSync('.', { include: './package.json' }).length"
  expect(
    run(
      home,
      'node',
      '--input-type=module',
      '-e',
      `import { walkCollectSync } from 'watchpoint'; console.log(${count})`,
    ),
  ).toBe('1\n')
  expect(run(home, 'node', '--input-type=commonjs', '-p', `require('watchpoint').${count}`)).toBe('1\n')
  expect(run(home, 'npx', '--no-install', 'watchpoint', 'walk', '--include', './package.json')).toBe('package.json\n')
})

test('the types hold for a strict consumer, and check keys', () => {
  const source = `
    import { walkCollect, watch, Watchpoint, WatchpointHandler } from 'watchpoint'
    enum Stage { Load, Save }
    enum Word { Done = 'done' }
    const points = new WatchpointHandler([
      new Watchpoint('A', '.'), new Watchpoint(42, '.', 'n'), new Watchpoint(Stage.Save, '.', 'save'), new Watchpoint(Word.Done, '.'),
    ])
    points.create('A') && points.create(42) && points.create(Stage.Save) && points.create(Word.Done)
    const pair = new WatchpointHandler([new Watchpoint('WP-A', '.'), new Watchpoint(42, 'test/subdir', 'IAmNamed')])
    export const named: WatchpointHandler<'WP-A' | 42> = pair
    // @ts-expect-error an unknown number
    pair.create(43)
    // @ts-expect-error an unknown string
    pair.create('WP-B')
    new WatchpointHandler([new Watchpoint(Stage.Load, '.', 'load'), new Watchpoint(Word.Done, '.')]).create(Word.Done)
    new WatchpointHandler<Stage>([new Watchpoint(Stage.Load, '.', 'load')]).create(Stage.Save)
    export const make = <Key extends string>(key: Key) => new Watchpoint(key, '.')
    export const first: 'A' | 42 = await points.waitForAny(['A', 42])
    // @ts-expect-error an unknown key
    points.create('B')
    // @ts-expect-error an unknown member
    points.exists(Stage.Load)
    // @ts-expect-error a number needs a name
    new Watchpoint(7, '.')
    export const size: number | undefined = (await walkCollect('.', { stat: true }))[0]?.size
    // @ts-expect-error no stat
    ;(await walkCollect('.'))[0]?.size
    await using watcher = watch('.')
    for await (const event of watcher) if (event.kind === 'moved') event.oldPath.length`
  fs.writeFileSync(join(home, 'use.ts'), source)
  const flags = '--noEmit --strict --module nodenext --target es2022 --types node --typeRoots'.split(' ')
  expect(
    run(
      home,
      'node',
      join(project, 'node_modules/typescript/bin/tsc'),
      ...flags,
      join(project, 'node_modules/@types'),
      'use.ts',
    ),
  ).toBe('')
})

test('publint and arethetypeswrong pass', () => {
  expect(run(project, 'npx', 'publint', 'run', '--strict', tarball)).not.toMatch(/^exit/)
  expect(run(project, 'npx', 'attw', '--profile', 'esm-only', tarball)).not.toMatch(/^exit/)
})

test('a release finds its binary in a platform package, and says how to build one if none fits', (context) => {
  needs(context, 'Unix')
  const t = tree()
  const installed = t.at('node_modules/watchpoint')
  fs.cpSync(join(home, 'node_modules/watchpoint'), installed, { recursive: true })
  fs.cpSync(join(project, 'npm'), join(installed, 'npm'), { recursive: true })
  const platforms = fs.readdirSync(join(installed, 'npm')).filter((name) => /^(darwin|linux|win32)-/.test(name))
  for (const platform of platforms)
    fs.linkSync(join(installed, 'dist/watchpoint.node'), join(installed, 'npm', platform, 'watchpoint.node'))
  const manifest = () => JSON.parse(t.read('node_modules/watchpoint/package.json'))
  expect(
    run(installed, 'node', join(project, 'scripts/prepare-release.js'), manifest().version, 'https://example.com/a/b'),
  ).toBe('')
  expect(Object.keys(manifest().optionalDependencies)).toHaveLength(8)

  const use = () => run(t.root, 'node', '-p', "require('watchpoint').pathToBuffer('abc').length")
  expect(use()).toMatch(/no binary that fits .*npm run build/)
  t.mkdir('node_modules/@watchpoint')
  for (const platform of platforms)
    t.move(`node_modules/watchpoint/npm/${platform}`, `node_modules/@watchpoint/binding-${platform}`)
  expect(use()).toBe('3\n')
})

test('importing loads neither the command line nor the addon', () => {
  const source = `await import('${library}'); console.log(process.report.getReport().sharedObjects.some((name) => name.includes('watchpoint.node')))`
  expect(run(home, 'node', '--input-type=module', '-e', source)).toBe('false\n')
  for (const file of ['index.js', 'library.js'])
    expect(fs.readFileSync(join(project, 'dist', file), 'utf8')).not.toMatch(/commander|cli\.js|child_process/)
})
