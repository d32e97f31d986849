// Runs one contestant of one case, or a process that assists it, and prints the result.
import { cases } from './cases.js'

const [name, who, ...args] = process.argv.slice(2)
const result = await { ...cases[name].contestants, ...cases[name].assistants }[who](...args)
process.stdout.write(JSON.stringify(result ?? null), () => process.exit())
