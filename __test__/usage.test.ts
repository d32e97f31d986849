import { execFileSync } from 'node:child_process'
import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { diskUsage, diskUsageSync, type Usage } from 'watchpoint'
import { cli, cliPath, needs, start } from './support/processes.js'
import { tree } from './support/tree.js'

const sample = (): ReturnType<typeof tree> =>
  tree({
    top: 'x',
    'big/a': 'x'.repeat(90_000),
    'big/deep/er/b.log': 'x'.repeat(10_000),
    'small/c': 'abc',
    'void/': '',
  })

test('sums are nested to the depth, largest first', async () => {
  const t = sample()
  const brief = ({ path, bytes, files, directories, children }: Usage): unknown[] => [
    `${t.name(path)} ${bytes} ${files} ${directories}`,
    ...children.map(brief),
  ]
  expect(brief(await diskUsage(t.root))).toEqual([' 100004 4 6'])
  expect(brief(diskUsageSync(t.root, { depth: 2 }))).toEqual([
    ' 100004 4 6',
    ['big 100000 2 3', ['big/deep 10000 1 2']],
    ['small 3 1 1'],
    ['void 0 0 1'],
  ])
  expect(brief(await diskUsage(t.root, { depth: 1, include: '*.log' }))).toEqual([' 10000 1 1', ['big 10000 1 0']])
  expect(brief(await diskUsage(t.at('top'), { depth: 1 }))).toEqual(['top 1 1 0'])
  await expect(diskUsage(t.at('nothing'))).rejects.toMatchObject({ name: 'WalkError', code: 'ENOENT' })
})

test.for([false, true])("allocatedBytes is du's, with followSymlinks %s", async (followSymlinks, context) => {
  needs(context, 'Linux')
  const t = sample().add({ link: '-> big', 'small/link': '-> c' })
  t.hardLink('big/a', 'small/twin')
  fs.truncateSync(t.at('top'), 1 << 30)
  const du = execFileSync('du', [followSymlinks ? '-sLB1' : '-sB1', t.root], { encoding: 'utf8' })
  expect(await diskUsage(t.root, { followSymlinks })).toMatchObject({
    allocatedBytes: Number.parseInt(du, 10),
    bytes: 2 ** 30 + 100_003,
  })
})

test('du lists the largest directories, and goes on after a root that fails', async () => {
  const t = sample()
  const { code, stdout } = await cli(['du', 'nothing', '.', '--top', '1'], { cwd: t.root }).ended
  expect([code, stdout]).toEqual([1, expect.stringMatching(/B {2}\.\n.*B {2}big\n.*2 smaller directories.*\n4 files/)])
  expect(JSON.parse((await cli(['du', '--json', t.root]).ended).stdout)).toEqual(await diskUsage(t.root, { depth: 1 }))
})

test('du draws bars on a terminal', async (context) => {
  needs(context, 'Linux', 'script')
  const env = { ...process.env, NODE: process.execPath, CLI: cliPath }
  const { stdout } = await start('script', ['-qec', '"$NODE" "$CLI" du', '/dev/null'], { cwd: sample().root, env })
    .ended
  expect(stdout).toMatch(/█{24}.*\.\r\n.*█{15,23} .*big/)
})
