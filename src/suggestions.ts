// Guessing which option was meant by one that is unknown.

/** Options of chokidar, fast-glob, globby, tinyglobby, glob and fdir. For each, how it is written here, likeliest first. */
const FOREIGN_OPTIONS: Record<string, readonly string[]> = {
  ignored: ['ignore'],
  exclude: ['ignore'],
  filter: ['include'],
  filters: ['include'],
  glob: ['include'],
  patterns: ['include'],
  ignoreInitial: ['initial: false, the default'],
  depth: ['maxDepth, where 1 is the top level'],
  deep: ['maxDepth'],
  usePolling: ["backend: 'poll'"],
  interval: ['pollIntervalMs'],
  binaryInterval: ['pollIntervalMs'],
  atomic: ['debounceMs'],
  alwaysStat: ['stat'],
  stats: ['stat'],
  stabilityThreshold: ['quietMs'],
  pollInterval: ['pollIntervalMs', 'quietMs'],
  ignorePermissionErrors: ['onError'],
  suppressErrors: ['onError'],
  onlyFiles: ["type: 'file'", 'ignoreDirectories'],
  nodir: ["type: 'file'", 'ignoreDirectories'],
  onlyDirectories: ["type: 'directory'"],
  onlyDirs: ["type: 'directory'"],
  excludeFiles: ["type: 'directory'"],
  includeDirs: ["type: ['file', 'directory']"],
  followSymbolicLinks: ['followSymlinks'],
  follow: ['followSymlinks'],
  resolveSymlinks: ['followSymlinks'],
  caseSensitiveMatch: ['caseSensitive'],
  nocase: ['caseSensitive: false'],
  dot: ['skipHidden: false, the default'],
  skipHidden: ['dot: false, the default'],
  resolvePaths: ['absolute'],
  includeBasePath: ['absolute'],
}

/** The fewest insertions, deletions and replacements of a character that turn one text into the other. */
function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index)
  for (let done = 1; done <= from.length; done++) {
    const above = row
    row = [done]
    for (let at = 1; at <= to.length; at++) {
      const replaced = (above[at - 1] as number) + (from[done - 1] === to[at - 1] ? 0 : 1)
      row.push(Math.min(replaced, (above[at] as number) + 1, (row[at - 1] as number) + 1))
    }
  }
  return row[to.length] as number
}

function nearest(name: string, known: readonly string[]): string | undefined {
  const plain = (text: string): string => text.toLowerCase().replace(/[-_]/g, '')
  const typed = plain(name.slice(0, 100))
  let best: string | undefined
  let least = Math.max(2, Math.floor(typed.length / 3)) + 1
  for (const option of known) {
    const distance = editDistance(typed, plain(option))
    if (distance < least && distance < typed.length) [best, least] = [option, distance]
  }
  return best ?? known.find((option) => typed.length > 3 && plain(option).startsWith(typed))
}

/** A question such as `did you mean 'ignore'?`, if one of the `known` options is a likely one. */
export function suggest(name: string, known: readonly string[]): string | undefined {
  const spellings = Object.hasOwn(FOREIGN_OPTIONS, name) ? FOREIGN_OPTIONS[name] : undefined
  for (const spelling of spellings ?? []) {
    const option = spelling.split(/[:,]/)[0] as string
    const usage = spelling === option ? '' : ` Write ${spelling}`
    if (known.includes(option)) return `did you mean '${option}'?${usage}`
  }
  const option = nearest(name, known)
  return option && `did you mean '${option}'?`
}
