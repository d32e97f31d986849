// `watchpoint hash --check`.

import { readFile } from 'node:fs/promises'
import { basename } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { type Algorithm, displayPath, type HashOptions, hashFiles, pathToBuffer } from '../../index.js'
import type * as binding from '../native/binding.js'
import { native } from '../native/load.js'
import { resolvePath } from '../paths.js'
import { fail, jsonLine, paint, printEach } from './output.js'
import { asUnixReads } from './paths.js'
import { counted } from './progress.js'

type Listed = binding.Listed & { file: string }

async function readList(list: string): Promise<Listed[]> {
  const name = list === '-' ? 'standard input' : `'${displayPath(list)}'`
  const content = await (list === '-' ? buffer(process.stdin) : readFile(pathToBuffer(list))).catch(
    (error: NodeJS.ErrnoException) => {
      throw new Error(`cannot read ${name}: ${/^\w+: ([^,]*)/.exec(error.message)?.[1] ?? 'failed'} (${error.code})`)
    },
  )
  const { entries, malformedLines: malformed } = native().parseChecksums(content)
  const form = '64 hex digits, two spaces and a file name'
  if (entries.length === 0) throw new Error(`${name} has no BLAKE3 or SHA-256 checksums; a line is ${form}`)
  if (malformed.length > 0) {
    const more = malformed.length > 1 ? `, nor are ${malformed.length - 1} more` : ''
    fail(new Error(`line ${malformed[0]} of ${name} is not ${form}${more}`))
  }
  return entries.map((entry) => ({ ...entry, file: resolvePath(asUnixReads(entry.path)) }))
}

/** The two digests look alike, so a list that does not say which it has is tried with both, the likelier first. */
async function matching(list: string, entries: Listed[], options: HashOptions): Promise<Set<Listed>> {
  const both: Algorithm[] = /sha/i.test(basename(list)) ? ['sha256', 'blake3'] : ['blake3', 'sha256']
  const [good, unreadable] = [new Set<Listed>(), new Set<string>()]
  for (const algorithm of both) {
    const isOpen = (entry: Listed): boolean =>
      (entry.algorithm ?? options.algorithm ?? algorithm) === algorithm &&
      !good.has(entry) &&
      !unreadable.has(entry.file)
    const open = entries.filter(isOpen)
    const digests = new Map<string, string>()
    const paths = new Set(open.map((entry) => entry.file))
    for await (const { path, hash } of hashFiles(paths, { ...options, algorithm, onError: fail }))
      digests.set(path, hash)
    for (const path of paths) if (!digests.has(path)) unreadable.add(path)
    for (const entry of open) if (digests.get(entry.file) === entry.hash) good.add(entry)
  }
  return good
}

export async function checkLists(lists: string[], options: HashOptions, json: boolean | undefined): Promise<void> {
  for (const list of lists) {
    const entries = await readList(list).catch(fail)
    if (!entries) continue
    const good = await matching(list, entries, options)
    // Before printing, which a closed pipe may end.
    if (good.size < entries.length) process.exitCode = 1
    await printEach(entries, (entry) => {
      const ok = good.has(entry)
      if (json) return jsonLine({ path: entry.file, ok })
      return `${displayPath(entry.path)}: ${ok ? paint('green', 'OK') : paint('red', 'FAILED')}\n`
    })
    if (good.size < entries.length)
      fail(new Error(`${entries.length - good.size} of ${counted(entries.length, 'file')} failed the check`))
  }
}
