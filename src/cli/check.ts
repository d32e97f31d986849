// `watchpoint hash --check`. The core reads each list and checks its files; this prints the results.

import { displayPath, HashError, type HashOptions } from '../../index.js'
import type { CheckedFile, CheckReport } from '../native/binding.js'
import { Job } from '../native/job.js'
import { native } from '../native/load.js'
import { Stream } from '../native/stream.js'
import { effort } from '../options.js'
import { resolvePath } from '../paths.js'
import type { JsonFlag } from './arguments.js'
import { complain, fail, jsonLine, outliveClosedPipe, paint, printEach } from './output.js'
import { asUnixReads } from './paths.js'

export interface CheckFlags extends JsonFlag {
  ignoreMissing?: boolean
  quiet?: boolean
  status?: boolean
}

function describe({ name, matches }: CheckedFile, flags: CheckFlags): string {
  if (flags.status || (flags.quiet && matches)) return ''
  if (flags.json) return jsonLine({ path: resolvePath(asUnixReads(name)), ok: matches })
  return `${displayPath(name)}: ${matches ? paint('green', 'OK') : paint('red', 'FAILED')}\n`
}

async function checkList(list: string, options: HashOptions, flags: CheckFlags): Promise<void> {
  const input = {
    list: list === '-' ? undefined : list,
    algorithm: options.algorithm,
    ignoreMissing: flags.ignoreMissing === true,
    effort: effort(options),
  }
  function onError(error: HashError): void {
    // `--status` hides what became of the files, but never that the list itself is at fault.
    if (!flags.status || error.code === 'ERR_CHECKSUM_LIST') fail(error)
  }
  function unpack({ isSigned, files }: CheckReport): CheckedFile[] {
    if (isSigned && !flags.status) {
      const name = list === '-' ? 'standard input' : `'${displayPath(list)}'`
      complain(`the PGP signature of ${name} is not checked; gpg --verify does that`)
    }
    return files
  }
  const job = new Job(() => native().checkList(input), HashError, { onError, onProgress: options.onProgress })
  await printEach(new Stream(job, unpack), (file) => describe(file, flags))
}

export async function checkLists(lists: string[], options: HashOptions, flags: CheckFlags): Promise<void> {
  outliveClosedPipe()
  for (const list of lists) {
    await checkList(list, options, flags).catch((error: unknown) => {
      if (!(error instanceof HashError)) throw error
      if (flags.status && error.code === 'ERR_CHECKSUM_FAILED') process.exitCode = 1
      else fail(error)
    })
  }
}
