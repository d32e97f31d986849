// Filters whose rules come from outside the root: from `cwd`, from a repository above it, or from the home directory.

import { expect, test } from 'vitest'
import { walkCollect } from 'watchpoint'
import { cli, needs } from './support/processes.js'
import { tree } from './support/tree.js'

test('a glob that starts with **/ does not hide cwd by a name above it', async () => {
  const t = tree({ 'build/app/main.js': '', 'build/app/build/out.js': '' })
  const entries = await walkCollect(t.root, { cwd: t.at('build/app'), ignore: '**/build/**', type: 'file' })
  expect(entries.map(({ name }) => name)).toEqual(['main.js'])
})

test('a .gitignore that is a link counts neither in the root nor above it', async (context) => {
  needs(context, 'Unix')
  const t = tree({ '.git/': '', rules: '*.js', '.gitignore': '-> rules', 'src/a.js': '' })
  for (const root of [t.root, t.at('src')]) {
    const entries = await walkCollect(root, { gitignore: true })
    expect(entries.map(({ name }) => name)).toContain('a.js')
  }
})

test('includeIf "gitdir:~/..." holds where the home directory is reached through a link', async (context) => {
  needs(context, 'Unix')
  const t = tree({
    home: '-> real',
    'real/.gitconfig': '[includeIf "gitdir:~/work/"]\npath = more\n',
    'real/more': '[core]\nexcludesFile = ~/excludes\n',
    'real/excludes': '*.log\n',
    'real/work/project/.git/': '',
    'real/work/project/a.log': '',
    'real/work/project/b.txt': '',
  })
  const options = { cwd: t.at('home/work/project'), env: { PATH: process.env.PATH, HOME: t.at('home') } }
  expect((await cli(['walk', '--global-gitignore', '.'], options).ended).stdout).toBe('b.txt\n')
})
