// Usage: node worker.js
//
// Takes the next number from a file. Start as many as you like: no two get the same one.
import { existsSync } from 'node:fs'
import { readFile, rename, writeFile } from 'node:fs/promises'
import { Watchpoint } from 'watchpoint'

const lock = await new Watchpoint('counter', 'run').lock({ timeoutMs: 60_000 })
try {
  const number = existsSync('counter.txt') ? Number(await readFile('counter.txt', 'utf8')) + 1 : 1
  // The signal aborts if someone deletes the lock's files, since another worker could then get in.
  await writeFile('counter.new', `${number}`, { signal: lock.signal })
  await rename('counter.new', 'counter.txt')
  console.log(`got number ${number}`)
} finally {
  await lock.release()
}
