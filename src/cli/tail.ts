import type { Command } from 'commander'
import { type TailOptions, tail } from '../../index.js'
import { type JsonFlag, withJson } from './arguments.js'
import { interruption, jsonLine, printEach } from './output.js'

export function addTail(program: Command): void {
  const command = program
    .command('tail')
    .description("print a file's lines as it grows, through rotation and truncation")
    .argument('<file>')
    .option('--from <place>', 'end, start or a byte offset (default: end)', (text) =>
      /^\d+$/.test(text) ? Number(text) : text,
    )
    .option('--encoding <name>', 'utf8, utf16le, utf16be or latin1 (default: what the file shows, or utf8)')
  withJson(command).action(async (file: string, { json, ...options }: TailOptions & JsonFlag) => {
    const lines = tail(file, { ...options, signal: interruption() })
    await printEach(lines, (line) => (json ? jsonLine({ line, offset: lines.offset }) : `${line}\n`))
  })
}
