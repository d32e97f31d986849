// `gitignore` against git itself: nested repositories and global excludes. Also the limits on ignore files.

import { execFileSync } from 'node:child_process'
import * as fs from 'node:fs'
import { expect, onTestFinished, test, vi } from 'vitest'
import { walkCollectSync } from 'watchpoint'
import { cli, needs } from './support/processes.js'
import { following, tree } from './support/tree.js'

/** A tree with a repository `R`, and a home directory that git and the library both use. */
function withHome(entries) {
  const t = tree({ 'home/': '', 'R/': '', ...entries })
  const variables = {
    HOME: t.at('home'),
    GIT_CONFIG_NOSYSTEM: '1',
    XDG_CONFIG_HOME: undefined,
    GIT_CONFIG_GLOBAL: undefined,
  }
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value)
  onTestFinished(vi.unstubAllEnvs)
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.com']
  const git = (cwd, ...args) =>
    execFileSync('git', [...identity, ...args], { cwd: t.at(cwd), encoding: 'utf8', stdio: 'pipe' })
  git('R', 'init')
  const untracked = (cwd) =>
    git(cwd, 'ls-files', '-zo', '--exclude-standard')
      .split('\0')
      .filter((name) => name && !name.endsWith('/'))
      .map((name) => `${cwd}/${name}`)
  const found = (options, root = 'R') =>
    walkCollectSync(t.at(root), { type: 'file', ...options })
      .map(({ path }) => t.name(path))
      .sort()
  return { t, git, untracked, found }
}

test.for([
  ['a directory', ({ git }) => git('R/sub', 'init')],
  ['a file, as in a submodule', ({ t, git }) => git('R/sub', 'init', '--separate-git-dir', t.at('apart'))],
  [
    'a file, in a linked work tree',
    ({ t, git }) => {
      git('R', 'commit', '--allow-empty', '-m', 'first')
      git('R', 'worktree', 'add', t.at('R/sub'))
    },
  ],
  [
    'a link',
    ({ t, git }) => {
      git('R/sub', 'init')
      t.move('R/sub/.git', 'apart')
      t.link('R/sub/.git', '../../apart')
    },
  ],
])('outer rules stop at a repository whose .git is %s, and its own apply', ([, make], context) => {
  needs(context, 'Unix')
  const repository = withHome({ 'R/.gitignore': '*.c', 'R/a.c': '', 'R/sub/': '' })
  const { t, git, untracked, found } = repository
  make(repository)
  t.add({ 'R/sub/b.c': '', 'R/sub/d/c.c': '', 'R/sub/d/own': '', 'R/sub/x.o': '', 'R/sub/.gitignore': '*.o' })
  fs.appendFileSync(git('R/sub', 'rev-parse', '--path-format=absolute', '--git-path', 'info/exclude').trim(), '/d/own')
  expect(found({ gitignore: true })).toEqual([...untracked('R'), ...untracked('R/sub')].sort())
  expect(found({ gitignore: true }, 'R/sub/d')).toEqual(['R/sub/d/c.c'])
})

test('a repository in an ignored directory stays ignored, and a stray .git file starts none', () => {
  const { git, found } = withHome({ 'R/.gitignore': 'out\n*.c', 'R/out/a': '', 'R/d/.git': 'text', 'R/d/b.c': '' })
  git('R/out', 'init')
  expect(found({ gitignore: true })).toEqual(['R/.gitignore'])
})

test.for(['R', 'R/sub'])('a watcher of %s follows a .git that appears and goes, and its info/exclude', async (root) => {
  const { t, git } = withHome({ 'R/.gitignore': '*.c', 'R/sub/d/a.c': '' })
  const w = await following(t, { gitignore: true }, [root])
  const seen = (count) => expect.poll(() => w.events.length).toBe(count)
  git('R/sub', 'init')
  await seen(1)
  t.write('R/sub/.git/info/exclude', 'a.c')
  await seen(2)
  t.write('R/sub/.git/info/exclude', '')
  await seen(3)
  t.remove('R/sub/.git')
  await seen(4)
  expect(w.lines()).toEqual(['created', 'deleted', 'created', 'deleted'].map((kind) => `${kind} R/sub/d/a.c`))
})

const RULES = '*.swp\n/top\n*.keep'

