// Usage: version-drop-ins.js
// Gives the packages that pass the drop-ins on the version of package.json, as their own and as that of their
// dependency, and its repository if it has one. `npm version` and prepare-release.js run it, from the project's folder.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

export const dropInFolders = ['npm/chokidar', 'npm/parcel-watcher']

const { version, repository } = JSON.parse(readFileSync('package.json', 'utf8'))
for (const folder of dropInFolders) {
  const file = join(folder, 'package.json')
  const manifest = {
    ...JSON.parse(readFileSync(file, 'utf8')),
    version,
    repository,
    dependencies: { watchpoint: version },
  }
  writeFileSync(file, `${JSON.stringify(manifest, null, 2)}\n`)
}
