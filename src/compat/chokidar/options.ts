// Filling in chokidar's defaults and its environment variables.
//
// Unlike the rest of watchpoint, this lets unknown options pass, since clients such as gulp hand over their own too.

import * as check from '../../checks.js'
import type { AWF, ChokidarOptions, FSWInstanceOptions, Matcher } from './types.js'

const DEFAULT_INTERVAL_MS = 100
const DEFAULT_BINARY_INTERVAL_MS = 300

function pollingFromEnvironment(): boolean | undefined {
  const text = process.env.CHOKIDAR_USEPOLLING?.toLowerCase()
  return text === undefined ? undefined : !['', '0', 'false'].includes(text)
}

function interval(given: ChokidarOptions): number {
  const text = process.env.CHOKIDAR_INTERVAL
  // Some clients pass on the text of a flag.
  const milliseconds = text
    ? Number.parseInt(text, 10)
    : Number(given.pollingInterval ?? given.interval ?? DEFAULT_INTERVAL_MS)
  check.atLeast(0)(milliseconds, text ? 'CHOKIDAR_INTERVAL' : 'the polling interval')
  return milliseconds
}

function writeFinish(given: ChokidarOptions['awaitWriteFinish']): false | AWF {
  if (!given) return false
  const { stabilityThreshold, pollInterval } = given === true ? ({} as Partial<AWF>) : given
  const settings = { stabilityThreshold: stabilityThreshold ?? 2000, pollInterval: pollInterval ?? 100 }
  check.atLeast(0)(Number(settings.stabilityThreshold), 'awaitWriteFinish.stabilityThreshold')
  return settings
}

/** The result is frozen, and keeps the options that it does not know. */
export function resolveOptions(given: ChokidarOptions): FSWInstanceOptions {
  const asked = given.backend ?? 'auto'
  check.oneOf('auto', 'native', 'native-recursive', 'polling')(asked, 'backend')
  if (given.cwd) check.string(given.cwd, 'cwd')
  check.atLeast(0)(Number(given.depth ?? 0), 'depth')

  const usePolling = pollingFromEnvironment() ?? (asked === 'polling' || Boolean(given.usePolling))
  const nativeBackend = asked === 'polling' ? 'auto' : asked
  const pollingInterval = interval(given)
  const binaryInterval = given.pollingBinaryInterval ?? given.binaryInterval ?? DEFAULT_BINARY_INTERVAL_MS
  return Object.freeze({
    ...given,
    persistent: given.persistent ?? true,
    ignored: given.ignored ? check.asArray<Matcher>(given.ignored).flat() : [],
    ignoreInitial: given.ignoreInitial ?? false,
    followSymlinks: given.followSymlinks ?? true,
    disableGlobbing: given.disableGlobbing ?? false,
    awaitWriteFinish: writeFinish(given.awaitWriteFinish),
    atomic: given.atomic ?? true,
    ignorePermissionErrors: given.ignorePermissionErrors ?? false,
    backend: usePolling ? 'polling' : nativeBackend,
    usePolling,
    pollingInterval,
    interval: pollingInterval,
    pollingBinaryInterval: binaryInterval,
    binaryInterval,
  })
}
