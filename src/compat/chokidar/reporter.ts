// Turning the core's events into chokidar's: naming them, and dropping those that chokidar would not have.

import { constants, type Stats } from 'node:fs'
import type { Ignoring } from './ignoring.js'
import { type KnownPaths, NOBODY } from './known.js'
import type { Provenance, Root, StatEvent } from './source.js'
import { lazyStats, statOrNothing } from './stats.js'
import type { FSWInstanceOptions, PathEventName } from './types.js'

/** An event on its way to the program. */
export interface Report {
  name: PathEventName
  /** Absolute. */
  path: string
  root: Root
  stats?: Stats | undefined
  /** It tells what a root held when it was added. */
  isInitial: boolean
}

/** The owner's permission to read, which Node does not define on Windows. */
const OWNER_MAY_READ = 0o400

function isLink({ mode }: StatEvent): boolean {
  return (mode & constants.S_IFMT) === constants.S_IFLNK
}

export class Reporter {
  readonly #options: FSWInstanceOptions
  readonly #ignoring: Ignoring
  readonly #known: KnownPaths

  constructor(options: FSWInstanceOptions, ignoring: Ignoring, known: KnownPaths) {
    this.#options = options
    this.#ignoring = ignoring
    this.#known = known
  }

  /** Brings the known paths up to date, and gives what to tell the program, if anything. */
  report(event: StatEvent, { root, source, isInitial }: Provenance): Report | undefined {
    const { path, kind, isDirectory } = event
    if (path === root.given.base && !this.#judgeRoot(event, root, isInitial)) return undefined
    if (root.isIgnored) return undefined

    const owner = this.#known.ownerOf(path)
    const isKnown = owner !== undefined
    if (isKnown && (isInitial || (owner !== NOBODY && owner !== source))) return undefined

    // Where links are followed, the core reports one as a link only if it leads nowhere.
    if (kind === 'deleted' || (this.#options.followSymlinks && isLink(event))) {
      if (!isKnown) return undefined
      this.#known.delete(path)
      return { name: isDirectory ? 'unlinkDir' : 'unlink', path, root, isInitial }
    }
    if (!isKnown && this.#isPassedOver(event, root, isInitial)) return undefined

    const isSilent = isInitial && this.#options.ignoreInitial
    this.#known.set(path, isSilent ? NOBODY : source)
    if (isDirectory) this.#known.markDirectory(path)
    if (isSilent) return undefined
    // A path can be created after its own source has listed it, if it is new to another root of that source.
    const isRepeated = kind === 'created' && owner === source
    if (isRepeated && isDirectory) return undefined
    const fileEvent = isRepeated || (kind === 'modified' && isKnown) ? 'change' : 'add'
    return { name: isDirectory ? 'addDir' : fileEvent, path, root, stats: this.#statsOf(event), isInitial }
  }

  /** Asks `ignored` about a root that has come into being, and says whether the root's own event counts. */
  #judgeRoot(event: StatEvent, root: Root, isInitial: boolean): boolean {
    if (event.kind === 'created' && !isInitial) {
      root.isIgnored = this.#ignoring.isRootIgnored(root.given, lazyStats(event.path, event))
    }
    return root.globs.length === 0 || (event.isDirectory && root.globs.includes('**'))
  }

  /** chokidar's scan leaves out broken links, and files that their owner may not read. */
  #isPassedOver(event: StatEvent, root: Root, isInitial: boolean): boolean {
    if (event.isDirectory || event.path === root.given.base) return false
    if (isLink(event)) return isInitial && root.globs.length === 0 && !statOrNothing(event.path, 'follow')
    return !this.#options.ignorePermissionErrors && (event.mode & OWNER_MAY_READ) === 0
  }

  #statsOf(event: StatEvent): Stats {
    const whole = this.#options.alwaysStat ? statOrNothing(event.path, isLink(event) ? 'keep' : 'follow') : undefined
    return whole ?? lazyStats(event.path, event)
  }
}
