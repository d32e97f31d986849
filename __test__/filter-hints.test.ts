// What the user is told of filters and options that can't be what was meant, and of links that multiply paths.

import { expect, test } from 'vitest'
import { copy, glob, takeSnapshot, walkCollect, watch } from 'watchpoint'
import { cli, needs, node } from './support/processes.js'
import { collect, tree, watching } from './support/tree.js'

const PROJECT = { '.git/': '', '.gitignore': 'out/*', 'out/a.js': '', 'src/gen/b.ts': '', 'lib/lib/c.ts': '' }

test.for([
  ['src --ignore src/gen/**', /'src\/gen\/\*\*' in ignore starts at the root .* leave out 'src\/', or set cwd/],
  ['src/gen --sort --include src/gen/*.ts', /leave out 'src\/gen\/'/],
  ['src --include ../lib/*', /leads out of the root/],
  ['src --include *.(js|ts)', /write '@\(a\|b\)'/],
  ['src --include !(gen)/**', /for an extglob/],
  ['out --gitignore', /a \.gitignore hides everything in '.*out'/],
  ['src --ignore src/gen/** --cwd .', /^$/],
  ['lib --ignore lib/*.ts', /^$/],
  ['src --ignore src --ignore src/ --ignore other/x --include *.@(js|ts)', /^$/],
  ['. --gitignore', /^$/],
])('walk %s', async ([words, hint]) => {
  const { code, stderr } = await cli(['walk', ...words.split(' ')], { cwd: tree(PROJECT).root }).ended
  expect({ code, stderr }).toEqual({ code: 0, stderr: expect.stringMatching(hint) })
})

test.for(['. --gitignore', '. --gitignore --sort', 'd --gitignore'])(
  'a .gitignore in a code page, walk %s',
  async (words) => {
    const t = tree({ 'd/.gitignore': Buffer.from('# d\xe9j\xe0\ncaf\xe9', 'latin1'), 'd/e/f': '' })
    const { code, stderr } = await cli(['walk', ...words.split(' ')], { cwd: t.root }).ended
    expect([code, stderr]).toEqual([0, expect.stringMatching(/^.*'caf\\xe9' in .* save the file as UTF-8\n$/)])
  },
)

test('in the library a hint is a warning, given once, and no error', async () => {
  const { stderr, stdout } = await node(
    async ({ wp }) => {
      const options = { ignore: 'src/gen', onError: console.log }
      for (const watcher of [wp.watch('src', options), wp.watch('src/*.ts', { allowMissing: true })]) {
        await watcher.drain()
        await watcher.close()
      }
      wp.walkCollectSync('src', options)
    },
    {},
    { cwd: tree(PROJECT).root },
  ).ended
  expect([stdout, stderr.match(/FilterWarning: \w+ \w+/g)]).toEqual([
    '',
    expect.arrayContaining(['FilterWarning: the glob', 'FilterWarning: waiting for']),
  ])
  expect(stderr.match(/FilterWarning/g)).toHaveLength(2)
})

test('a glob that is given as a root fails with the remedy', async (context) => {
  needs(context, 'Unix')
  const t = tree(PROJECT)
  const root = t.at('src/**/*.ts')
  for (const call of [
    () => watch(root).ready,
    () => walkCollect(root),
    () => takeSnapshot(root),
    () => copy(root, t.at('x')),
  ])
    await expect(call()).rejects.toMatchObject({ code: 'ENOENT', message: expect.stringContaining('include') })
  await expect(walkCollect(t.at('missing'))).rejects.not.toThrow('include')
})

test.for([
  [watch, { ignored: 'a' }, "did you mean 'ignore'?"],
  [watch, { ignoreInitial: true }, "did you mean 'initial'? Write initial: false"],
  [watch, { debounce: 5 }, "did you mean 'debounceMs'?"],
  [watch, { awaitWriteFinish: { stabilityThreshold: 1 } }, "did you mean 'quietMs'?"],
  [walkCollect, { deep: 1 }, "did you mean 'maxDepth'?"],
  [walkCollect, { inclued: 'a' }, "did you mean 'include'?"],
  [walkCollect, { gitIgnore: true }, "did you mean 'gitignore'?"],
  [walkCollect, { gitignore: { globl: true } }, "did you mean 'global'?"],
  [walkCollect, { constructor: 1 }, "unknown option 'constructor'; the options are"],
  [glob, { onlyFiles: true }, "did you mean 'type'? Write type: 'file'"],
])('an unknown option gets a suggestion, case %#', async ([call, options, text]) => {
  await expect(async () => call('.', options)).rejects.toThrow(text)
})

test('run on save counts an ignored file that --include names, but not one that a wildcard takes in', async () => {
  const t = tree({ '.gitignore': '.env\nbuilt.js\nout', 'out/other.js': '', 'built.js': '', '.env': '' })
  const includes = ['.env', '*.js', 'out/app.css'].flatMap((glob) => ['--include', glob])
  const print = [process.execPath, '-p', '"ran " + path.basename(process.argv[1])', '{}']
  const run = cli(['watch', '--initial', ...includes, '--', ...print], { cwd: t.root })
  await run.says('ran .env')
  t.write('out/app.css')
  await run.says('ran app.css')
  expect(run.seen.stdout).toBe('ran .env\nran app.css\n')
})

/** Each package links to all that come after it. */
function linkedPackages(count) {
  const t = tree()
  for (let from = 0; from < count; from++) {
    t.write(`R/p${from}/f`)
    for (let to = from + 1; to < count; to++) t.link(`R/p${from}/deps/p${to}`, `../../p${to}`)
  }
  return t
}

test('links that multiply paths past the limit end each call, with the remedy', async (context) => {
  needs(context, 'Unix')
  const t = linkedPackages(24)
  const options = { followSymlinks: true, onError() {} }
  for (const call of [
    () => collect(watch(t.at('R'), options)),
    () => walkCollect(t.at('R'), options),
    () => walkCollect(t.at('R'), { ...options, sort: true }),
    () => glob('**', { cwd: t.at('R') }),
    () => copy(t.at('R'), t.at('copy'), options),
  ])
    await expect(call()).rejects.toMatchObject({
      code: 'ERR_TOO_MANY_PATHS',
      message: expect.stringMatching(/limit of 2500 paths; turn followSymlinks off, or ignore/),
    })
  expect(t.exists('copy')).toBe(false)
  expect(await walkCollect(t.at('R'), { ...options, ignore: 'deps', type: 'file' })).toHaveLength(24)
})

test('below that limit every path is given, however often a watcher reads them again', async (context) => {
  needs(context, 'Unix')
  const t = linkedPackages(10)
  const { watcher, errors } = await watching(t, { followSymlinks: true, include: 'f', backend: 'poll' }, ['R'])
  for (let round = 0; round < 6; round++) expect(await watcher.drain()).toEqual([])
  expect([watcher.stats().entries, errors]).toEqual([2 ** 10 - 1, []])
})
