// Copies and moves in which something fails, or that would destroy something.

import { execFileSync } from 'node:child_process'
import * as fs from 'node:fs'
import { describe, expect, test } from 'vitest'
import { copy, type FsError, findDuplicates, move } from 'watchpoint'
import { needsMounts, withMounts } from './support/mounts.js'
import { cli, giveToNobody, inNode, MOUNTS, needs } from './support/processes.js'
import { tree } from './support/tree.js'

const sh = (cwd: string, script: string): string => execFileSync('bash', ['-ec', script], { cwd, encoding: 'utf8' })

describe.for(['copy', 'move'] as const)('%s', (verb) => {
  const transfer = { copy, move }[verb]

  test('with onError does the rest, and keeps the sources that failed', async (context) => {
    needs(context, 'a second device')
    const [t, to] = [tree({ 'S/a': '', 'S/b': '', 'S/shut/f': '', 'S/z/f': '' }), tree({}, '/dev/shm')]
    for (const each of [t, to]) giveToNobody(each)
    sh(t.root, 'chmod 0 S/a S/shut')
    const [result, errors] = await inNode(
      async ({ wp, from, to, verb, becomeNobody }) => {
        becomeNobody()
        const errors: string[] = []
        const onError = ({ code }: FsError): number => errors.push(code)
        return [await wp[verb]([`${from}/S`, `${from}/nothing`], to, { onError }), errors.sort()]
      },
      { from: t.root, to: to.root, verb },
    )
    sh(t.root, 'chmod 700 S/shut')
    const failed = ['S/a', 'S/shut', 'nothing'].map(t.at)
    expect(result).toStrictEqual({ files: 2, directories: 2, bytes: 0, skipped: [], failed })
    expect([errors, to.list()]).toEqual([
      ['EACCES', 'EACCES', 'ENOENT'],
      ['S', 'S/b', 'S/z', 'S/z/f'],
    ])
    if (verb === 'move') expect(t.list('S')).toEqual(['S/a', 'S/shut', 'S/shut/f'])
  })

  test('with onError a conflict costs only its own path', async () => {
    const t = tree({ 'S/a': 'new', 'S/b': 'new', 'S/d/f': 'new', 'D/a': 'old', 'D/d': 'old' })
    const { failed } = await transfer(t.at('S'), t.at('D'), { onError() {} })
    expect([failed?.map(t.name), ['D/a', 'D/b', 'S/a', 'S/d/f'].map(t.read)]).toEqual([
      ['S/a', 'S/d'],
      ['old', 'new', 'new', 'new'],
    ])
  })

  test('a full destination ends it, with onError too', async (context) => {
    needs(context, 'user namespaces')
    const t = tree({ 'S/big': Buffer.alloc(2 << 20, 1), 'full/': '' })
    const code = await inNode(
      ({ wp, sh, root, verb }) => {
        sh('mount -t tmpfs -o size=1m none "$1/full"', root)
        return wp[verb](`${root}/S`, `${root}/full`, { onError() {} }).catch((error: FsError) => error.code)
      },
      { root: t.root, verb },
      { via: MOUNTS },
    )
    expect([code, t.exists('S/big')]).toEqual(['ENOSPC', true])
  })

  test.for([true, false])(
    'overwrites a read-only tree, with preserveMetadata %s',
    async (preserveMetadata, context) => {
      needs(context, 'Unix')
      const t = tree({ 'S/d/f': 'new', 'S/d/e/g': 'new', 'D/d/f': 'old' })
      giveToNobody(t)
      sh(t.root, 'chmod -R a-w S/d D')
      await inNode(
        async ({ wp, root, verb, preserveMetadata, becomeNobody }) => {
          becomeNobody()
          await wp[verb](`${root}/S`, `${root}/D`, { ifExists: 'overwrite', preserveMetadata })
        },
        { root: t.root, verb, preserveMetadata },
      )
      expect([t.read('D/d/f'), t.read('D/d/e/g'), t.stat('D/d').mode & 0o777]).toEqual(['new', 'new', 0o555])
      expect(t.exists('S')).toBe(verb === 'copy')
    },
  )

  test('replaces a FIFO only with a FIFO', async (context) => {
    needs(context, 'Unix')
    const t = tree({ f: '' })
    sh(t.root, 'mkfifo one two')
    await expect(transfer(t.at('f'), t.at('two'), { ifExists: 'overwrite' })).rejects.toThrow('socket or FIFO')
    await transfer(t.at('one'), t.at('two'), { ifExists: 'overwrite' })
    expect(t.stat('two').isFIFO()).toBe(true)
  })

  test.for([
    ['two', { 'S/a': '-> ../D/b', 'S/b': '-> ../D/a' }],
    ['three', { 'S/a': '-> ../D/b', 'S/b': '-> ../D/c', 'S/c': '-> ../D/a' }],
    ['two, by way of other links', { 'S/a': '-> ../x', x: '-> D/b', 'S/b': '-> ../y/a', y: '-> D' }],
    ['one, once it has arrived', { 'S/a': '-> back', 'D/back': '-> a' }],
  ] as const)('refuses links that would replace their targets, in a ring of %s', async ([, links], context) => {
    needs(context, 'Unix')
    const t = tree({ 'D/a': 'A', 'D/b': 'B', 'D/c': 'C', ...links })
    await expect(transfer(t.at('S'), t.at('D'), { ifExists: 'overwrite' })).rejects.toMatchObject({ code: 'EINVAL' })
    await transfer(t.at('S'), t.at('D'), { ifExists: 'overwrite', onError() {} })
    expect(['D/a', 'D/b', 'D/c'].map(t.read)).toEqual(['A', 'B', 'C'])
  })

  test('a file and its link may change places', async (context) => {
    needs(context, 'Unix')
    const t = tree({ 'S/lib': 'new', 'S/lib.1': '-> lib', 'D/lib': '-> lib.1', 'D/lib.1': 'old' })
    await transfer(t.at('S'), t.at('D'), { ifExists: 'overwrite' })
    expect(t.read('D/lib.1')).toBe('new')
  })

  test("verify with 'skip' fails what differs, and passes what is equal", async () => {
    const t = tree({ 'S/equal': 'same', 'S/stale': 'new', 'S/z': '', 'D/equal': 'same', 'D/stale': 'old' })
    const options = { ifExists: 'skip', verify: true } as const
    await expect(transfer(t.at('S'), t.at('D'), options)).rejects.toMatchObject({ path: t.at('D/stale') })
    const { failed, skipped } = await transfer(t.at('S'), t.at('D'), { ...options, onError() {} })
    expect([failed, skipped[0], t.read('D/stale')]).toEqual([[t.at('S/stale')], t.at('S/equal'), 'old'])
  })

  test('keeps twins apart where case counts, and keeps their hard links', async (context) => {
    needs(context, 'a second device')
    const [t, to] = [tree({ 'S/A': '1', 'S/a': '2' }), tree({ 'S/A': 'old', 'S/a': 'old' }, '/dev/shm')]
    t.hardLink('S/a', 'S/b')
    await transfer([t.at('S')], to.root, { ifExists: 'overwrite' })
    expect([to.read('S/A'), to.read('S/a'), to.stat('S/b').nlink]).toEqual(['1', '2', 2])
  })
})

