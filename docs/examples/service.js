// Usage: node service.js
//
// On SIGINT or SIGTERM it finishes the job in hand, notes what is still to do, and lets the process end by itself.
import { existsSync } from 'node:fs'
import { setTimeout } from 'node:timers/promises'
import { displayPath, Snapshot, watch } from 'watchpoint'

const stopping = new AbortController()
// With `once`, a second Ctrl-C ends the process at once.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => stopping.abort())

const watcher = watch('jobs', {
  kinds: ['created'],
  ignoreDirectories: true,
  initial: true,
  since: existsSync('jobs.snapshot') ? await Snapshot.load('jobs.snapshot') : undefined,
  signal: stopping.signal,
})

// The signal ends the loop between two events, and throws nothing.
for await (const { path } of watcher) {
  console.log('started', displayPath(path))
  await setTimeout(500) // This stands for the work.
  console.log('finished', displayPath(path))
}

await (await watcher.snapshot()).save('jobs.snapshot')
console.log('stopped')
