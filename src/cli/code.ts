// Which words of a command are source code, and so no place for a file name.

import { basename } from 'node:path'

/** Each program that takes code, and the flag that it comes after. */
type Languages = [program: RegExp, flag: RegExp][]

const SHELL = /^r?(?:a|ba|da|hu|[lmo]?k|pdk|po|ya|z)?sh(?:\.exe)?$/
const SHELL_FLAG = /^-[a-z]*c[a-z]*$/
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

/** The place of the program's first argument; the end, if the command does not name the program. */
function argumentsAt(words: string[], program: RegExp): number {
  return words.findIndex((word) => program.test(basename(word))) + 1 || words.length
}

/** The places of the code that `program` gets after `flag`, or in a word for which `holdsCode` is true. */
function* codeFor(
  words: string[],
  program: RegExp,
  flag: RegExp,
  holdsCode?: typeof hasCodeAttached,
): Generator<number> {
  const first = argumentsAt(words, program)
  let hasFlag = false
  for (let at = first; at < words.length; at++) {
    const [word, before] = [words[at] as string, words[at - 1] as string]
    if (flag.test(word)) hasFlag = true
    else if (holdsCode?.(word, flag)) yield at
    else if (/^[-+]/.test(word) || /^[-+][a-z]*[oO]$/.test(before)) continue
    else if (hasFlag) {
      yield at
      hasFlag = false
    }
    // Anything but a flag's value is a script file or an argument, and the flags after it are not the program's.
    else if (!/^[-/]/.test(before) || at === first) return
  }
}

/** As in `--eval=code` and `-ccode`. */
function hasCodeAttached(word: string, flag: RegExp): boolean {
  const [flags = ''] = /^--?[\w.]+/.exec(word) ?? []
  return [...flags].some((_, length) => flag.test(flags.slice(0, length + 1)))
}

/** As in `flock FILE -c SCRIPT`. A second operand starts another command, whose `-c` is its own. */
function wrappedScripts(words: string[]): number[] {
  return WRAPPERS.flatMap(([program, takesValue]) => {
    for (let at = argumentsAt(words, program), operands = 0; at < words.length && operands < 2; at++) {
      const word = words[at] as string
      if (/^(?:-[a-z]*c|--command)$/.test(word)) return at + 1
      if (takesValue.test(word)) at++
      else if (!word.startsWith('-')) operands++
    }
    return []
  })
}

/** The places of the words that a POSIX shell runs. A shell takes one script. */
export function shellScripts(words: string[]): number[] {
  return [...codeFor(words, SHELL, SHELL_FLAG)].slice(0, 1).concat(wrappedScripts(words))
}

/** The places of the words that an interpreter runs. */
export function inlinePrograms(words: string[]): number[] {
  return INTERPRETERS.flatMap(([program, flag]) => [...codeFor(words, program, flag, hasCodeAttached)])
}

/** The words that a shell would read as code, and in which no variable can stand for a name. */
export function beyondQuoting(words: string[]): string[] {
  if (basename(words[0] as string) === 'ssh') return words
  return OTHER_SHELLS.flatMap(([program, flag]) => {
    const given = words.slice(argumentsAt(words, program))
    const code = given.findIndex((word) => flag.test(word))
    return code < 0 ? [] : given.slice(code)
  })
}
