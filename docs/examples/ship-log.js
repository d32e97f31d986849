// Usage: node ship-log.js LOG_FILE POSITION_FILE
//
// Sends each line of a log on, through rotation, truncation and its own restarts.
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { appendFile } from 'node:fs/promises'
import { tail } from 'watchpoint'

const [log = 'app.log', positionFile = 'ship.position'] = process.argv.slice(2)

/** Stands for a request to your log service. @param {string} line */
async function send(line) {
  await appendFile('shipped.txt', `${line}\n`)
}

const lines = tail(log, {
  from: existsSync(positionFile) ? readFileSync(positionFile, 'utf8') : 'start',
  allowMissing: true,
  onError: (error) => console.error(error.message),
})
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => lines.close())

for await (const line of lines) {
  await send(line)
  // The rename replaces the position in one step, so a kill never leaves half of one.
  writeFileSync(`${positionFile}.new`, lines.position)
  renameSync(`${positionFile}.new`, positionFile)
}
