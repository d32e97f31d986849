// Raw watchers whose files and directories are replaced or moved before the watcher can react. Each runs in a process
// of its own, which is stopped meanwhile.

import * as fs from 'node:fs'
import { beforeEach, expect, test } from 'vitest'
import { needs, node } from './support/processes.js'
import { tree } from './support/tree.js'

beforeEach((context) => needs(context, 'Linux'))

const printEvents = async ({ wp, roots, options }) => {
  const watcher = wp.watchRaw(roots, options)
  await watcher.ready
  console.error('ready')
  for await (const event of watcher) console.log(JSON.stringify(event))
}

async function watchElsewhere(t, roots, options) {
  t.mkdir('signals')
  const watcher = node(printEvents, { roots: [...roots, 'signals'].map(t.at), options })
  await watcher.says('ready')
  const tasks = `/proc/${watcher.child.pid}/task`
  const isStopped = (task) => fs.readFileSync(`${tasks}/${task}/stat`, 'utf8').includes(') T ')
  let [signalCount, takenCount] = [0, 0]
  return {
    async whileStopped(change) {
      watcher.child.kill('SIGSTOP')
      await expect.poll(() => fs.readdirSync(tasks).every(isStopped)).toBe(true)
      change()
      watcher.child.kill('SIGCONT')
    },
    overflows: () => watcher.says('"overflow"'),
    /** The events since the last call. Events keep their order, so those of a new file show that all have come. */
    async news() {
      const signal = `signals/${signalCount++}.end`
      t.write(signal)
      await watcher.says(signal)
      const events = watcher.json().slice(takenCount)
      takenCount += events.length
      return events.map(({ type, path }) => `${type} ${t.name(path)}`).filter((line) => !line.includes('signals'))
    },
  }
}

/** Fills the kernel's queue. It takes two files, since the kernel merges an event with an equal one before it. */
function flood(t) {
  const capacity = Number(fs.readFileSync('/proc/sys/fs/inotify/max_queued_events', 'utf8'))
  for (let count = 0; count <= capacity; count++) fs.closeSync(fs.openSync(t.at(`signals/${count % 2}`), 'w'))
}

test.for([
  ['renames', 'f', true],
  ['deletes', 'f', false],
  ['renames', 'link', true],
])('a save that %s and then creates is reported once for the root %s', async ([how, root, recursive]) => {
  const t = tree({ 'd/f': '', 'd/link': '-> f' })
  const w = await watchElsewhere(t, [`d/${root}`], { types: ['modify', 'closeWrite'], recursive })
  const oneWrite = [`modify d/${root}`, `closeWrite d/${root}`]
  const save = () => {
    if (how === 'renames') t.move('d/f', 'd/f~')
    else t.remove('d/f')
    t.append('d/f')
  }
  await w.whileStopped(() => {
    save()
    t.write('d/sibling')
    save()
  })
  expect(await w.news()).toEqual([...oneWrite, ...oneWrite])
  t.hardLink('d/f', 'other')
  for (const name of ['other', 'd/f', 'other']) {
    t.append(name)
    expect(await w.news()).toEqual(oneWrite)
  }
})

test('saves that race with the watcher are each reported once', async () => {
  const t = tree({ f: '' })
  const w = await watchElsewhere(t, ['f'], { types: 'closeWrite' })
  for (let round = 0; round < 10; round++) {
    t.move('f', 'f~')
    t.append('f')
    expect(await w.news()).toEqual(['closeWrite f'])
  }
})

test('a link that is repointed no longer reports its old target', async () => {
  const t = tree({ 'x/a': '', 'y/b': '', link: '-> x/a' })
  const w = await watchElsewhere(t, ['link'], { types: ['movedTo', 'closeWrite'] })
  t.link('link', 'y/b')
  expect(await w.news()).toEqual(['movedTo link'])
  t.write('x/new')
  t.move('x/new', 'x/a')
  t.append('x/a')
  t.append('y/b')
  expect(await w.news()).toEqual(['closeWrite link'])
})

test('a chain of links is followed to a target that does not exist yet', async () => {
  const t = tree({ 'x/a': '', 'y/': '', 'm/middle': '-> ../x/a', link: '-> m/middle' })
  const w = await watchElsewhere(t, ['link'], { types: ['movedTo', 'closeWrite'] })
  t.link('m/middle', '../y/b')
  expect(await w.news()).toEqual(['movedTo link'])
  await w.whileStopped(() => t.add({ 'x/a': '', 'y/b': '' }))
  expect(await w.news()).toEqual(['closeWrite link'])
})

test('what was moved during an overflow is not reported under its old path', async () => {
  const t = tree({ 'R/leaves/deep/': '', 'R/replaced/': '', 'R/old/': '', 'S/': '', 'd/f': '' })
  const w = await watchElsewhere(t, ['R', 'S', 'd/f'], { types: 'closeWrite' })
  await w.whileStopped(() => {
    flood(t)
    for (const name of ['R/leaves', 'R/replaced', 'S', 'd']) t.move(name, `out-${name.replace('R/', '')}`)
    t.move('R/old', 'R/new')
    t.add({ 'R/replaced/': '', 'S/': '', 'd/f': '' })
  })
  await w.overflows()
  await w.news()
  t.remove('out-d/f')
  t.add({ 'out-leaves/1': '', 'out-leaves/deep/2': '', 'out-replaced/3': '', 'out-S/4': '', 'out-d/f': '' })
  const inside = ['R/replaced/5', 'R/new/6', 'S/7', 'd/f']
  for (const name of inside) t.write(name)
  expect(await w.news()).toEqual(inside.map((name) => `closeWrite ${name}`))
})

test('a tree that is too large to search after an overflow still loses the directories that left', async () => {
  const t = tree()
  for (let index = 0; index < 1000; index++) t.mkdir(`R/${index}`)
  const w = await watchElsewhere(t, ['R'], { types: ['closeWrite', 'access'] })
  await w.whileStopped(() => {
    flood(t)
    t.move('R/0', 'out')
  })
  await w.overflows()
  await w.news()
  t.add({ 'out/f': '', 'R/1/f': '' })
  expect(await w.news()).toEqual(['closeWrite R/1/f'])
})
