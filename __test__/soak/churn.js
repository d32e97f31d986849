// Changes a tree at random until it is told to pause. There are few names, so the tree's size levels off.
import { once } from 'node:events'
import * as fs from 'node:fs'
import { dirname, join } from 'node:path'

const root = process.argv[2]
const below = (count) => Math.floor(Math.random() * count)
const pick = () => join(root, ...Array.from({ length: 2 + below(3) }, () => `${below(6)}`))

function write(path) {
  fs.mkdirSync(dirname(path), { recursive: true })
  fs.writeFileSync(path, Buffer.alloc(below(3) * 5000, below(256)))
}

const steps = [
  write,
  write,
  write,
  write,
  (path) => fs.appendFileSync(path, 'x'),
  (path) => fs.renameSync(path, pick()),
  (path) => fs.renameSync(path, pick()),
  (path) => fs.rmSync(path, { recursive: true }),
]

for (;;) {
  const [seconds] = await once(process, 'message')
  let count = 0
  for (const end = Date.now() + seconds * 1000; Date.now() < end; ) {
    try {
      steps[below(steps.length)](pick())
      count++
    } catch {
      // Most random paths don't fit the operation.
    }
  }
  process.send(count)
}