test.for([
  ['in its usual place', { 'home/.config/git/ignore': RULES }],
  ['named with ~', { 'home/.gitconfig': '[core]\n\texcludesfile = ~/mine', 'home/mine': RULES }],
  ['in quotes', { 'home/.config/git/config': '[Core] excludesFile = "~/my #1" ; note', 'home/my #1': RULES }],
  [
    'named in an included file',
    { 'home/.gitconfig': '[include]\npath = more', 'home/more': '[core]\nexcludesFile=~/mine', 'home/mine': RULES },
  ],
  [
    'named for some repositories',
    {
      'home/.gitconfig': '[includeIf "gitdir:R/"]\npath = yes\n[includeIf "gitdir:~/other/"]\npath = no',
      'home/yes': '[core]\nexcludesFile=~/mine',
      'home/no': '[core]\nexcludesFile=',
      'home/mine': RULES,
    },
  ],
  [
    'beside a key of the same name',
    { 'home/.gitconfig': '[other]\nexcludesFile = ~/no\n#[core]', 'home/.config/git/ignore': RULES },
  ],
])('global excludes %s', async ([, settings]) => {
  const work = { 'R/.gitignore': '!a.keep', 'R/a.keep': '', 'R/d/x.swp': '', 'R/top': '', 'R/d/top': '' }
  const { t, untracked, found } = withHome({ ...settings, ...work })
  const expected = ['R/.gitignore', 'R/a.keep', 'R/d/top']
  expect([found({ gitignore: { global: true } }), untracked('R')]).toEqual([expected, expected])
  expect(found({ gitignore: { global: true } }, 'R/d')).toEqual(['R/d/top'])
  expect([found({ gitignore: true }).length, found({ gitignore: {} }).length]).toEqual([5, 5])
  const { stdout } = await cli(['walk', '--global-gitignore', '--type', 'file'], { cwd: t.at('R/d') }).ended
  expect(stdout).toBe('top\n')
})

test("a repository's own setting wins, and a nested one has the user's again", () => {
  const names = { 'R/a': '', 'R/b': '', 'R/sub/a': '', 'R/sub/b': '' }
  const { t, git, found } = withHome({ 'home/.config/git/ignore': '/a', own: '/b', ...names })
  git('R', 'config', 'core.excludesFile', t.at('own'))
  git('R/sub', 'init')
  expect(found({ gitignore: { global: true } })).toEqual(['R/a', 'R/sub/b'])
})

test('a watcher follows the global excludes file, and the setting that names it', async () => {
  const { t } = withHome({ 'R/a': '', 'R/b': '', 'home/mine': 'b' })
  const w = await following(t, { gitignore: { global: true } }, ['R'])
  t.write('home/.config/git/ignore', 'a')
  await w.sees('deleted R/a')
  t.write('home/.gitconfig', '[core]\nexcludesFile = ~/mine')
  await w.sees('created R/a')
  await w.sees('deleted R/b')
})

const lines = (count, line) => Array.from({ length: count }, (_, index) => line(index)).join('\n')

function walkWithRules(content) {
  const t = tree({ '.gitignore': content, 'dir7/a/b.x': '', name7: '' })
  const errors = []
  const entries = walkCollectSync(t.root, { gitignore: true, type: 'file', onError: (error) => errors.push(error) })
  return { t, errors, names: entries.map(({ name }) => name).sort() }
}

test('an ignore file of many thousand lines is obeyed', () => {
  const { errors, names } = walkWithRules(
    `${lines(20_000, (n) => `name${n}`)}\n${lines(5000, (n) => `dir${n}/**/*.x`)}`,
  )
  expect([errors, names]).toEqual([[], ['.gitignore']])
})

test.for([
  ['8 MiB', () => '\n'.repeat((8 << 20) + 1)],
  ['100000 patterns', () => lines(100_001, (n) => `name${n}`)],
  ['8192 bytes', () => 'a'.repeat(8193)],
  ['256 KiB', () => lines(30_000, (n) => `dir${n}/**/*.x`)],
])('an ignore file past the limit of %s is refused', ([limit, content]) => {
  const { t, errors, names } = walkWithRules(content())
  const message = expect.stringContaining(`limit of ${limit}`)
  expect(errors).toEqual([expect.objectContaining({ code: 'EFBIG', path: t.at('.gitignore'), message })])
  expect(names).toHaveLength(3)
})
