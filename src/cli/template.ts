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
/** Each program that takes code, and the flag that it comes after. */
type Languages = [program: RegExp, flag: RegExp][]

const SHELLS: Languages = [[/^r?(?:a|ba|da|hu|[lmo]?k|pdk|po|ya|z)?sh(?:\.exe)?$/, /^-[a-z]*c[a-z]*$/]]
/** No quoting is known to be safe in these. */
const OTHER_SHELLS: Languages = [
  [/^(?:cmd|powershell|pwsh)(?:\.exe)?$/i, /^(?:\/[ck].*|--?c|--?com\w*)$/i],
  [/^(?:elvish|fish|nu|t?csh|xonsh)(?:\.exe)?$/i, /^(?:-[a-z]*c|--command)/i],
  [/^(?:flock|runuser|script|su)$/, /^--command=/],
]
const INTERPRETERS: Languages = [
  [/^(?:node|bun|deno)(?:\.exe)?$/i, /^(?:-[ep]+|--eval|--print|eval)$/],
  [/^python[\d.]*(?:\.exe)?$/i, /^-[a-zA-Z]*c$/],
  [/^(?:perl|ruby)(?:\.exe)?$/i, /^-[\w.]*[eE]$/],
  [/^php(?:\.exe)?$/i, /^-r$/],
]

/** Each program that passes its `-c` to a shell, and its other flags that take a value. */
const WRAPPERS: [program: RegExp, takesValue: RegExp][] = [
  [/^flock$/, /^(?:-[a-z]*[wE]|--timeout|--wait|--conflict-exit-code)$/],
  [/^(?:runuser|sg|su)$/, /^(?:-[a-z]*[gGsw]|--group|--shell)$/],
  [/^script$/, /^-[a-z]*[BEIOTmo]$/],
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

/** The places of the words that are code to one of these programs. */
function codeIn(words: string[], languages: Languages): number[] {
  return languages.flatMap(([program, flag]) => {
    const start = words.findIndex((word) => program.test(basename(word)))
    let hasFlag = false
    const places: number[] = []
    for (let at = start + 1; start >= 0 && at < words.length; at++) {
      const [word, before] = [words[at] as string, words[at - 1] as string]
      if (flag.test(word)) hasFlag = true
      else if (languages === INTERPRETERS && hasCodeAttached(word, flag)) places.push(at)
      else if (/^[-+]/.test(word) || /^[-+][a-z]*[oO]$/.test(before)) continue
      else if (hasFlag) {
        places.push(at)
        hasFlag = false
        // Some take several pieces of code in a row.
        if (languages !== INTERPRETERS) break
      }
      // Anything but a flag's value is a script file or an argument, and the flags after it are not the program's.
      else if (!/^[-/]/.test(before) || at === start + 1) break
    }
    return places
  })
}

/** As in `flock FILE -c SCRIPT`. A second operand starts another command, whose `-c` is its own. */
function wrappedScripts(words: string[]): number[] {
  return WRAPPERS.flatMap(([program, takesValue]) => {
    const start = words.findIndex((word) => program.test(basename(word)))
    for (let at = start + 1, operands = 0; start >= 0 && at < words.length && operands < 2; at++) {
      const word = words[at] as string
      if (/^(?:-[a-z]*c|--command)$/.test(word)) return at + 1
      if (takesValue.test(word)) at++
      else if (!word.startsWith('-')) operands++
    }
    return []
  })
}

/** As in `--eval=code` and `-ccode`. */
function hasCodeAttached(word: string, flag: RegExp): boolean {
  const [flags = ''] = /^--?[\w.]+/.exec(word) ?? []
  return [...flags].some((_, length) => flag.test(flags.slice(0, length + 1)))
}

/** The words that a shell would read as code, and in which no variable can stand for a name. */
function beyondQuoting(words: string[]): string[] {
  if (basename(words[0] as string) === 'ssh') return words
  return OTHER_SHELLS.flatMap(([program, flag]) => {
    const start = words.findIndex((word) => program.test(basename(word)))
    const code = words.findIndex((word, at) => start >= 0 && at > start && flag.test(word))
    return code < 0 ? [] : words.slice(code)
  })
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
    const scripts = [...codeIn(words, SHELLS), ...wrappedScripts(words)]
    const programs = codeIn(words, INTERPRETERS).filter((at) => !scripts.includes(at))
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
