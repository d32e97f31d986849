// What the commands print.
//
// Results go to stdout, at the pace of whoever reads it. Everything else goes to stderr. No name or line from the disk
// reaches a terminal raw.

import { once } from 'node:events'
import { sep } from 'node:path'
import { displayPath, type Entry, type EventStat, FsError, pathToBuffer, type WatchEvent } from '../../index.js'
import { hasStrayBytes, toPath } from '../paths.js'

/** Clears whatever stands on the terminal's last line, such as a progress bar, before other text is written. */
export const statusLine = { clear: (): void => {} }

let outlivesClosedPipe = false
let isPipeClosed = false

/** Ends the command quietly when its reader has gone, as after `| head`. */
export function endOnClosedPipe(): void {
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    isPipeClosed ||= error.code === 'EPIPE'
    if (!isPipeClosed) fail(new Error(`cannot write the output: ${error.message}`))
    if (!isPipeClosed || !outlivesClosedPipe) process.exit()
  })
  process.stderr.on('error', () => {})
}

/** For a command whose exit code is its verdict: when its reader has gone, it finishes its work without printing. */
export function outliveClosedPipe(): void {
  outlivesClosedPipe = true
}

/** A failure to write is dealt with in {@link endOnClosedPipe}. */
async function waitForReader(): Promise<void> {
  if (!isPipeClosed) await once(process.stdout, 'drain').catch(() => {})
}

/** Waits while the reader is behind, so that output never piles up in memory. */
export async function print(text: string): Promise<void> {
  if (process.stdout.isTTY) statusLine.clear()
  // A name that was left unescaped goes out as the bytes that it is.
  const exact = hasStrayBytes(text) ? pathToBuffer(text) : text
  if (text !== '' && !isPipeClosed && !process.stdout.write(exact)) await waitForReader()
}

/** Prints each item. Items that come together are written together. */
export async function printEach<T>(items: Iterable<T> | AsyncIterable<T>, format: (item: T) => string): Promise<void> {
  let unwritten = ''
  function flush(): Promise<void> {
    const text = unwritten
    unwritten = ''
    return print(text)
  }
  try {
    for await (const item of items) {
      if (unwritten === '') setImmediate(flush)
      unwritten += format(item)
      if (unwritten.length > 1 << 16) await flush()
      else if (process.stdout.writableNeedDrain) await waitForReader()
    }
  } finally {
    await flush()
  }
}

export function complain(message: string): void {
  statusLine.clear()
  process.stderr.write(`watchpoint: ${message}\n`)
}

/** For `onError`: the command goes on, and exits with 1. */
export function fail(error: Error): void {
  complain(error.message)
  process.exitCode = 1
}

/** For one of several paths that the user named: the others still get their turn. */
export function failOnPath(error: unknown): void {
  if (!(error instanceof FsError)) throw error
  fail(error)
}

/** A remark for a person at a terminal. */
export function remark(text: string): void {
  statusLine.clear()
  if (process.stderr.isTTY) process.stderr.write(`${paint('dim', text, process.stderr)}\n`)
}

const COLOURS = { dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 }

const RESET_COLOURS = '\x1b[0m'

function showsColours(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb'
}

export function paint(colour: keyof typeof COLOURS, text: string, stream: NodeJS.WriteStream = process.stdout): string {
  return showsColours(stream) ? `\x1b[${COLOURS[colour]}m${text}${RESET_COLOURS}` : text
}

/** A tab, a sequence that sets colours, or the "erase to the end of the line" that gcc and grep add to each of those. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: finding escape sequences is its purpose.
const HARMLESS = /(\t|\x1b\[[\d;:]*m|\x1b\[0?K)/

/** A line of someone else's text, for a terminal. Its colours stay and end with it; other controls are escaped. */
export function harmlessText(line: string): string {
  let text = ''
  let hasColours = false
  // Splitting at a group leaves the matches at the odd places.
  for (const [index, part] of line.split(HARMLESS).entries()) {
    if (index % 2 === 0) text += displayPath(part)
    else if (part === '\t') text += part
    else if (part.endsWith('m') && showsColours(process.stdout)) {
      text += part
      hasColours = true
    }
  }
  return hasColours && !text.endsWith(RESET_COLOURS) ? text + RESET_COLOURS : text
}

export function jsonLine(value: unknown): string {
  // JSON may hold these raw, and a terminal would obey them.
  const asEscape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
  return `${JSON.stringify(value).replace(/[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g, asEscape)}\n`
}

/** With a separator at its end. If it has been deleted, a string that no path starts with. */
function workingDirectory(): string {
  try {
    return toPath('.').replace(/[\\/]?$/, sep)
  } catch {
    return '\0'
  }
}

/** It is read at the first use, which comes after `--cwd` has been entered. */
let here: string | undefined

/** Relative to the working directory, if it lies below that. */
function shortPath(path: string): string {
  here ??= workingDirectory()
  return path.startsWith(here) && path.length > here.length ? path.slice(here.length) : path
}

export function showPath(path: string): string {
  return displayPath(shortPath(path))
}

const EVENT_COLOURS = { created: 'green', modified: 'yellow', deleted: 'red', moved: 'cyan' } as const

/** The mode, size and mtime of an entry or event that has them. */
export function statColumns(entry: Entry | WatchEvent | EventStat): string {
  if (!('size' in entry)) return ''
  const mode = (entry.mode & 0o7777).toString(8).padStart(4, '0')
  return `${mode} ${String(entry.size).padStart(12)} ${new Date(entry.mtimeMs).toISOString()} `
}

function eventLine(event: WatchEvent): string {
  const show = (path: string): string => showPath(path) + (event.isDirectory ? sep : '')
  const from = event.kind === 'moved' ? `${show(event.oldPath)} -> ` : ''
  return `${paint(EVENT_COLOURS[event.kind], event.kind.padEnd(8))} ${statColumns(event)}${from}${show(event.path)}\n`
}

export function printEvents(events: WatchEvent[], json: boolean | undefined): Promise<void> {
  return printEach(events, json ? jsonLine : eventLine)
}
