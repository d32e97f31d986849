// Builds `watchpoint/chokidar` and `watchpoint/parcel` into dist/.
//
// Each is real CommonJS, since test runners and Yarn's loader can't `require` an ES module, and TypeScript's node16
// setting refuses to. A few lines re-export that for `import`, so both ways give the same classes and subscriptions.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { project } from './run.js'

const EXPORTS = {
  chokidar: ['FSWatcher', 'watch'],
  parcel: ['getEventsSince', 'subscribe', 'unsubscribe', 'writeSnapshot'],
}

/** @param {string} dist */
export async function bundleDropIns(dist) {
  const { build } = await import('rolldown')
  await build({
    cwd: project,
    input: Object.fromEntries(Object.keys(EXPORTS).map((name) => [name, `src/compat/${name}/index.ts`])),
    platform: 'node',
    output: {
      dir: dist,
      format: 'cjs',
      exports: 'named',
      strict: true,
      entryFileNames: '[name].cjs',
      chunkFileNames: 'drop-ins-[hash].cjs',
      minifyInternalExports: false,
      comments: false,
    },
  })
  for (const [name, names] of Object.entries(EXPORTS)) {
    const lines = [
      `import dropIn from './${name}.cjs'`,
      `export const { ${names.join(', ')} } = dropIn`,
      'export default dropIn.default',
    ]
    writeFileSync(join(dist, `${name}.js`), `${lines.join('\n')}\n`)
  }
}

/**
 * Marks the declarations that tsc has written for src/compat as CommonJS, and adds those for `import`. So the ones that
 * the drop-ins export must not refer to any outside that folder.
 * @param {string} dist
 */
export function finishDropInTypes(dist) {
  const folder = join(dist, 'types/src/compat')
  writeFileSync(join(folder, 'package.json'), '{ "type": "commonjs" }\n')
  for (const name of Object.keys(EXPORTS)) {
    const lines = [`import * as dropIn from './index.js'`, `export * from './index.js'`, 'export default dropIn']
    writeFileSync(join(folder, name, 'index.d.mts'), `${lines.join('\n')}\n`)
  }
}
