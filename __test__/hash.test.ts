import { execFileSync } from 'node:child_process'
import { createHash, randomBytes } from 'node:crypto'
import * as fs from 'node:fs'
import { relative } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, test } from 'vitest'
import { HashError, hashFile, hashFileSync, hashFiles, hashFilesSync } from 'watchpoint'
import { inNode, needs } from './support/processes.js'
import { collect, files, tree } from './support/tree.js'

const sha256 = (content) => createHash('sha256').update(content).digest('hex')
const MiB = 1 << 20

/** A file that takes long to hash and no time to make. */
function huge(t, size = 2 ** 36) {
  t.write('huge', '')
  fs.truncateSync(t.at('huge'), size)
  return t.at('huge')
}

test.for([
  ['blake3', 'b3sum'],
  ['sha256', 'sha256sum'],
])('%s agrees with %s around every boundary', async ([algorithm, tool], context) => {
  needs(context, tool)
  const content = randomBytes(9 * MiB + 1)
  const sizes = [
    0,
    ...[1, 1024, MiB / 4, MiB, 2 * MiB, 3 * MiB, 4 * MiB, 5 * MiB, 9 * MiB].flatMap((size) => [
      size - 1,
      size,
      size + 1,
    ]),
  ]
  const t = tree(Object.fromEntries(sizes.map((size) => [size, content.subarray(0, size)])))
  const paths = sizes.map((size) => t.at(`${size}`))
  const expected = execFileSync(tool, paths, { encoding: 'utf8' }).match(/[0-9a-f]{64}/g)
  expect(await Promise.all(paths.map((path) => hashFile(path, { algorithm, concurrency: 3 })))).toEqual(expected)
  expect(paths.map((path) => hashFileSync(path, { algorithm, concurrency: 1 }))).toEqual(expected)
  const results = paths.map((path, index) => ({ path, hash: expected[index], size: sizes[index] }))
  expect(await collect(hashFiles(paths, { algorithm }))).toStrictEqual(results)
  expect([...hashFilesSync(paths, { algorithm })]).toStrictEqual(results)
})

test('many files come in input order, from any iterable', async () => {
  const t = tree(files(100, (index) => `${index}`))
  const numbers = Array.from({ length: 20_000 }, (_, index) => `${(index * 7) % 100}`)
  async function* paths() {
    yield* numbers.map(t.at)
  }
  const results = await collect(hashFiles(paths(), { algorithm: 'sha256', concurrency: 4 }))
  expect(results.map(({ hash }) => hash)).toEqual(numbers.map(sha256))
  expect(await collect(hashFiles([]))).toEqual([])
})

test('each path of a list is resolved and checked, wherever it stands', () => {
  const t = tree({ 'd/a': '' })
  const file = t.at('d/a')
  const spellings = ['d//a', 'd/./a', 'd/../d/a', 'd/a/', 'd/a/.'].map((name) => `${t.root}/${name}`)
  for (const other of [...spellings, relative('.', file), pathToFileURL(file), pathToFileURL(file).href]) {
    for (const paths of [
      [other, file],
      [file, other],
    ])
      expect([...hashFilesSync(paths)].map(({ path }) => path)).toEqual([file, file])
  }
  for (const wrong of ['', `${file}\0${file}`, `${file}\0`, 7, undefined])
    expect(() => hashFilesSync([file, wrong, file])).toThrow(TypeError)
})

test('a file that fails ends the loop in its turn, or goes to onError', async () => {
  const t = tree({ a: '', c: '' })
  const [paths, before, errors] = [['a', 'b', 'c'].map(t.at), [], []]
  await expect(collect(hashFiles(paths), before)).rejects.toMatchObject({
    name: 'HashError',
    code: 'ENOENT',
    path: t.at('b'),
  })
  expect(before).toMatchObject([{ path: t.at('a') }])
  expect(await collect(hashFiles(paths, { onError: (error) => errors.push(error.path) }))).toMatchObject([
    { path: t.at('a') },
    { path: t.at('c') },
  ])
  expect(errors).toEqual([t.at('b')])
})

test('a FIFO, a device or a directory is an error at once', async (context) => {
  needs(context, 'Unix')
  const t = tree()
  execFileSync('mkfifo', [t.at('pipe')])
  for (const path of [t.at('pipe'), '/dev/zero', t.root]) await expect(hashFile(path)).rejects.toBeInstanceOf(HashError)
})

