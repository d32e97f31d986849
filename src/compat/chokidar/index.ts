// `watchpoint/chokidar`: the exports of chokidar 3 to 6, on watchpoint's core.
//
// An event goes this way, and docs/drop-ins.md says where the result differs from chokidar's:
//
//     source.ts    a watcher of the core, for some of the roots in roots.ts
//     reporter.ts  names the event, and drops it if known.ts shows that another source speaks for its path
//     holding.ts   holds it for `atomic` and `awaitWriteFinish`
//     watcher.ts   emits it

import type * as types from './types.js'
import { FSWatcher, watch } from './watcher.js'

export type * from './types.js'
export { FSWatcher, watch }

const chokidar = { FSWatcher, watch }

/** Programs for chokidar 3 name the types through the default export too. */
declare namespace chokidar {
  type AwaitWriteFinishOptions = types.AwaitWriteFinishOptions
  type ChokidarOptions = types.ChokidarOptions
  type FSWatcher = import('./watcher.js').FSWatcher
  type WatchOptions = types.WatchOptions
}

export default chokidar
