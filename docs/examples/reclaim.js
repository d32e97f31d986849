// Usage: node reclaim.js FOLDER [--yes]
//
// Replaces each copy of a file with a hard link to the oldest. Without --yes it only says what it would do.
import { dedupe, displayPath, findDuplicates } from 'watchpoint'

const [folder = 'photos', flag] = process.argv.slice(2)
const dryRun = flag !== '--yes'

const groups = await findDuplicates(folder, { minSize: 4096 })
const { changed, skipped, freedBytes } = await dedupe(groups, { action: 'hardlink', keep: 'oldest', dryRun })

for (const { path, kept } of changed) console.log(`${displayPath(path)} is a copy of ${displayPath(kept)}`)
for (const { path, reason } of skipped) console.error(`skipped ${displayPath(path)}: ${reason}`)
console.log(dryRun ? 'would free' : 'freed', freedBytes, 'bytes')
