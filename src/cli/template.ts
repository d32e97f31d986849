// Commands with placeholders. A file name becomes an argument or a variable's value, and never code.

import { basename, parse } from 'node:path'
import { displayPath } from '../../index.js'
import { UsageError } from './arguments.js'

export interface Invocation {
  words: string[]
  env: Record<string, string>
}

/** `${name}` is a shell's own. */
const PLACEHOLDER = /(?<!\$)\{(|dir|name|stem|ext)\}/g
const SHELL = /^(?:a|ba|da|k|z)?sh(?:\.exe)?$/
const OTHER_SHELL = /^(?:cmd|fish|t?csh|powershell|pwsh)(?:\.exe)?$/i
/** Each interpreter, and the flag after which its code comes. */
const INTERPRETERS: [RegExp, RegExp][] = [
  [/^(?:node|bun|deno)(?:\.exe)?$/i, /^(?:-[ep]+|--eval|--print|eval)$/],
  [/^python[\d.]*(?:\.exe)?$/i, /^-[a-zA-Z]*c$/],
  [/^(?:perl|ruby)(?:\.exe)?$/i, /^-[\w.]*[eE]$/],
  [/^php(?:\.exe)?$/i, /^-r$/],
]

const variableFor = (part: string): string => `WATCHPOINT_${(part || 'path').toUpperCase()}`

/** Splits by a shell's quoting rules, and does nothing else that a shell would. */
export function splitWords(command: string): string[] {
  const piece = /'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|([^\s'"\\|&;<>]+)|(\s+)|(.)/gs
  const words: string[] = []
  let word: string | undefined
  for (const [, single, double, escaped, plain, space, stray] of `${command} `.matchAll(piece)) {
    if (stray !== undefined) {
      const why = `'"`.includes(stray)
        ? `an unclosed ${stray}`
        : `a bare ${stray}, and runs without a shell; use sh -c '...'`
      throw new UsageError(`the command '${displayPath(command)}' has ${why}`)
    }
    if (space === undefined) word = (word ?? '') + (single ?? double?.replace(/\\(["\\$`])/g, '$1') ?? escaped ?? plain)
    else if (word !== undefined) words.push(word)
    if (space !== undefined) word = undefined
  }
  return word === undefined ? words : [...words, word]
}

/** Puts variables in the place of a script's placeholders. */
function withVariables(script: string): string {
  // The inner quotes keep the value one word both in and out of double quotes.
  const fill = (text: string, quote: string): string =>
    text.replace(PLACEHOLDER, (_, part: string) => `${quote}\${${variableFor(part)}+"$${variableFor(part)}"}${quote}`)
  const pieces = /(?<!\S)#.*|'[^']*'|"(?:[^"\\]|\\.)*"|\\.|[^'"\\#]+|./g
  return script.replace(pieces, (piece) => fill(piece, piece.startsWith("'") ? "'" : ''))
}

/** The place of the code that `program` gets after `flag`, or -1. */
function codeAt(words: string[], program: RegExp, flag: RegExp): number {
  const start = words.findIndex((word) => program.test(basename(word)))
  let hasFlag = false
  for (let at = start + 1; start >= 0 && at < words.length; at++) {
    const [word, before] = [words[at] as string, words[at - 1] as string]
    if (flag.test(word)) hasFlag = true
    else if (/^[-+]/.test(word) || /^[-+][a-z]*[oO]$/.test(before)) continue
    else if (hasFlag) return at
    // Anything but a flag's value is a script file, and the flags after it are its own.
    else if (!/^[-/]/.test(before) || at === start + 1) return -1
  }
  return -1
}

export class Template {
  /** It has a placeholder, so it runs once for each file. */
  readonly isPerFile: boolean
  readonly #words: string[]
  /** The word that is a program's source code, if one is. */
  readonly #code: number

  constructor(words: string[]) {
    if (!words[0]) throw new UsageError('the command is empty')
    const hasPlaceholder = (word: string): boolean => word.search(PLACEHOLDER) >= 0
    const other = words.findIndex((word) => OTHER_SHELL.test(basename(word)))
    const unsafe = other < 0 ? -1 : words.findIndex((word, at) => at > other && /^[-/](?:c|command|k)$/i.test(word))
    if (unsafe >= 0 && words.slice(unsafe).some(hasPlaceholder)) {
      throw new UsageError('that shell would read a file name as code; call the program itself, or a script file')
    }
    const script = codeAt(words, SHELL, /^-[a-z]*c[a-z]*$/)
    this.#code = script >= 0 ? script : Math.max(...INTERPRETERS.map(([program, flag]) => codeAt(words, program, flag)))
    this.isPerFile = words.some((word, index) => (index !== this.#code || index === script) && hasPlaceholder(word))
    this.#words = words.map((word, index) => (index === script ? withVariables(word) : word))
  }

  plain(): Invocation {
    return { words: this.#words, env: {} }
  }

  forFile(path: string): Invocation {
    const { dir, base, name, ext } = parse(path)
    const parts: Record<string, string> = { '': path, dir, name: base, stem: name, ext: ext.slice(1) }
    const fill = (word: string): string => {
      const filled = word.replace(PLACEHOLDER, (_, part: string) => parts[part] as string)
      // A name must not become an option.
      return filled.startsWith('-') && !word.startsWith('-') ? `./${filled}` : filled
    }
    return {
      words: this.#words.map((word, index) => (index === this.#code ? word : fill(word))),
      env: Object.fromEntries(Object.entries(parts).map(([part, value]) => [variableFor(part), value])),
    }
  }
}