test.for(['link/.', 'link/'])('move refuses %s, as mv does', async (source, context) => {
  needs(context, 'Unix')
  const t = tree({ 'd/f': '', link: '-> d' })
  expect(await cli(['move', source, 'out'], { cwd: t.root }).ended).toMatchObject({ code: 1, stdout: '' })
  await expect(move(`${t.root}/${source}`, t.at('out'))).rejects.toMatchObject({ code: 'ENOTDIR' })
  expect(t.list()).toEqual(['d', 'd/f', 'link'])
})

test("nothing takes on its destination's default ACL, and a source's ACL is kept", async (context) => {
  needs(context, 'setfacl')
  const t = tree({ 'S/f': '', 'S/d/f': '', 'S/merged/f': '', 'S/shared': '', 'team/': '' })
  sh(t.root, 'mkfifo S/pipe; setfacl -m u:12:r S/shared; setfacl -dm u:34:rw team; mkdir -p team/S/merged')
  await copy([t.at('S')], t.at('team'), { ifExists: 'overwrite' })
  const acls = 'find S | sort | xargs getfacl -n'
  expect(sh(t.at('team'), acls)).toBe(sh(t.root, acls))
})

test('metadata that the destination cannot hold is one warning of each kind, and opens nothing up', async (context) => {
  needsMounts(context, 'ext4')
  needs(context, 'setfacl', 'setfattr')
  const t = tree({ 'S/a': 'A', 'S/b': 'B', 'bare/': '' })
  const output = await withMounts(
    t.root,
    `chmod 600 S/*; setfacl -m u:12:rw S/*; setfattr -n user.note -v x S/*; mount -t ramfs none bare
    watchpoint move S bare/S >/dev/null; cat bare/S/*; stat -c ' %a' bare/S/a`,
  )
  expect(output.match(/warning: cannot keep (the ACL|an extended attribute)/g)).toHaveLength(2)
  expect(output).toMatch(/\nAB 600\n$/)
})

test('where holes are not reported, they are found by reading', async (context) => {
  needsMounts(context, 'bindfs')
  const t = tree({ 'disk/': '', 'view/': '' })
  sh(t.root, 'truncate -s 5M disk/f; echo x >>disk/f; truncate -s 9M disk/f')
  await withMounts(t.root, 'bindfs disk view; watchpoint copy view/f f; cmp f disk/f')
  expect(t.stat('f').blocks).toBeLessThan(64)
})

test('data is copied even if the file system calls all of it a hole', async (context) => {
  needs(context, 'strace')
  const t = tree({ f: 'data' })
  fs.truncateSync(t.at('f'), 1 << 20)
  const via = ['strace', '-fo', '/dev/null', '-P', t.at('f'), '-e', 'inject=lseek:error=ENXIO']
  await inNode(({ wp, root }) => wp.copy(`${root}/f`, `${root}/g`), { root: t.root }, { via })
  expect(t.read('g') === t.read('f')).toBe(true)
})

test.for(['sha1', 'md5'] as const)('duplicates refuse %s', async (algorithm) => {
  await expect(findDuplicates(tree().root, { algorithm })).rejects.toThrow(TypeError)
})

test.for(['copy', 'mirror'])(
  '%s keeps the metadata of a directory that it neither lists nor may open',
  async (verb, context) => {
    needs(context, 'Unix')
    const t = tree({ 'from/shut/f': '' })
    giveToNobody(t)
    for (const mode of [0o311, 0o750]) {
      fs.chmodSync(t.at('from/shut'), mode)
      fs.utimesSync(t.at('from/shut'), mode, mode)
      await inNode(
        async ({ wp, root, verb, becomeNobody }) => {
          becomeNobody()
          await wp[verb](`${root}/from`, `${root}/to`, {
            maxDepth: 1,
            ...(verb === 'copy' && { ifExists: 'overwrite' }),
          })
        },
        { root: t.root, verb },
      )
      expect(t.stat('to/shut')).toMatchObject({ mode: 0o40000 | mode, mtimeMs: mode * 1000 })
    }
  },
)
