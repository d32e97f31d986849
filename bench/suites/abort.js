import { join } from 'node:path'
import { inMemory, now, ours, pause } from '../tools.js'
import * as trees from '../trees.js'

/** @param {(library: Awaited<ReturnType<typeof ours>>, signal: AbortSignal) => Promise<unknown>} start */
const aborting = (start) => async () => {
  const controller = new AbortController()
  const ended = start(await ours(), controller.signal).catch((error) => error.name)
  await pause(60)
  const began = now()
  controller.abort()
  if ((await ended) !== 'AbortError') throw new Error('it was not aborted')
  return { figures: { ms: now() - began } }
}

const duplicates = trees.withDuplicates(10_000)

/** @type {Record<string, import('../cases.js').Case>} */
export default {
  abort: {
    figures: { ms: { label: 'From an abort to the rejection', unit: 'ms' } },
    prepare: () => [trees.million(), trees.gibibyte(), duplicates()],
    contestants: {
      walk: aborting(({ walkCollect }, signal) => walkCollect(trees.million(), { signal })),
      snapshot: aborting(({ takeSnapshot }, signal) => takeSnapshot(trees.million(), { signal })),
      hash: aborting(({ hashFile }, signal) => hashFile(trees.gibibyte(), { signal, algorithm: 'sha256' })),
      duplicates: aborting(({ findDuplicates }, signal) => findDuplicates(duplicates(), { signal })),
      copy: aborting(({ copy }, signal) => copy(trees.gibibyte(), join(trees.emptied(inMemory), 'copy'), { signal })),
    },
  },
}
