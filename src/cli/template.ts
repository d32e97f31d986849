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
const INTERPRETER = /^(?:node|bun|deno|perl|php|python[\d.]*|ruby)(?:\.exe)?$/i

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

/** Puts variables in the place of a script's placeholders, quoted to suit what they stand in. */
function withVariables(script: string): string {
  let quote = ''
  return script.replace(
    new RegExp(`${PLACEHOLDER.source}|\\\\(?=(.))|(?<!\\\\)["']`, 'gs'),
    (token, part: string | undefined) => {
      if (part === undefined) {
        if (token !== '\\' && (quote === '' || quote === token)) quote = quote ? '' : token
        return token
      }
      const variable = `\${${variableFor(part)}}`
      return quote === '"' ? variable : `${quote}"${variable}"${quote}`
    },
  )
}

export class Template {
  /** It has a placeholder, so it runs once for each file. */
  readonly isPerFile: boolean
  readonly #words: string[]
  /** The word that is a program's source code, if one is. */
  readonly #code: number

  constructor(words: string[]) {
    if (!words[0]) throw new UsageError('the command is empty')
    const after = (program: RegExp, flag: RegExp): number => {
      const start = words.findIndex((word) => program.test(basename(word)))
      const rest = start < 0 ? [] : words.slice(start + 1)
      const at = rest.findIndex((word) => flag.test(word))
      // After the name of a script file, flags are the script's.
      return at < 0 || rest.slice(0, at).some((word) => /^[^-/].*\.\w+$/.test(word)) ? -1 : start + at + 2
    }
    const hasPlaceholder = (word: string): boolean => word.search(PLACEHOLDER) >= 0
    const unsafe = after(OTHER_SHELL, /^[-/](?:c|command|k)$/i)
    if (unsafe >= 0 && words.slice(unsafe).some(hasPlaceholder)) {
      throw new UsageError('that shell would read a file name as code; call the program itself, or a script file')
    }
    const script = after(SHELL, /^-[a-z]*c[a-z]*$/)
    this.#code = script >= 0 ? script : after(INTERPRETER, /^(?:-[a-z]*[cepr]|--eval|--print|eval)$/)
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
