// Stage 1 produces the data, and only then says so.
import { writeFileSync } from 'node:fs'
import { points } from './points.js'

writeFileSync('words.txt', 'pear\napple\nfig\napple\n')
points.create('fetched')
