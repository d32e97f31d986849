import { expect, test } from 'vitest'
import { cli, cliPath, needs, start } from './support/processes.js'
import { files, tree } from './support/tree.js'

test('watch prints readable lines, with control characters escaped', async (context) => {
  needs(context, 'Unix')
  const t = tree({ 'd/a': '' })
  const command = cli(['watch', '--initial', '--ignore', '*.log'], { cwd: t.root })
  await command.says('d/a')
  t.write('x.log')
  t.move('d/a', 'b\x1b[31m\n')
  await command.says('moved')
  command.child.kill('SIGINT')
  expect(await command.ended).toMatchObject({
    code: 130,
    stdout: 'created  d/\ncreated  d/a\nmoved    d/a -> b\\x1b[31m\\n\n',
    stderr: '',
  })
})

test("watch --json prints the API's shapes", async () => {
  const t = tree({ f: '' })
  const command = cli(['watch', t.root, '--json', '--initial'])
  await expect.poll(command.json).toEqual([{ kind: 'created', path: t.at('f'), root: t.root, isDirectory: false }])
})

test.for([
  [['watch', 'missing'], 1, 'ENOENT'],
  [['watch', '--nope'], 2, '--nope'],
  [['watch', '--debounce-ms', 'soon'], 2, '--debounce-ms'],
  [['watch', '--ignore', '{a'], 2, '{a'],
  [['watch', '--kinds', 'created,added'], 2, 'added'],
  [['watch', '--since', 'f'], 1, 'not a watchpoint snapshot'],
  [['wacth'], 2, 'watch'],
  [['snapshot', '.'], 2, 'file'],
])('%j is one line and exit code %i', async ([args, code, cause]) => {
  const result = await cli(args, { cwd: tree({ f: 'text' }).root }).ended
  expect(result).toMatchObject({ code, stdout: '', stderr: expect.stringMatching(/^watchpoint: .*\n$/) })
  expect(result.stderr).toContain(cause)
})

test('a closed pipe ends it quietly', async (context) => {
  needs(context, 'Unix')
  const t = tree(files(3000, (index) => `${'x'.repeat(100)}${index}`))
  const pipeline = start('bash', [
    '-o',
    'pipefail',
    '-c',
    '"$0" "$1" watch --initial "$2" | head -n 1',
    process.execPath,
    cliPath,
    t.root,
  ])
  expect(await pipeline.ended).toMatchObject({ code: 0, stderr: '' })
})

test('snapshot, diff and watch --since', async () => {
  const t = tree({ 'R/old': '', 'R/same': '' })
  const run = (...args) => cli(args, { cwd: t.root })
  expect(await run('snapshot', 'R', 'one', '--hash').ended).toMatchObject({ code: 0, stderr: '' })
  t.add({ 'R/new': '', 'R/same': '' }).remove('R/old')
  await run('snapshot', 'R', '-o', 'two', '--hash').ended
  for (const after of [['two'], ['R'], []]) {
    const { code, stdout } = await run('diff', 'one', ...after).ended
    expect([code, stdout.replaceAll('\\', '/')]).toEqual([0, 'deleted  R/old\ncreated  R/new\n'])
  }
  expect((await run('diff', 'one', 'two', '--exit-code').ended).code).toBe(1)
  await run('watch', 'R', '--since', 'one').says('old')
})
