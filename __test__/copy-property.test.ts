// Random trees are copied and moved between ext4, exFAT and a FUSE view, and no content may be lost.
//
// WATCHPOINT_SEEDS=1000 runs more seeds, and WATCHPOINT_SEED=17 repeats one.

import { join } from 'node:path'
import { expect, test } from 'vitest'
import { needsMounts, withMounts } from './support/mounts.js'
import { project } from './support/processes.js'
import { tree } from './support/tree.js'

test('whether a copy or a move succeeds or fails, every content is still somewhere', async (context) => {
  needsMounts(context, 'ext4', 'exfat', 'bindfs')
  const script = `disk ext4 ext4; disk exfat exfat; mkdir view; chown 65534 ext4; bindfs ext4 view
    "$NODE" '${join(project, '__test__/support/transfer-property.js')}'`
  const tally = JSON.parse(await withMounts(tree().root, script))
  // The property says little unless both outcomes occur.
  if (!process.env.WATCHPOINT_SEED) expect(Math.min(tally.succeeded, tally.failed)).toBeGreaterThan(5)
})
