// The source that other systems get, when the OS's watches run out and are free again later.

import { expect, test } from 'vitest'
import { inNode, needs } from './support/processes.js'
import { tree } from './support/tree.js'

const env = { ...process.env, WATCHPOINT_SOURCE: 'notify' }
const via = ['unshare', '-Ur', 'sh', '-c', 'echo 20 >/proc/sys/user/max_inotify_watches; exec "$@"', 'sh']

test.for(['at the start', 'later'])('it returns to native events after a limit reached %s', async (when, context) => {
  needs(context, 'user namespaces')
  const t = tree({ 'A/sub/': '', 'B/': '' })
  const steps = async ({ wp, fs, until, root, when }) => {
    const [errors, paths] = [[], []]
    const grow = () => {
      for (let index = 0; index < 40; index++) fs.mkdirSync(`${root}/B/${index}`)
    }
    if (when === 'at the start') grow()
    const onError = ({ code }) => errors.push(code)
    const watcher = wp.watch([`${root}/A`, `${root}/B`], { pollIntervalMs: 20, onError })
    await watcher.ready
    const loop = (async () => {
      for await (const { path } of watcher) paths.push(path)
    })()
    const writeAndWait = (path) => fs.writeFileSync(path, '') ?? until(() => paths.includes(path))
    if (when === 'later') grow()
    await until(() => watcher.stats().polledDirectories === 43)
    await writeAndWait(`${root}/B/39/polled`)
    fs.writeFileSync('/proc/sys/user/max_inotify_watches', '1000')
    await until(() => watcher.stats().polledDirectories === 0)
    for (const directory of ['A/sub', 'B/39']) await writeAndWait(`${root}/${directory}/native`)
    await watcher.close()
    await loop
    return errors
  }
  expect(await inNode(steps, { root: t.root, when }, { env, via })).toEqual(['ENOSPC'])
})
