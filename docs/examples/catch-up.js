// Usage: node catch-up.js FOLDER CHECKPOINT_FILE
//
// Prints what changed while it was not running, and then what changes while it is.
import { existsSync } from 'node:fs'
import { displayPath, Snapshot, watch } from 'watchpoint'

const [folder = 'data', checkpoint = 'data.snapshot'] = process.argv.slice(2)

const since = existsSync(checkpoint) ? await Snapshot.load(checkpoint) : undefined
const watcher = watch(folder, { since })

/** @param {import('watchpoint').WatchEvent[]} events */
async function handle(events) {
  for (const { kind, path } of events) console.log(kind, displayPath(path))
  await (await watcher.snapshot()).save(checkpoint)
}

await handle(await watcher.drain())
console.log('up to date')
for await (const batch of watcher.batches()) await handle(batch)
