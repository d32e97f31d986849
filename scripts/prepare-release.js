// Usage: prepare-release.js VERSION REPOSITORY_URL
// Readies the manifests for publishing, once each platform's folder under npm/ has its watchpoint.node. The optional
// dependencies are not committed, because `npm ci` fails on a version that is not published yet.
import { copyFileSync, existsSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { NapiCli, readNapiConfig } from '@napi-rs/cli'

const [version, url] = process.argv.slice(2)

const manifest = JSON.parse(readFileSync('package.json', 'utf8'))
if (manifest.version !== version) throw new Error(`package.json has version ${manifest.version}, not ${version}`)
const { packageName, targets } = await readNapiConfig('package.json')
const platforms = targets.map((target) => target.platformArchABI)

for (const platform of platforms) {
  const folder = join('npm', platform)
  if (!existsSync(join(folder, 'watchpoint.node'))) throw new Error(`${folder} has no binary`)
  renameSync(join(folder, 'watchpoint.node'), join(folder, `watchpoint.${platform}.node`))
  copyFileSync('LICENSE', join(folder, 'LICENSE'))
}
rmSync('dist/watchpoint.node', { force: true })

const released = {
  ...manifest,
  // Trusted publishing requires the repository that the workflow runs in. The platforms' manifests inherit it.
  repository: { type: 'git', url: `git+${url}.git` },
  optionalDependencies: Object.fromEntries(platforms.map((platform) => [`${packageName}-${platform}`, version])),
  scripts: undefined,
}
writeFileSync('package.json', `${JSON.stringify(released, null, 2)}\n`)
await new NapiCli().createNpmDirs({})

// It reads the manifest that was just written.
const { dropInFolders } = await import('./version-drop-ins.js')
for (const folder of dropInFolders) copyFileSync('LICENSE', join(folder, 'LICENSE'))
