// `tail` when its log is rotated more than once between two looks. The process that follows it is stopped meanwhile.

import * as fs from 'node:fs'
import { gzipSync } from 'node:zlib'
import { beforeEach, describe, expect, test } from 'vitest'
import { tail } from 'watchpoint'
import { needs, node } from './support/processes.js'
import { isOpen, tailOf } from './support/tailing.js'
import { tree } from './support/tree.js'

beforeEach((context) => needs(context, 'Linux'))

/** A process that prints each line of `app.log`, and the code of each error. */
async function follower(t) {
  const follow = async ({ wp, file }) => {
    const log = wp.tail(file, { allowMissing: true, onError: ({ code }) => console.log(code) })
    await log.ready
    console.error('ready')
    for await (const line of log) console.log(line)
  }
  const { child, seen, says } = node(follow, { file: t.at('app.log') })
  await says('ready')
  const states = () =>
    fs.readdirSync(`/proc/${child.pid}/task`).map((id) => fs.readFileSync(`/proc/${child.pid}/task/${id}/stat`, 'utf8'))
  return {
    has: (...lines) => expect.poll(() => seen.stdout.split('\n').slice(0, -1)).toEqual(lines),
    async whilePaused(work) {
      child.kill('SIGSTOP')
      await expect.poll(() => states().every((state) => state.includes(') T '))).toBe(true)
      work()
      child.kill('SIGCONT')
    },
  }
}

const WAYS = {
  rename(t, to) {
    t.move('app.log', to)
    t.write('app.log', '')
  },
  'copy-and-truncate'(t, to) {
    fs.copyFileSync(t.at('app.log'), t.at(to))
    fs.truncateSync(t.at('app.log'))
  },
}

/** Each makes room for rotation number `count`, and gives its name. */
const NAMINGS = {
  'rising numbers': (_, count) => `app.log.${count + 7}`,
  dates: (_, count) => `app.2024-01-${count + 10}.log`,
  'shifted numbers'(t) {
    for (let at = 20; at > 0; at--) if (t.exists(`app.log.${at}`)) t.move(`app.log.${at}`, `app.log.${at + 1}`)
    return 'app.log.1'
  },
}

function compress(t, name) {
  t.write(`${name}.gz`, gzipSync(t.read(name)))
  t.remove(name)
}

describe.for(Object.keys(WAYS))('by %s', (way) => {
  const rotate = WAYS[way]

  test.for(Object.keys(NAMINGS))('with %s, each line comes once and in order', async (naming) => {
    const t = tree({ 'app.log.2': 'ancient\n', 'app.log': '' })
    const { has, whilePaused } = await follower(t)
    const lines = ['first']
    t.append('app.log', 'first\n')
    await has(...lines)
    for (const counts of [
      [0, 1, 2, 3, 4],
      [5, 6],
    ]) {
      await whilePaused(() => {
        for (const count of counts) {
          rotate(t, NAMINGS[naming](t, count))
          t.append('app.log', `after ${count}\n`)
          lines.push(`after ${count}`)
        }
        t.write('app-2.log', 'of another program\n')
      })
      await has(...lines)
    }
  })

  test.for(['empty', 'missing'])('a log that was %s when it was last seen loses nothing', async (state) => {
    const t = tree(state === 'empty' ? { 'app.log': '' } : {})
    const { has, whilePaused } = await follower(t)
    await whilePaused(() => {
      t.append('app.log', 'one\n')
      rotate(t, 'app.log.1')
    })
    t.append('app.log', 'two\n')
    await has('one', 'two')
  })

  test('a missed file that is compressed already is reported, and the archive of a file that was read is not', async () => {
    const t = tree({ 'app.log': '' })
    const { has, whilePaused } = await follower(t)
    const rotateAndWrite = (name, line) => {
      rotate(t, name)
      compress(t, name)
      t.append('app.log', `${line}\n`)
    }
    t.append('app.log', 'one\n')
    await has('one')
    await whilePaused(() => rotateAndWrite('app.log.1', 'two'))
    await has('one', 'two')
    await whilePaused(() => {
      rotateAndWrite('app.log.2', 'lost')
      rotateAndWrite('app.log.3', 'three')
    })
    await has('one', 'two', 'ERR_LINES_MISSING', 'three')
  })

  test('a backup of the log is not taken for a missed file', async () => {
    const t = tree({ 'app.log': '' })
    const { has, whilePaused } = await follower(t)
    t.append('app.log', 'one\n')
    await has('one')
    await whilePaused(() => {
      fs.copyFileSync(t.at('app.log'), t.at('app.log.20240101'))
      rotate(t, 'app.log.1')
      t.append('app.log', 'two\n')
      fs.copyFileSync(t.at('app.log'), t.at('app.log.20240102'))
    })
    t.append('app.log', 'three\n')
    await has('one', 'two', 'three')
  })

  test('a running tail keeps up with rotations that come without a pause', async () => {
    const t = tree({ log: '' })
    const { has, errors } = await tailOf(t)
    const lines = Array.from({ length: 200 }, (_, count) => `line ${count}`)
    t.append('log', 'first\n')
    await has('first')
    for (const [count, line] of lines.entries()) {
      t.append('log', `${line}\n`)
      if (way === 'rename') t.move('log', `log.${count}`)
      else fs.copyFileSync(t.at('log'), t.at(`log.${count}`))
      t.write('log', '')
    }
    t.append('log', 'last\n')
    await has('first', ...lines, 'last')
    expect(errors).toEqual([])
  })
})

