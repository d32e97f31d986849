// Seeded random globs, and a tree of short names that they often match.

/** A source of whole numbers below a bound, which is the same for the same seed. */
export function seeded(seed) {
  let state = seed >>> 0
  return (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    return Math.floor((state / 2 ** 32) * bound)
  }
}

/** `WATCHPOINT_SEEDS` makes a random test run longer. */
export const rounds = (usual) => Number(process.env.WATCHPOINT_SEEDS ?? usual)

const DIRECTORIES = ['a', 'b', 'ab', '.a', 'a1']
const FILES = [
  'c',
  'ac',
  'abc',
  'aab',
  'a.js',
  'b.js',
  'ab.ts',
  'a.b.ts',
  '1',
  '2.js',
  '12',
  '.c',
  '.a.js',
  'A.js',
  'é',
]

export function shortNames() {
  const below = (parents) => parents.flatMap((parent) => DIRECTORIES.map((name) => `${parent}${name}/`))
  const directories = ['', ...below(['']), ...below(['a/', '.a/']), ...below(['a/b/'])]
  return Object.fromEntries(directories.flatMap((directory) => FILES.map((name) => [directory + name, ''])))
}

export function randomGlob(random) {
  const pick = (choices) => choices[random(choices.length)]
  const some = (most, make) => Array.from({ length: 1 + random(most) }, make)
  const text = () => pick(['a', 'b', 'c', 'ab', '1', '.js', '.ts', '.a', 'é'])
  const simple = () =>
    pick([text, text, () => pick(['[ab]', '[!a]', '[^b]', '[a-c]', '[[:digit:]]', '[[:upper:]1]'])])()
  const alternative = () => pick([simple, simple, () => `${text()}*`, () => `${text()}?`])()
  const parts = [
    simple,
    text,
    () => '*',
    () => '*',
    () => '?',
    () => `{${alternative()},${pick([alternative, () => `{${text()},${text()}}`])()}}`,
    () => pick(['{1..2}', '{a..c}']),
    () => `${pick(['@', '?', '!'])}(${some(2, alternative).join('|')})`,
    () => `${pick(['*', '+'])}(${pick(['a|b', 'ab|c', '1|2'])})`,
  ]
  function name() {
    const made = some(3, () => pick(parts)()).join('')
    return MISREAD.some((quirk) => quirk.test(made)) ? name() : made
  }
  return some(3, () => (random(4) === 0 ? '**' : name())).join('/')
}

/** Names that picomatch or fast-glob gets wrong, or that are among the differences which the docs list. */
const MISREAD = [
  // Stars that are only part of a name.
  /\*\*|\*\}+\*/,
  // picomatch takes a `?` or a `+` for an operator of its regular expression.
  /\)\?|\][+]|\)\+[^(]/,
  // A name that may be empty lets picomatch match the directory above it.
  /^(\*|[?*!]\([^)]*\))*[?*!]\([^)]*\)\*?$/,
  // fast-glob takes a directory's name for plain text if `?` is its only wildcard.
  /^(?=.*\?)[^*[(]*$|^(?=.*\?)(?=.*\{)/,
]
