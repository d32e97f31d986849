import * as check from './checks.js'
import { HashError } from './errors.js'
import type { HashBatch } from './native/binding.js'
import { Job } from './native/job.js'
import { native } from './native/load.js'
import { onAbort, takeTurns } from './native/runtime.js'
import { Stream, streamSync } from './native/stream.js'
import { type ErrorOptions, effort, type ProgressOptions, progressChecks } from './options.js'
import { type PathLike, toPath, toPaths } from './paths.js'

/** The digests on offer. */
export type Algorithm = 'blake3' | 'sha256'

/** Options of {@link hashFile}. */
export interface HashOptions extends ProgressOptions {
  /** Default: `'blake3'`. */
  algorithm?: Algorithm | undefined
}

/** Options of {@link hashFiles}. Without `onError`, a file that fails ends the loop with its error. */
export interface HashFilesOptions extends HashOptions, ErrorOptions {}

/** One result of {@link hashFiles}. */
export interface FileHash {
  path: string
  /** Lower-case hex. */
  hash: string
  /** The bytes that were read. */
  size: number
}

const oneFileChecks: check.Checks<HashOptions> = { ...progressChecks, algorithm: check.oneOf('blake3', 'sha256') }

/** @internal */
export const hashChecks: check.Checks<HashFilesOptions> = { ...oneFileChecks, onError: check.callback }

function startOne(path: PathLike, options: HashOptions): Job<string> {
  check.checkOptions(options, oneFileChecks)
  const input = { algorithm: options.algorithm, effort: effort(options) }
  return new Job(() => native().hashFile({ ...input, path: toPath(path) }), HashError, options)
}

/** A file's digest in lower-case hex. If its size or mtime changes while it is read, that is a `HashError`. */
export async function hashFile(path: PathLike, options: HashOptions = {}): Promise<string> {
  return startOne(path, options).result()
}

/** The blocking form of {@link hashFile}. */
export function hashFileSync(path: PathLike, options: HashOptions = {}): string {
  return startOne(path, options).resultSync()
}

/** Paths cross to the core this many at a time. */
const PART = 2048

/** The input of one `hashFiles` call. */
class Request {
  readonly #options: HashFilesOptions
  readonly #list = new (native().HashList)()
  readonly #paths: string[] = []
  #unsent: PathLike[] = []

  constructor(options: HashFilesOptions) {
    check.checkOptions(options, hashChecks)
    this.#options = options
  }

  /** Says whether a part was sent. */
  add(path: PathLike): boolean {
    return this.#unsent.push(path) === PART && this.send()
  }

  send(): true {
    const [paths, list] = toPaths(this.#unsent)
    this.#list.add(list)
    this.#paths.push(...paths)
    this.#unsent = []
    return true
  }

  start(): Job<HashBatch> {
    const options = this.#options
    this.send()
    const input = { algorithm: options.algorithm, effort: effort(options), keepGoing: options.onError !== undefined }
    return new Job(() => this.#list.start(input), HashError, options)
  }

  unpack = ({ firstIndex, digests, sizes: sizeBytes }: HashBatch): FileHash[] => {
    const [sizes, results] = [new Float64Array(sizeBytes), [] as FileHash[]]
    for (let index = 0; index < sizes.length; index++) {
      const hash = digests.slice(index * 64, index * 64 + 64)
      results.push({ path: this.#paths[firstIndex + index] as string, hash, size: sizes[index] as number })
    }
    return results
  }
}

const pathsCheck = check.is(
  'a list of paths',
  (value) => typeof value === 'object' && value !== null && (Symbol.iterator in value || Symbol.asyncIterator in value),
)

/** Hashes files in parallel, and gives the results in the order of `paths`, which is read to its end first. */
export function hashFiles(
  paths: Iterable<PathLike> | AsyncIterable<PathLike>,
  options: HashFilesOptions = {},
): AsyncIterableIterator<FileHash> {
  pathsCheck(paths, 'paths')
  const request = new Request(options)
  async function read(): Promise<void> {
    if (Symbol.iterator in paths) {
      for (const path of paths) {
        if (request.add(path)) await takeTurns()
        if (options.signal?.aborted) break
      }
    } else {
      for await (const path of paths) {
        // Now, since the working directory may change before the next one comes.
        request.add(toPath(path))
        if (options.signal?.aborted) break
      }
    }
  }
  async function start(): Promise<Job<HashBatch>> {
    // An abort must not wait for a source that has nothing to give.
    await new Promise<void>((resolve, reject) => {
      const stopListening = onAbort(options.signal, resolve)
      read().then(resolve, reject).finally(stopListening)
    })
    return request.start()
  }
  return new Stream(start, request.unpack)
}

/** The blocking form of {@link hashFiles}. */
export function hashFilesSync(paths: Iterable<PathLike>, options: HashFilesOptions = {}): IterableIterator<FileHash> {
  pathsCheck(paths, 'paths')
  const request = new Request(options)
  for (const path of paths) request.add(path)
  request.send()
  return streamSync(() => request.start(), request.unpack)
}
