// `watchpoint tail`. Into a pipe or a file, lines go as they are. On a terminal they keep only their colours.

import type { Command } from 'commander'
import { displayPath, type Tail, type TailOptions, tail } from '../../index.js'
import { type JsonFlag, number, UsageError, withJson } from './arguments.js'
import { complain, fail, harmlessText, jsonLine, print, printEach } from './output.js'
import { interruption } from './signals.js'

type Flags = TailOptions & JsonFlag & { withPosition?: boolean }

/** How long after the start a last line without an end is remarked on. */
const REMARK_AFTER_MS = 700

function plainLine(line: string): string {
  return `${process.stdout.isTTY ? harmlessText(line) : line}\n`
}

/** A file that was saved without a last line end would otherwise seem to lack a line. */
function remarkOnUnfinishedLine(file: string, lines: Tail): void {
  const remark = (): void => {
    if (lines.unfinished !== '')
      complain(`the last line of '${displayPath(file)}' has no line end yet, and waits for one`)
  }
  setTimeout(remark, REMARK_AFTER_MS).unref()
}

export function addTail(program: Command): void {
  const command = program
    .command('tail')
    .description("print a file's lines as it grows, through rotation and truncation")
    .argument('<file>')
    .option('--from <place>', 'end, start, a position or a byte offset (default: end)')
    .option('-n, --last-lines <count>', 'when starting at the end, first print this many lines', number)
    .option('--allow-missing', 'wait for a file that does not exist yet')
    .option(
      '--encoding <name>',
      'utf8, utf16le, utf16be, latin1 or a code page such as gbk (default: what the file shows, or utf8)',
    )
    .option('--with-position', 'with --json, add the position after each line, for --from')
  withJson(command).action(async (file: string, { json, withPosition, ...options }: Flags) => {
    if (withPosition && !json) throw new UsageError('--with-position needs --json')
    const lines = tail(file, { ...options, signal: interruption(), onError: fail })
    const asJson = (line: string): string =>
      jsonLine({ line, offset: lines.offset, position: withPosition ? lines.position : undefined })
    remarkOnUnfinishedLine(file, lines)
    await printEach(lines, json ? asJson : plainLine)
    // With --json it is left for whoever resumes from the last offset or position.
    if (!json && lines.unfinished !== '') await print(plainLine(lines.unfinished))
  })
}
