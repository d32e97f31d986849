// A lock whose files are taken away tells its holder, and `point lock` says what it is doing.

import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { Watchpoint } from 'watchpoint'
import { cli, inNode, needs } from './support/processes.js'
import { tree } from './support/tree.js'

type Tree = ReturnType<typeof tree>

test.for<[string, (t: Tree) => void]>([
  ['its base is deleted', (t) => t.remove('a/run')],
  ['its file is deleted', (t) => t.remove('a/run/x.watch.lock')],
  ['its file is replaced', (t) => t.move('other', 'a/run/x.watch.lock')],
  ['a directory above it is moved', (t) => t.move('a', 'b')],
])('the signal aborts when %s', async ([, lose], context) => {
  needs(context, 'Unix')
  const t = tree({ other: '' })
  await using lock = await new Watchpoint('x', t.at('a/run')).lock()
  const { signal } = lock
  expect(signal.aborted).toBe(false)
  lose(t)
  await expect.poll(() => signal.reason).toMatchObject({ name: 'WatchpointError', code: 'ERR_LOCK_LOST' })
})

test("a loss is known on first asking, and releasing leaves the next holder's lock alone", async (context) => {
  needs(context, 'Unix')
  const t = tree()
  const point = new Watchpoint('x', t.at('run'))
  const first = await point.lock()
  t.remove('run')
  await using second = await point.lock()
  expect([first.signal.aborted, second.signal.aborted]).toEqual([true, false])
  await first.release()
  expect([point.exists(), point.tryLock()]).toEqual([true, null])
})

test('neither removing the directory nor releasing is a loss', async () => {
  const t = tree()
  const point = new Watchpoint('x', t.root)
  const lock = await point.lock()
  const { signal, release } = lock
  point.remove()
  await release()
  t.remove('x.watch.lock')
  await release()
  expect([signal.aborted, lock.signal]).toEqual([false, signal])
})

test('watching for a loss does not keep the process alive', async () => {
  const hold = async ({ wp, root }) => (await new wp.Watchpoint('x', root).lock()).signal.aborted
  expect(await inNode(hold, { root: tree().root })).toBe(false)
})

test('point lock says when it has to wait, and only then', async () => {
  const t = tree()
  const run = () => cli(['point', 'lock', '-C', t.root, 'x', '--', process.execPath, '-e', ''])
  const lock = await new Watchpoint('x', t.root).lock()
  const waiter = run()
  await expect.poll(() => waiter.seen.stderr).toContain('waiting for the lock')
  await lock.release()
  expect((await waiter.ended).code).toBe(0)
  expect(await run().ended).toMatchObject({ code: 0, stderr: '' })
})

test('point lock ends all of its command when the lock is lost, and exits with 1', async (context) => {
  needs(context, 'Unix')
  const t = tree()
  const script = `sh -c 'trap "" TERM; echo running; exec sleep 600'; touch after`
  const command = cli(['point', 'lock', '-C', 'run', 'x', '--', 'sh', '-c', script], { cwd: t.root })
  await command.says('running')
  fs.rmSync(t.at('run'), { recursive: true })
  // Its output closes only once the innermost process has ended too.
  expect(await command.ended).toMatchObject({ code: 1, stderr: expect.stringContaining('ERR_LOCK_LOST') })
  expect(t.exists('after')).toBe(false)
})
