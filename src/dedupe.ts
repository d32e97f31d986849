// Acting on duplicates. All groups are checked, and a `keep` function is asked about each, before the core starts.

import * as check from './checks.js'
import type { DuplicateGroup } from './duplicates.js'
import { AbortError, CopyError } from './errors.js'
import type { JsDedupeResult, SuspectsInput } from './native/binding.js'
import { Job } from './native/job.js'
import { native } from './native/load.js'
import { effort, type ProgressOptions, progressChecks } from './options.js'
import { displayPath, type PathLike, toList, toPath } from './paths.js'

/** What `dedupe` reads of a group. Those of `findDuplicates` fit, and so does any list of paths that may be equal. */
export interface GroupToDedupe {
  readonly paths: readonly string[]
  readonly hardLinks?: Readonly<Record<string, readonly string[]>> | undefined
}

/** Options of {@link dedupe}. */
export interface DedupeOptions<Group extends GroupToDedupe = DuplicateGroup> extends ProgressOptions {
  /** What becomes of each copy: a hard link to the kept file, a reflink of it, or nothing. */
  action: 'hardlink' | 'reflink' | 'remove'
  /** Which file of a group stays as it is: by mtime, by path, or the one that a function returns. Default: `'oldest'`. */
  keep?: 'oldest' | 'newest' | 'shortestPath' | ((group: Group) => PathLike) | undefined
  /** Compare and report, but change nothing. Default: `false`. */
  dryRun?: boolean | undefined
}

/** What `dedupe` has done, or with `dryRun` would do. */
export interface DedupeResult {
  /** Each path that was linked or removed, with the file that holds its content. */
  changed: { path: string; kept: string }[]
  /** Each path that was left as it is, with the reason in words. */
  skipped: { path: string; reason: string }[]
  /** A file counts only when its last name goes, and without the blocks that it shared already. */
  freedBytes: number
}

/** The {@link AbortError} of `dedupe`, which tells what was done before the work stopped. */
export class DedupeAbortError extends AbortError {
  /** A path that is in neither of its lists is as it was. */
  readonly result: DedupeResult

  constructor(cause: unknown, result: DedupeResult) {
    super(cause)
    this.result = result
  }
}

/** Keeps the result that the core sends after a cancel, and adds it to the error of an abort. */
class PartialResult {
  #result: DedupeResult = { changed: [], skipped: [], freedBytes: 0 }

  of(job: Job<JsDedupeResult>): Job<JsDedupeResult> {
    job.discard = (result) => {
      this.#result = result
    }
    return job
  }

  addTo(error: unknown): unknown {
    return error instanceof AbortError ? new DedupeAbortError(error.cause, this.#result) : error
  }
}

const actionCheck = check.oneOf('hardlink', 'reflink', 'remove')
const ruleCheck = check.oneOf('oldest', 'newest', 'shortestPath')
const groupsCheck = check.is('an array of groups', Array.isArray)
const groupCheck = check.is('an object with an array `paths`', (value) => Array.isArray(Object(value).paths))

const checks: check.Checks<DedupeOptions> = {
  ...progressChecks,
  action: actionCheck,
  keep: (value, name) => typeof value === 'function' || ruleCheck(value, name),
  dryRun: check.boolean,
}

function toSuspects<Group extends GroupToDedupe>(group: Group, { keep }: DedupeOptions<Group>): SuspectsInput {
  groupCheck(group, 'each group')
  const hardLinks = new Map(Object.entries(group.hardLinks ?? {}))
  const files = group.paths.map((path) =>
    [path, ...check.asArray(hardLinks.get(path) ?? [])].map((name) => toPath(name)),
  )
  const suspects = { files: files.map((names) => toList(names)) }
  if (typeof keep !== 'function' || files.length === 0) return suspects
  const kept = toPath(keep(group), 'what keep returns')
  if (!files.some((names) => names.includes(kept))) {
    throw new TypeError(`keep must return one of the group's paths, not '${displayPath(kept)}'`)
  }
  return { ...suspects, kept }
}

function start<Group extends GroupToDedupe>(
  groups: readonly Group[],
  options: DedupeOptions<Group>,
): Job<JsDedupeResult> {
  groupsCheck(groups, 'groups')
  check.checkOptions(options, checks)
  const { action, keep, dryRun } = options
  actionCheck(action, 'action')
  const input = {
    groups: groups.map((group) => toSuspects(group, options)),
    action,
    keep: typeof keep === 'string' ? keep : undefined,
    dryRun,
    effort: effort(options),
  }
  return new Job(() => native().dedupe(input), CopyError, options)
}

/**
 * Keeps one file of each group, and links or removes the others. It trusts no group: each file is compared with the
 * kept one just before it goes, and is skipped if it differs, is being written, or may be the kept one.
 */
export async function dedupe<Group extends GroupToDedupe>(
  groups: readonly Group[],
  options: DedupeOptions<Group>,
): Promise<DedupeResult> {
  const partial = new PartialResult()
  try {
    return await partial.of(start(groups, options)).result()
  } catch (error) {
    throw partial.addTo(error)
  }
}

/** The blocking form of {@link dedupe}. */
export function dedupeSync<Group extends GroupToDedupe>(
  groups: readonly Group[],
  options: DedupeOptions<Group>,
): DedupeResult {
  const partial = new PartialResult()
  try {
    return partial.of(start(groups, options)).resultSync()
  } catch (error) {
    throw partial.addTo(error)
  }
}
