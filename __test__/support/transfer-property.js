// The body of copy-property.test.ts. It runs in a directory with the mounts `ext4`, `exfat` and `view`, which shows ext4.

import assert from 'node:assert/strict'
import * as fs from 'node:fs'
import { join, relative, resolve } from 'node:path'
import { CopyError, copy, move, pathToBuffer } from 'watchpoint'
import { random, seeds } from './random.js'

/** @typedef {ReturnType<typeof random>} Random */

const MOUNTS = ['ext4', 'exfat', 'view']
const NAMES = ['a', 'A', 'b', 'é', 'É', 'e\u0301', 'd', 'D']

/** The path without the view, and so without its caches. @param {string} path */
const behind = (path) => path.replace(/^view/, 'ext4')
/** Equal for two paths that are one directory entry. @param {string} path */
const entryOf = (path) => (path.startsWith('exfat') ? path.toLowerCase() : behind(path))

let lastContent = 0

/**
 * Makes a tree in which each file has a content of its own. What the file system refuses is left out.
 * @param {Random} dice @param {string} directory @param {number} depth @param {string[]} files @param {string} other
 */
function grow(dice, directory, depth, files, other) {
  fs.mkdirSync(directory, { recursive: true })
  for (let count = 1 + dice.below(5); count > 0; count--) {
    const path = join(directory, dice.pick(NAMES))
    const kind = dice.pick(['file', 'file', 'file', 'directory', 'directory', 'link', 'hard link'])
    const hasLinks = !path.startsWith('exfat')
    if (fs.lstatSync(path, { throwIfNoEntry: false })) continue
    if (kind === 'directory' && depth > 0) grow(dice, path, depth - 1, files, other)
    else if (kind === 'link' && hasLinks)
      fs.symlinkSync(dice.pick([dice.pick(NAMES), resolve(other, dice.pick(NAMES))]), path)
    else if (kind === 'hard link' && hasLinks && files.length > 0) fs.linkSync(dice.pick(files), path)
    else {
      fs.writeFileSync(path, `content ${1e6 + lastContent++}`, { mode: dice.oneIn(4) ? 0o444 : 0o644 })
      files.push(path)
    }
  }
  if (dice.oneIn(5) && !directory.startsWith('exfat')) fs.chmodSync(directory, 0o555)
}

/** The content of each regular file below `directory`. @param {string} directory @returns {[string, string][]} */
function contents(directory) {
  if (!fs.existsSync(directory)) return []
  return fs.readdirSync(directory, { withFileTypes: true }).flatMap((entry) => {
    const path = join(directory, entry.name)
    if (entry.isDirectory()) return contents(path)
    return entry.isFile() ? [/** @type {[string, string]} */ ([path, fs.readFileSync(path, 'utf8')])] : []
  })
}

/** Every entry below `directory` that is no directory. @param {string} directory @returns {string[]} */
function leaves(directory) {
  return fs.readdirSync(directory, { withFileTypes: true }).flatMap((entry) => {
    const path = join(directory, entry.name)
    return entry.isDirectory() ? leaves(path) : [path]
  })
}

/** Says whether the call succeeded. @param {number} seed */
async function runSeed(seed) {
  const dice = random(seed)
  const source = `${dice.pick(MOUNTS)}/${seed}/s/d`
  const destination = `${dice.pick(MOUNTS)}/${seed}/${dice.pick(['t', 't', 't', 't', 's/d', 'S/D', 's/d/new', 's'])}`
  grow(dice, behind(source), 2, [], destination)
  if (destination.endsWith('/t') && dice.oneIn(2)) grow(dice, behind(destination), 2, [], source)

  const verb = dice.pick(/** @type {const} */ (['copy', 'move', 'move']))
  const options = {
    ifExists: dice.pick(/** @type {const} */ (['error', 'skip', 'overwrite', 'overwrite'])),
    preserveMetadata: !dice.oneIn(4),
    verify: dice.oneIn(4),
    concurrency: dice.pick([1, 4]),
    onError: dice.oneIn(2) ? () => {} : undefined,
  }
  const label = `seed ${seed}: ${verb} ${source} ${destination} ${JSON.stringify(options)}`
  const everything = () => [...contents(`ext4/${seed}`), ...contents(`exfat/${seed}`)]
  /** @param {string} path */
  const destinationOf = (path) => join(destination, relative(behind(source), path))
  const [before, sourceFiles, sourceLeaves] = [everything(), contents(behind(source)), leaves(behind(source))]
  const overwritable = new Set(options.ifExists === 'overwrite' ? sourceLeaves.map(destinationOf).map(entryOf) : [])
  for (const path of sourceLeaves) overwritable.delete(entryOf(path))

  const result = await { copy, move }[verb](source, destination, options).catch((error) => {
    assert.ok(error instanceof CopyError, `${label}: ${error}`)
  })

  const after = everything()
  const remaining = new Set(after.map(([, content]) => content))
  for (const [path, content] of before) {
    assert.ok(remaining.has(content) || overwritable.has(entryOf(path)), `${label}: lost the content of ${path}`)
  }
  assert.ok(!after.some(([path]) => path.includes('.watchpoint-')), `${label}: left a temporary file`)
  if (!result) return false

  const left = [...result.skipped, ...(result.failed ?? [])].map((path) => behind(relative('.', path)))
  for (const [path, content] of sourceFiles) {
    const isLeft = left.some((other) => path === other || path.startsWith(`${other}/`))
    if (!isLeft) assert.equal(fs.readFileSync(behind(destinationOf(path)), 'utf8'), content, `${label}: ${path}`)
    assert.equal(fs.existsSync(path), isLeft || verb === 'copy', `${label}: the source ${path}`)
  }
  return !result.failed?.length
}

// The addon is loaded first, since nobody may not be able to read the project. Root would ignore read-only modes.
pathToBuffer('.')
process.setgid?.(65534)
process.setuid?.(65534)
const tally = { succeeded: 0, failed: 0 }
for (const seed of seeds(200)) tally[(await runSeed(seed)) ? 'succeeded' : 'failed']++
console.log(JSON.stringify(tally))