test('a copy that lacks the last lines that were read is not read again', async () => {
  const t = tree({ 'app.log': '' })
  const { has, whilePaused } = await follower(t)
  t.append('app.log', 'one\ntwo\n')
  await has('one', 'two')
  await whilePaused(() => {
    t.write('app.log.1', 'one\n')
    t.write('app.log', 'three\n')
  })
  await has('one', 'two', 'three')
})

test('a rotated file that is copied and deleted after the rotation is not read again', async () => {
  const t = tree({ log: '' })
  const { has, errors } = await tailOf(t)
  t.append('log', 'one\n')
  await has('one')
  t.move('log', 'log.tmp')
  t.write('log', '')
  await expect.poll(() => isOpen(t.at('log'))).toBe(true)
  fs.copyFileSync(t.at('log.tmp'), t.at('log.1'))
  t.remove('log.tmp')
  await expect.poll(() => isOpen(`${t.at('log.tmp')} (deleted)`)).toBe(false)
  t.append('log', 'two\n')
  await has('one', 'two')
  expect(errors).toEqual([])
})

test('the log of a worker whose number has one more digit is not read', async () => {
  const t = tree({ worker1: '' })
  const log = tail(t.at('worker1'))
  await log.ready
  t.add({ worker10: 'other\n', 'worker10.1': 'other\n', worker1: 'own\n' })
  expect(await log[Symbol.asyncIterator]().next()).toMatchObject({ value: 'own' })
  await log.close()
})

test("when a link moves on, another process's log that is named like its targets is not read", async () => {
  const t = tree({ 'app-100.log': '', 'app.log': '-> app-100.log' })
  const { has, whilePaused } = await follower(t)
  t.append('app.log', 'one\n')
  await has('one')
  await whilePaused(() => t.add({ 'app-300.log': 'other\n', 'app-101.log': 'two\n', 'app.log': '-> app-101.log' }))
  await has('one', 'two')
})

test("old rotations are not read when a link's target is deleted and made again", async () => {
  const t = tree({ 'real/log.1': 'old\n', 'real/log': '', log: '-> real/log' })
  const { has } = await tailOf(t)
  t.append('log', 'one\n')
  await has('one')
  t.remove('real/log')
  await expect.poll(() => isOpen(`${t.at('real/log')} (deleted)`)).toBe(false)
  t.write('real/log', 'two\n')
  await has('one', 'two')
})

test('when a link moves to another directory, the rotations there are not read', async () => {
  const t = tree({ 'a/app.log': '', 'app.log': '-> a/app.log' })
  const { has, whilePaused } = await follower(t)
  t.append('app.log', 'one\n')
  await has('one')
  await whilePaused(() => t.add({ 'b/app.log.1': 'other\n', 'b/app.log': 'two\n', 'app.log': '-> b/app.log' }))
  await has('one', 'two')
})
