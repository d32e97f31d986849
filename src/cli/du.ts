// `watchpoint du`: the room that trees take, with their largest directories first. A terminal also gets bars.

import type { Command } from 'commander'
import { diskUsage, displayPath, type Usage, type UsageOptions } from '../../index.js'
import { type JsonFlag, number, withConcurrency, withFilters, withJson } from './arguments.js'
import { fail, failOnPath, jsonLine, paint, print, printEach } from './output.js'
import { asTyped } from './paths.js'
import { counted, progressBar, readableSize } from './progress.js'

const BAR_WIDTH = 24
const TOP_ON_A_TERMINAL = 20

interface Layout {
  spell: (path: string) => string
  /** The size that fills a bar. */
  whole: number
  /** How many directories of each level are listed. */
  top: number
}

function row(bytes: number, label: string, { whole }: Layout): string {
  const filled = Math.round((bytes / (whole || 1)) * BAR_WIDTH)
  const bar = process.stdout.isTTY ? `${paint('cyan', '█'.repeat(filled).padEnd(BAR_WIDTH))}  ` : ''
  return `${readableSize(bytes).padStart(10)}  ${bar}${label}\n`
}

function* rows(usage: Usage, layout: Layout): Generator<string> {
  yield row(usage.allocatedBytes, displayPath(layout.spell(usage.path)), layout)
  for (const child of usage.children.slice(0, layout.top)) yield* rows(child, layout)
  const rest = usage.children.slice(layout.top)
  if (rest.length === 0) return
  const bytes = rest.reduce((sum, child) => sum + child.allocatedBytes, 0)
  yield row(bytes, paint('dim', `(${counted(rest.length, 'smaller directory', 'smaller directories')})`), layout)
}

async function printUsage(usage: Usage, root: string, top: number): Promise<void> {
  await printEach(rows(usage, { spell: asTyped(root), whole: usage.allocatedBytes, top }), (line) => line)
  const counts = `${counted(usage.files, 'file')}, ${counted(usage.directories, 'directory', 'directories')}`
  await print(`${counts}, ${readableSize(usage.bytes)} of content\n`)
}

export function addDu(program: Command): void {
  const command = program
    .command('du')
    .description('print the room that trees take on disk, with their largest directories')
    .argument('[roots...]', 'directories or files (default: the working directory)')
    .option('-d, --depth <levels>', 'how many levels of directories to list (default: 1)', number)
    .option('--top <count>', 'how many directories of each level to list (default: 20 on a terminal, else all)', number)
  withJson(withConcurrency(withFilters(command))).action(
    async (roots: string[], { json, top, depth = 1, ...options }: UsageOptions & JsonFlag & { top?: number }) => {
      for (const root of roots.length > 0 ? roots : ['.']) {
        const usage = await diskUsage(root, { ...options, depth, onError: fail, onProgress: progressBar() }).catch(
          failOnPath,
        )
        if (!usage) continue
        if (json) await print(jsonLine(usage))
        else await printUsage(usage, root, top ?? (process.stdout.isTTY ? TOP_ON_A_TERMINAL : Number.POSITIVE_INFINITY))
      }
    },
  )
}
