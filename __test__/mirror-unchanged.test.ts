// Mirroring and comparing where most files are alike on both sides, and the scan drops those at once.

import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { compare, mirror } from 'watchpoint'
import { needs } from './support/processes.js'
import { files, tree } from './support/tree.js'

async function mirrored(options = {}) {
  const t = tree(files(60, (index) => `from/${index % 3}/${index}.txt`))
  const again = () => mirror(t.at('from'), t.at('to'), { delete: true, ...options })
  await again()
  return { t, again }
}

test('each alike file counts as unchanged, and each kind of difference among them is found', async (context) => {
  needs(context, 'Unix')
  const { t, again } = await mirrored()
  expect(await again()).toMatchObject({ copied: [], deleted: [], unchanged: 63 })
  t.append('from/0/30.txt')
  fs.chmodSync(t.at('from/1/31.txt'), 0o600)
  fs.utimesSync(t.at('from/1/34.txt'), 5, 5)
  t.remove('from/2/32.txt')
  expect((await compare(t.at('from'), t.at('to'))).map(({ path }) => path)).toEqual([
    '0/30.txt',
    '1/34.txt',
    '2/32.txt',
  ])
  expect(await again()).toMatchObject({
    copied: ['0/30.txt', '1/31.txt', '1/34.txt'],
    deleted: ['2/32.txt'],
    unchanged: 59,
  })
})

test('alike files that have become hard links are linked at the destination too', async () => {
  const { t, again } = await mirrored()
  t.hardLink('from/0/30.txt', 'from/1/other')
  await again()
  expect(t.stat('to/1/other').ino).toBe(t.stat('to/0/30.txt').ino)
})

test('a directory that include leaves out still gets its new mode', async (context) => {
  needs(context, 'Unix')
  const { t, again } = await mirrored({ include: '*.txt' })
  for (const name of ['0', '1', '2']) fs.chmodSync(t.at(`from/${name}`), 0o700)
  await again()
  expect(['0', '1', '2'].map((name) => t.stat(`to/${name}`).mode & 0o777)).toEqual([0o700, 0o700, 0o700])
})
