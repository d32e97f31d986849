// Random changes to a tree, for property tests.

import { execFileSync } from 'node:child_process'
import * as fs from 'node:fs'
import { join } from 'node:path'
import type { random } from './random.js'

const NAMES = ['a', 'b', 'c', 'd', 'skip.log']

function directoriesIn(directory: string): string[] {
  const inner = fs.readdirSync(directory, { withFileTypes: true }).filter((entry) => entry.isDirectory())
  return [directory, ...inner.flatMap((entry) => directoriesIn(join(directory, entry.name)))]
}

let lastContent = 1e6

/** Makes one change below `root`. One that the disk refuses, such as a move into itself, does nothing. */
export function churn(dice: ReturnType<typeof random>, root: string, { hardLinks = true } = {}): void {
  const directories = directoriesIn(root).sort()
  const [path, other] = [0, 1].map(() => join(dice.pick(directories), dice.pick(NAMES))) as [string, string]
  const stat = fs.lstatSync(path, { throwIfNoEntry: false })
  const remove = (): void => fs.rmSync(path, { recursive: true, force: true })
  const replaceWith = (make: () => unknown) => (): void => {
    remove()
    make()
  }
  const write = (): void => fs.writeFileSync(path, `${lastContent++}`)
  const changes = [
    stat?.isFile() ? write : replaceWith(write),
    stat?.isFile() ? write : replaceWith(write),
    () => fs.mkdirSync(path),
    () => fs.mkdirSync(path),
    () => fs.renameSync(path, other),
    () => fs.renameSync(path, other),
    () => fs.renameSync(dice.pick(directories.slice(1)), other),
    remove,
    replaceWith(() => fs.mkdirSync(path)),
    replaceWith(() => fs.symlinkSync(dice.pick([...NAMES, '..']), path)),
    () => stat?.isSymbolicLink() || fs.chmodSync(path, dice.pick([0o700, 0o750, 0o755])),
    () => fs.lutimesSync(path, 1, lastContent++),
    () => hardLinks && fs.linkSync(path, other),
    () => dice.oneIn(10) && !stat && execFileSync('mkfifo', [path]),
  ]
  try {
    dice.pick(changes)()
  } catch (error) {
    if (!(error instanceof Error && 'code' in error)) throw error
  }
}

/** What rsync would still do to make `destination` like `source`. */
export function rsyncWouldDo(source: string, destination: string, ...flags: string[]): string {
  const all = ['-aH', '--checksum', '--delete', '--dry-run', '--itemize-changes', '--modify-window=-1', ...flags]
  return execFileSync('rsync', [...all, `${source}/`, `${destination}/`], { encoding: 'utf8' })
}
