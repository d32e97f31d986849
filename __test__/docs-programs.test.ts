// The program with which a page opens prints what the page says that it does.

import * as fs from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { library, project, start } from './support/processes.js'
import { tree } from './support/tree.js'

test.for(['copying', 'disk-usage', 'duplicates', 'hashing', 'mirroring', 'tail', 'watchpoints'])(
  'docs/%s.md',
  async (page) => {
    const text = fs.readFileSync(join(project, `docs/${page}.md`), 'utf8')
    const [, program = '', output] = /^```js\n(.*?)^```\s+```text\n(.*?)^```/ms.exec(text) ?? []
    const t = tree({ 'example.mjs': program.replace("'watchpoint'", `'${library}'`) })
    const { ended } = start(process.execPath, ['example.mjs'], { cwd: t.root })
    expect(await ended).toMatchObject({ code: 0, stdout: output, stderr: '' })
  },
)
