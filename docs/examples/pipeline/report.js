// Stage 3 uses the result, and leaves things ready for another run.
import { readFileSync } from 'node:fs'
import { points } from './points.js'

await points.waitFor('sorted', { timeoutMs: 60_000 })
console.log(readFileSync('sorted.txt', 'utf8').trim().split('\n').join(', '))
points.remove('sorted')
