// Links in a mirror's source never cost the destination a file.

import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { mirror, watchMirror } from 'watchpoint'
import { needs } from './support/processes.js'
import { tree } from './support/tree.js'

const linkedDisk = {
  'disk/file': 'one',
  'disk/directory/file': 'two',
  'S/file': '-> ../disk/file',
  'S/directory': '-> ../disk/directory',
}
const backup = (t) => ['D/file', 'D/directory/file'].map((path) => fs.readFileSync(t.at(path), 'utf8'))

test('a followed link whose target has gone fails, and leaves its copy', async (context) => {
  needs(context, 'Unix')
  const [t, codes] = [tree(linkedDisk), []]
  const options = { followSymlinks: true, delete: true, onError: ({ code }) => codes.push(code) }
  await mirror(t.at('S'), t.at('D'), options)
  t.move('disk', 'unmounted')
  await mirror(t.at('S'), t.at('D'), options)
  expect([codes, backup(t)]).toEqual([
    ['ENOENT', 'ENOENT'],
    ['one', 'two'],
  ])
})

test('a live mirror leaves that copy too', async (context) => {
  needs(context, 'Unix')
  const [t, codes] = [tree(linkedDisk), new Set()]
  const live = watchMirror(t.at('S'), t.at('D'), {
    followSymlinks: true,
    delete: true,
    onError: ({ code }) => codes.add(code),
  })
  await live.drain()
  t.move('disk', 'unmounted')
  await live.drain()
  await live.close()
  expect([[...codes], backup(t)]).toEqual([['ENOENT'], ['one', 'two']])
})

test('a link does not replace its own target when a filter hides that', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'D/big': 'x'.repeat(1000), 'S/big': '-> ../D/big' })
  const { failed } = await mirror(t.at('S'), t.at('D'), { ignore: (_, stat) => stat.size > 100, onError() {} })
  expect([failed.length, fs.readFileSync(t.at('D/big'), 'utf8').length]).toEqual([1, 1000])
})
