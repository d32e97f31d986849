// Commands with placeholders. A file name becomes an argument or a variable's value, and never code.

import { parse } from 'node:path'
import { displayPath } from '../../index.js'
import { UsageError } from './arguments.js'
import { beyondQuoting, inlinePrograms, shellScripts } from './code.js'

export interface Invocation {
  words: string[]
  env: Record<string, string>
}

/** `${name}` is a shell's own. */
const PLACEHOLDER = /(?<!\$)\{(|dir|name|stem|ext)\}/g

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

export class Template {
  /** It has a placeholder, so it runs once for each file. */
  readonly isPerFile: boolean
  readonly #words: string[]
  /** The places of the words that are a program's source code. */
  readonly #code: number[]

  constructor(words: string[]) {
    if (!words[0]) throw new UsageError('the command is empty')
    const hasPlaceholder = (word: string): boolean => word.search(PLACEHOLDER) >= 0
    if (beyondQuoting(words).some(hasPlaceholder)) {
      throw new UsageError('that shell would read a file name as code; call the program itself, or a script file')
    }
    const scripts = shellScripts(words)
    const programs = inlinePrograms(words).filter((at) => !scripts.includes(at))
    this.#code = [...scripts, ...programs]
    this.isPerFile = words.some((word, at) => !programs.includes(at) && hasPlaceholder(word))
    this.#words = words.map((word, at) => (scripts.includes(at) ? withVariables(word) : word))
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
      words: this.#words.map((word, index) => (this.#code.includes(index) ? word : fill(word))),
      env: Object.fromEntries(Object.entries(parts).map(([part, value]) => [variableFor(part), value])),
    }
  }
}
