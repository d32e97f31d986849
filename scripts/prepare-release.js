// Usage: prepare-release.js VERSION REPOSITORY_URL
// Readies the manifests for publishing, once each folder under npm/ has its binary. The optional dependencies are not
// committed, because `npm ci` fails on a version that is not published yet.
import { copyFileSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

const [version, url] = process.argv.slice(2)

/** @param {string} folder @param {object} more @returns {string} the package's name */
function amend(folder, more) {
  const file = join(folder, 'package.json')
  const manifest = JSON.parse(readFileSync(file, 'utf8'))
  if (manifest.version !== version) throw new Error(`${file} has version ${manifest.version}, not ${version}`)
  // Trusted publishing requires the repository that the workflow runs in.
  writeFileSync(
    file,
    `${JSON.stringify({ ...manifest, repository: { type: 'git', url: `git+${url}.git` }, ...more }, null, 2)}\n`,
  )
  return manifest.name
}

const names = readdirSync('npm').map((platform) => {
  const folder = join('npm', platform)
  if (!existsSync(join(folder, 'watchpoint.node'))) throw new Error(`${folder} has no binary`)
  copyFileSync('LICENSE', join(folder, 'LICENSE'))
  return amend(folder, {})
})
rmSync('dist/watchpoint.node', { force: true })
amend('.', { optionalDependencies: Object.fromEntries(names.map((name) => [name, version])), scripts: undefined })
