// Usage: node ingest.js DROP_FOLDER CHECKPOINT_FILE
//
// Handles each finished CSV in a drop folder, and after a restart goes on where it stopped. A kill between handling a
// file and saving the checkpoint repeats that one file, so handling should be safe to repeat.
import { readFile } from 'node:fs/promises'
import { displayPath, pathToBuffer, Snapshot, watch } from 'watchpoint'

const [folder = 'drop', checkpoint = 'ingest.snapshot'] = process.argv.slice(2)

/** @param {string} path */
async function handle(path) {
  const lines = (await readFile(pathToBuffer(path), 'utf8')).split('\n').filter((line) => line.trim())
  console.log(`${displayPath(path)}: ${Math.max(0, lines.length - 1)} rows`)
}

const since = await Snapshot.load(checkpoint).catch((error) => {
  if (error.code !== 'ENOENT') throw error
  return undefined
})
const watcher = watch(folder, {
  include: '*.csv',
  caseSensitive: false,
  ignoreDirectories: true,
  // Without `moved`, a file that is renamed before its turn comes as `created` under its new name.
  kinds: ['created', 'modified'],
  awaitWriteFinish: true,
  // The first run takes all that is there; a later one, what changed while it was down.
  initial: true,
  since,
})
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => watcher.close())

for await (const { path } of watcher) {
  await handle(path).catch((error) => {
    if (error.code !== 'ENOENT') throw error
  })
  // The snapshot has the events handed out so far, and none that are still waiting.
  await (await watcher.snapshot()).save(checkpoint)
}
