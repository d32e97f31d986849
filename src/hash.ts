// Hashing one file or many. For many, paths flow to the core in parts while results flow back in batches.

import { setImmediate } from 'node:timers'
import * as check from './checks.js'
import { HashError } from './errors.js'
import type { EntryType } from './events.js'
import type { HashBatch } from './native/binding.js'
import { call } from './native/failure.js'
import { Job } from './native/job.js'
import { native } from './native/load.js'
import { takeTurns } from './native/runtime.js'
import { Stream, streamSync } from './native/stream.js'
import { type ErrorOptions, effort, type ProgressOptions, progressChecks } from './options.js'
import { type PathLike, toPath, toPaths } from './paths.js'
import { withWarnings } from './warnings.js'

/** The digests on offer. SHA-1 and MD5 detect accidents but not forgery: they are for lists that others publish. */
export type Algorithm = 'blake3' | 'sha256' | 'sha512' | 'sha1' | 'md5'

/** Options of {@link hashFile}. */
export interface HashOptions extends ProgressOptions {
  /** Default: `'blake3'`. */
  algorithm?: Algorithm | undefined
}

/** Options of {@link hashFiles}. Without `onError`, a file that fails ends the loop with its error. */
export interface HashFilesOptions extends HashOptions, ErrorOptions {
  /** A file that keeps digests from call to call, so that a file which has not changed is not read. Default: none. */
  cache?: PathLike | undefined
}

/** One result of {@link hashFiles}. */
export interface FileHash {
  path: string
  /** Lower-case hex. */
  hash: string
  /** The bytes that were read. */
  size: number
}

const oneFileChecks: check.Checks<HashOptions> = {
  ...progressChecks,
  algorithm: check.oneOf('blake3', 'sha256', 'sha512', 'sha1', 'md5'),
}

/** @internal */
export const hashChecks: check.Checks<HashFilesOptions> = {
  ...oneFileChecks,
  onError: check.callback,
  cache: (value, name) => void toPath(value as PathLike, name),
}

function startOne(path: PathLike, options: HashOptions): Job<string> {
  const input = { algorithm: options.algorithm, effort: effort(options) }
  return new Job(() => native().hashFile({ ...input, path: toPath(path) }), HashError, options)
}

/** A file's digest in lower-case hex. If its size or mtime changes while it is read, that is a `HashError`. */
export async function hashFile(path: PathLike, options: HashOptions = {}): Promise<string> {
  check.checkOptions(options, oneFileChecks)
  return startOne(path, options).result()
}

/** The blocking form of {@link hashFile}. */
export function hashFileSync(path: PathLike, options: HashOptions = {}): string {
  check.checkOptions(options, oneFileChecks)
  const needsJob = options.onProgress !== undefined || options.signal?.aborted
  const digest = needsJob ? null : call(HashError, () => native().hashSmallFile(toPath(path), options.algorithm))
  return digest ?? startOne(path, options).resultSync()
}

/** Paths cross to the core this many at a time. */
const PART = 2048

/** A path, or an entry as `walk` gives it. An entry whose `type` is not `'file'` has no content, and is passed over. */
export type FileToHash = PathLike | { readonly path: string; readonly type?: EntryType | undefined }

function isEntry(file: FileToHash): file is Exclude<FileToHash, PathLike> {
  return typeof file === 'object' && file !== null && 'path' in file
}

/** The input of one `hashFiles` call. It keeps the paths, so that only digests have to cross back. */
class Request {
  readonly #options: HashFilesOptions
  readonly #cache: string | undefined
  readonly #list = new (native().HashList)()
  readonly #paths: string[] = []
  #unsent: PathLike[] = []

  constructor(options: HashFilesOptions) {
    check.checkOptions(options, hashChecks)
    this.#options = options
    this.#cache = options.cache && toPath(options.cache, 'cache')
  }

  get unsentCount(): number {
    return this.#unsent.length
  }