test('a file is read to its end, whatever size it claims', async (context) => {
  needs(context, 'Linux')
  expect(await hashFile('/proc/version', { algorithm: 'sha256' })).toBe(sha256(fs.readFileSync('/proc/version')))
})

test.for([
  ['truncated', (path) => fs.truncateSync(path, 100)],
  ['rewritten', (path) => fs.writeFileSync(path, 'x', { flag: 'r+' })],
])('a file that is %s meanwhile is an error', async ([, change], context) => {
  needs(context, 'Unix')
  const path = huge(tree(), 2 ** 30)
  let changes = 0
  await expect(hashFile(path, { onProgress: () => changes++ || change(path) })).rejects.toMatchObject({
    name: 'HashError',
    code: 'ECHANGED',
  })
})

test.for(['blake3', 'sha256'])(
  '%s reports progress within one file, and stops there on an abort',
  async (algorithm, context) => {
    needs(context, 'Unix')
    const [path, controller, reports] = [huge(tree()), new AbortController(), []]
    const onProgress = (progress) => reports.push({ ...progress, at: performance.now() }) === 3 && controller.abort()
    const began = performance.now()
    await expect(hashFile(path, { algorithm, onProgress, signal: controller.signal })).rejects.toMatchObject({
      name: 'AbortError',
    })
    expect(reports[2]).toMatchObject({ stage: 'hash', filesDone: 0, filesTotal: 1, bytesTotal: 2 ** 36, path })
    expect(reports[2].bytesDone).toBeGreaterThan(reports[1].bytesDone)
    expect(reports[2].at - began).toBeGreaterThanOrEqual(200)
  },
)

test('the last report has the totals, and a callback that throws ends the call', async () => {
  const t = tree({ a: '12', b: '345' })
  const reports = []
  await collect(hashFiles(['a', 'b'].map(t.at), { onProgress: (progress) => reports.push(progress) }))
  expect(reports.at(-1)).toMatchObject({ filesDone: 2, filesTotal: 2, bytesDone: 5, bytesTotal: 5 })
  await expect(hashFile(t.at('a'), { onProgress: () => JSON.parse('{') })).rejects.toBeInstanceOf(SyntaxError)
})

test('on one CPU and one libuv thread, a walk and node:fs finish during a long hash', async (context) => {
  needs(context, 'taskset')
  const t = tree({ 'd/f': '' })
  const result = await inNode(
    async ({ wp, fs, root, path }) => {
      const controller = new AbortController()
      const long = wp.hashFile(path, { signal: controller.signal }).catch(({ name }) => name)
      const counts = [
        (await wp.walkCollect(root)).length,
        (await wp.walkCollect(root, { sort: true })).length,
        (await fs.promises.readdir(root)).length,
      ]
      controller.abort()
      return [...counts, await long]
    },
    { root: t.root, path: huge(t, 2 ** 40) },
    { via: ['taskset', '-c', '0'], env: { ...process.env, UV_THREADPOOL_SIZE: '1' } },
  )
  expect(result).toEqual([3, 3, 2, 'AbortError'])
})

test('thousands of calls at once need few descriptors', async (context) => {
  needs(context, 'Unix')
  const t = tree(files(600, (index) => `${index}`))
  const count = await inNode(
    async ({ wp, root }) => {
      const { signal } = new AbortController()
      const hashes = await Promise.all(
        Array.from({ length: 3000 }, (_, index) => wp.hashFile(`${root}/${index % 600}`, { signal })),
      )
      return [new Set(hashes).size, (await wp.findDuplicates(root)).length]
    },
    { root: t.root },
    { via: ['sh', '-c', 'ulimit -n 128; exec "$@"', 'sh'] },
  )
  expect(count).toEqual([600, 0])
})

test('timers run, and an abort is heard, amid a flood of errors', async () => {
  const [t, controller] = [tree(), new AbortController()]
  let errors = 0
  const onError = () => errors++ || setTimeout(() => controller.abort())
  const loop = hashFiles(Array(200_000).fill(t.at('missing')), { onError, signal: controller.signal })
  await expect(collect(loop)).rejects.toMatchObject({ name: 'AbortError' })
  expect(errors).toBeLessThan(100_000)
})

test('an abort does not wait for a source of paths that has none to give', async () => {
  const idle = { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) }
  for (const signal of [AbortSignal.abort(), AbortSignal.timeout(5)])
    await expect(collect(hashFiles(idle, { signal }))).rejects.toMatchObject({ name: 'AbortError' })
})
