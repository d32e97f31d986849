import { createHash } from 'node:crypto'
import { createReadStream, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { buildFloor, command, crate, debian, FLOOR, fingerprint, floor, ours, timed } from '../tools.js'
import * as trees from '../trees.js'

/** @param {string} root */
const filesIn = (root) =>
  readdirSync(root, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
/** @param {string} path */
const sha256 = (path) => createHash('sha256').update(readFileSync(path)).digest('hex')
/** @param {string[][]} groups */
const answer = (groups) => fingerprint(groups.filter((paths) => paths.length > 1).map((paths) => paths.sort().join()))

/** @param {string} root */
async function hashAll(root) {
  const [{ hashFiles }, paths, hashes] = [await ours(), filesIn(root), /** @type {string[]} */ ([])]
  globalThis.gc?.()
  const { ms, stall } = await timed(async () => {
    for await (const { hash } of hashFiles(paths, { algorithm: 'sha256' })) hashes.push(hash)
  })
  return { figures: { ms, stall }, answer: fingerprint(hashes) }
}

/** @param {(path: string) => string} hash */
async function repeated(hash) {
  const path = join(trees.ten(), 'file-0.txt')
  const { ms } = await timed(() => {
    for (let call = 0; call < 10_000; call++) hash(path)
  })
  return { figures: { ms }, answer: hash(path) }
}

/** @param {string} root */
async function duplicates(root) {
  const { findDuplicates } = await ours()
  const { ms, value } = await timed(() => findDuplicates(root))
  return { figures: { ms }, answer: answer(value.map(({ paths }) => paths)) }
}

/** @param {() => string} tree */
function duplicateFinders(tree) {
  /** Both print a line for each path, and an empty one after each group. @param {ReturnType<typeof command>} run */
  const result = ({ ms, output }) => ({
    figures: { ms },
    answer: answer(
      output
        .trim()
        .split('\n\n')
        .map((group) => group.split('\n')),
    ),
  })
  return {
    watchpoint: () => duplicates(tree()),
    fclones: async () => result(command(crate('fclones'), 'group', '--hidden', '--no-ignore', '-f', 'fdupes', tree())),
    jdupes: async () => result(command('jdupes', '-rq', tree())),
  }
}

const many = trees.withDuplicates(10_000)

/** @type {Record<string, import('../cases.js').Case>} */
export default {
  blake3: {
    figures: { ms: { label: 'BLAKE3 of 1 GiB', unit: 'ms', charted: true } },
    prepare: () => [trees.gibibyte(), crate('b3sum')],
    contestants: {
      async watchpoint() {
        const { hashFile } = await ours()
        const { ms, value } = await timed(() => hashFile(trees.gibibyte()))
        return { figures: { ms }, answer: value }
      },
      async b3sum() {
        const { ms, output } = command(crate('b3sum'), trees.gibibyte())
        return { figures: { ms }, answer: output.slice(0, 64) }
      },
      async 'node:crypto (SHA-256)'() {
        const hash = createHash('sha256')
        const { ms } = await timed(async () => {
          for await (const chunk of createReadStream(trees.gibibyte(), { highWaterMark: 1 << 20 })) hash.update(chunk)
        })
        return { figures: { ms } }
      },
    },
  },
  sha256: {
    figures: {
      ms: { label: 'SHA-256 of 100,000 small files', unit: 'ms', charted: true },
      stall: { label: 'SHA-256 of 100,000 small files, longest stall', unit: 'ms' },
    },
    prepare: () => [trees.hundredThousand(), buildFloor()],
    contestants: {
      watchpoint: () => hashAll(trees.hundredThousand()),
      async 'node:crypto'() {
        const paths = filesIn(trees.hundredThousand())
        const { ms, value } = await timed(() => paths.map(sha256))
        return { figures: { ms }, answer: fingerprint(value) }
      },
      [FLOOR]: async () => floor('read', trees.hundredThousand(), '1'),
    },
  },
  'sha256-one': {
    figures: { ms: { label: '`hashFileSync` of a small file, 10,000 times', unit: 'ms', charted: true } },
    prepare: () => [trees.ten(), buildFloor()],
    rounds: 11,
    contestants: {
      async watchpoint() {
        const { hashFileSync } = await ours()
        return repeated((path) => hashFileSync(path, { algorithm: 'sha256' }))
      },
      'node:crypto': () => repeated(sha256),
      [FLOOR]: async () => floor('read-one', join(trees.ten(), 'file-0.txt'), '10000'),
    },
  },
  'sha256-scale': {
    figures: { ms: { label: 'SHA-256 of small files, by number', unit: 'ms' } },
    prepare: () => [trees.hundredThousand(), trees.million()],
    rounds: 3,
    contestants: {
      '100,000 files': async () => ({ figures: { ms: (await hashAll(trees.hundredThousand())).figures.ms } }),
      'a million, empty': async () => ({ figures: { ms: (await hashAll(trees.million())).figures.ms } }),
    },
  },
  duplicates: {
    figures: { ms: { label: 'Duplicates in 10,000 files, 2.6 GB', unit: 'ms', charted: true } },
    prepare: () => [many(), crate('fclones'), debian('jdupes')],
    contestants: {
      ...duplicateFinders(many),
      async 'hashing everything (node:crypto)'() {
        const groups = new Map()
        const { ms } = await timed(() => {
          for (const [path, hash] of filesIn(many()).map((path) => [path, sha256(path)]))
            groups.set(hash, [...(groups.get(hash) ?? []), path])
        })
        return { figures: { ms }, answer: answer([...groups.values()]) }
      },
    },
  },
  'duplicates-real': {
    figures: { ms: { label: 'Duplicates in /usr/share', unit: 'ms' } },
    prepare: () => [crate('fclones'), debian('jdupes')],
    rounds: 5,
    contestants: duplicateFinders(() => join(trees.real(), 'share')),
  },
  'duplicates-scale': {
    figures: { ms: { label: 'Duplicates, by size', unit: 'ms' } },
    prepare: () => [many(), trees.withDuplicates(1000)()],
    contestants: {
      '1,000 files': async () => ({ figures: (await duplicates(trees.withDuplicates(1000)())).figures }),
      '10,000': async () => ({ figures: (await duplicates(many())).figures }),
    },
  },
}