  add(path: PathLike): void {
    this.#unsent.push(path)
    if (this.#unsent.length === PART) this.send()
  }

  send(): void {
    if (this.#unsent.length === 0) return
    const [paths, list] = toPaths(this.#unsent)
    this.#list.add(list)
    this.#paths.push(...paths)
    this.#unsent = []
  }

  /** Sends what is left, and says that no more paths will come. */
  close(): void {
    this.send()
    this.#list.close()
  }

  start(): Job<HashBatch> {
    const options = this.#options
    const input = {
      algorithm: options.algorithm,
      cache: this.#cache,
      effort: effort(options),
      keepGoing: options.onError !== undefined,
    }
    return new Job(() => this.#list.start(input), HashError, withWarnings(options))
  }

  unpack = (batch: HashBatch): FileHash[] => {
    const sizes = new Float64Array(batch.sizes)
    const digits = batch.digests.length / sizes.length
    const results: FileHash[] = []
    for (let index = 0; index < sizes.length; index++) {
      const hash = batch.digests.slice(index * digits, (index + 1) * digits)
      results.push({ path: this.#paths[batch.firstIndex + index] as string, hash, size: sizes[index] as number })
    }
    return results
  }
}

const hasContent = (file: FileToHash): boolean => !isEntry(file) || file.type === undefined || file.type === 'file'
const pathOf = (file: FileToHash): PathLike => (isEntry(file) ? file.path : file)

/**
 * Sends a list that is at hand, and gives the job once all of it is known to be valid. The first files of an array are
 * hashed meanwhile. Any other list is read to its end first, since a generator may still be writing the files.
 */
async function startWithAll(
  request: Request,
  files: Iterable<FileToHash>,
  signal?: AbortSignal,
): Promise<Job<HashBatch>> {
  const early = Array.isArray(files) && files.length > PART ? request.start() : undefined
  try {
    for (const file of files) {
      if (!hasContent(file)) continue
      request.add(pathOf(file))
      // A part has just been sent. A long list must not stall the event loop.
      if (request.unsentCount === 0) await takeTurns()
      if (signal?.aborted) break
    }
    request.close()
  } catch (error) {
    early?.cancel()
    await early?.next().catch(() => {})
    throw error
  }
  return early ?? request.start()
}

/** Hashes the files of a source while it is still giving more. If it throws, the loop does so after their results. */
function hashAsTheyCome(request: Request, files: AsyncIterable<FileToHash>): AsyncIterableIterator<FileHash> {
  let sourceFailure: { error: unknown } | undefined
  async function feed(job: Job<HashBatch>): Promise<void> {
    try {
      for await (const file of files) {
        if (job.isCancelled) break
        if (!hasContent(file)) continue
        // Paths that come in one turn of the event loop are sent together.
        if (request.unsentCount === 0) setImmediate(() => request.send())
        // It is resolved now, since the working directory may change before the next one comes.
        request.add(toPath(pathOf(file)))
      }
    } catch (error) {
      sourceFailure = { error }
    }
    request.close()
  }
  function start(): Job<HashBatch> {
    const job = request.start()
    void feed(job)
    return job
  }
  const results = new Stream(start, request.unpack)
  function throwAtTheEnd(result: IteratorResult<FileHash>): IteratorResult<FileHash> {
    if (!result.done || !sourceFailure) return result
    const { error } = sourceFailure
    sourceFailure = undefined
    throw error
  }
  async function endAndThrow(error: unknown): Promise<never> {
    await results.return()
    throw error
  }
  return {
    next: () => results.next().then(throwAtTheEnd, endAndThrow),
    return: () => results.return(),
    [Symbol.asyncIterator]() {
      return this
    },
  }
}

const pathsCheck = check.is(
  'a list of paths',
  (value) => typeof value === 'object' && value !== null && (Symbol.iterator in value || Symbol.asyncIterator in value),
)

/**
 * Hashes files in parallel, and gives the results in the order of `paths`. An async source such as `walk` is hashed as
 * it comes, unless `onProgress` needs the totals first.
 */
export function hashFiles(
  paths: Iterable<FileToHash> | AsyncIterable<FileToHash>,
  options: HashFilesOptions = {},
): AsyncIterableIterator<FileHash> {
  pathsCheck(paths, 'paths')
  const request = new Request(options)
  if (Symbol.iterator in paths) return new Stream(() => startWithAll(request, paths, options.signal), request.unpack)
  return hashAsTheyCome(request, paths)
}

/** The blocking form of {@link hashFiles}. It reads `paths` to its end first. */
export function hashFilesSync(paths: Iterable<FileToHash>, options: HashFilesOptions = {}): IterableIterator<FileHash> {
  pathsCheck(paths, 'paths')
  const request = new Request(options)
  for (const file of paths) if (hasContent(file)) request.add(pathOf(file))
  request.close()
  return streamSync(() => request.start(), request.unpack)
}
