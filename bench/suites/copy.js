import { execFileSync } from 'node:child_process'
import { rmSync } from 'node:fs'
import { cp } from 'node:fs/promises'
import { join } from 'node:path'
import { command, inMemory, ours, peakMb, residentMb, scratch, timed } from '../tools.js'
import * as trees from '../trees.js'

/**
 * @param {string} label
 * @param {() => string} source
 * @param {string} directory
 * @returns {import('../cases.js').Case}
 */
function copying(label, source, directory) {
  /** @param {(from: string, to: string) => Promise<Record<string, number>>} copy */
  const contestant = (copy) => async () => {
    const to = join(trees.emptied(directory), 'copy')
    execFileSync('sync')
    const figures = await copy(source(), to)
    execFileSync('diff', ['-r', source(), to])
    rmSync(to, { recursive: true })
    return { figures }
  }
  const isLarge = source === trees.gibibyte
  return {
    figures: {
      ms: { label, unit: 'ms', charted: directory === inMemory },
      mb: { label: `${label}, peak memory added`, unit: 'MB' },
    },
    prepare: source,
    rounds: isLarge ? 11 : 5,
    contestants: {
      watchpoint: contestant(async (from, to) => {
        const [{ copy }, before] = [await ours(), residentMb()]
        const { ms } = await timed(() => copy(from, to))
        return isLarge && directory === inMemory ? { ms, mb: peakMb() - before } : { ms }
      }),
      'cp -a': contestant(async (from, to) => ({ ms: command('cp', '-a', from, to).ms })),
      'fs.promises.cp': contestant(async (from, to) => ({
        ms: (await timed(() => cp(from, to, { recursive: true, preserveTimestamps: true }))).ms,
      })),
    },
  }
}

/** @type {Record<string, import('../cases.js').Case>} */
export default {
  'copy-small': copying('Copy 10,000 small files to tmpfs', trees.tenThousand, inMemory),
  'copy-small-disk': copying('Copy 10,000 small files on disk', trees.tenThousand, join(scratch, 'copies')),
  'copy-large': copying('Copy 1 GiB to tmpfs', trees.gibibyte, inMemory),
  'copy-large-disk': copying('Copy 1 GiB on disk', trees.gibibyte, join(scratch, 'copies')),
}
