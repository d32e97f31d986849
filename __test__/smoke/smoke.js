// Every capability once, with nothing but node:assert, so that it runs on Windows' Node under Wine, on Bun and on Deno.
import assert from 'node:assert/strict'
import { spawn, spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, dirname, join, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { Worker } from 'node:worker_threads'
import * as wp from 'watchpoint'

const isWindows = process.platform === 'win32'
const library = import.meta.resolve('watchpoint')
const run = globalThis.Deno ? ['run', '-A'] : []
let root
const at = (name) => join(root, name)
const named = (path) => relative(root, path).replaceAll('\\', '/')
const line = ({ kind, oldPath, path, isDirectory }) =>
  `${kind} ${oldPath ? `${named(oldPath)} ` : ''}${named(path)}${isDirectory ? '/' : ''}`

function write(name, content = name) {
  fs.mkdirSync(dirname(at(name)), { recursive: true })
  fs.writeFileSync(at(name), content)
}

async function until(condition) {
  for (const deadline = Date.now() + 60_000; !condition(); await new Promise((resolve) => setTimeout(resolve, 10))) {
    assert.ok(Date.now() < deadline, `never true: ${condition}`)
  }
}

async function collect(iterable, into = []) {
  for await (const item of iterable) into.push(item)
  return into
}

const linesOf = (name) => (fs.existsSync(at(name)) ? fs.readFileSync(at(name), 'utf8').split('\n').slice(0, -1) : [])

function isAlive(pid) {
  try {
    return process.kill(Number(pid), 0)
  } catch {
    return false
  }
}

/** Starts the command line in the test's directory, with `tools` first on the PATH. */
function startCli(args, tools = '') {
  const name = Object.keys(process.env).find((key) => key.toUpperCase() === 'PATH')
  return spawn(process.execPath, [...run, fileURLToPath(new URL('cli.js', library)), ...args], {
    cwd: root,
    stdio: 'ignore',
    env: { ...process.env, [name]: tools + delimiter + process.env[name] },
  })
}

class Skip extends Error {}

const tests = {
  async 'native events arrive by themselves'() {
    write('d/old')
    const [watcher, events] = [wp.watch(root), []]
    await watcher.ready
    collect(watcher, events)
    write('d/new/f')
    fs.appendFileSync(at('d/old'), 'x')
    await until(() => ['created d/new/f', 'modified d/old'].every((each) => events.map(line).includes(each)))
    assert.equal(watcher.stats().polledDirectories, 0)
    await watcher.close()
  },

  async 'drain pairs renames, and knows a deleted directory'() {
    for (const name of ['R/a/f', 'R/gone/f']) write(name)
    const watcher = wp.watch(at('R'), { debounceMs: 60_000, maxWaitMs: 60_000 })
    await watcher.ready
    fs.renameSync(at('R/a'), at('R/z'))
    fs.rmSync(at('R/gone'), { recursive: true })
    const expected = [
      'deleted R/gone/f',
      'deleted R/gone/',

      'moved R/a R/z/',
      'moved R/a/f R/z/f',
    ]
    assert.deepEqual((await watcher.drain()).map(line), expected)
    fs.rmSync(at('R'), { recursive: true })
    assert.equal((await watcher.drain()).length, 2)
    write('R/again')
    assert.deepEqual((await watcher.drain()).map(line), ['created R/again'])
    await watcher.close()
  },

  async 'a rename that changes only letter case'() {
    write('case')
    const watcher = wp.watch(root, { debounceMs: 60_000, maxWaitMs: 60_000, persistent: false })
    await watcher.ready
    fs.renameSync(at('case'), at('CASE'))
    if (fs.readdirSync(root)[0] !== 'CASE') throw new Skip('Wine ignores such a rename')
    assert.deepEqual((await watcher.drain()).map(line), ['moved case CASE'])
    await wp.move(at('CASE'), at('Case'))
    assert.deepEqual((await watcher.drain()).map(line), ['moved CASE Case'])
    await watcher.close()
  },

  async 'a write through an 8.3 name is reported under the long one'() {
    write('a long directory/a long name.text')
    if (!isWindows) throw new Skip('only Windows has them')
    const output = fs.openSync(at('short'), 'w')
    spawnSync('cmd', ['/c', `for %I in ("${at('a long directory/a long name.text')}") do @echo %~sI`], {
      stdio: ['ignore', output, 'ignore'],
      windowsVerbatimArguments: true,
    })
    fs.closeSync(output)
    const alias = fs.readFileSync(at('short'), 'utf8').trim()
    if (!alias.includes('~')) throw new Skip('this volume has no 8.3 names')
    const watcher = wp.watch(root)
    await watcher.ready
    fs.appendFileSync(alias, 'x')
    for await (const event of watcher) return assert.equal(line(event), 'modified a long directory/a long name.text')
  },

  async 'paths past 260 characters'() {
    const deep = Array(8).fill('d'.repeat(50)).join('/')
    write(`R/${deep}/f`)
    const watcher = wp.watch(at(`R/${deep}`))
    await watcher.ready
    write(`R/${deep}/g`)
    assert.equal(line((await watcher[Symbol.asyncIterator]().next()).value), `created R/${deep}/g`)
    await watcher.close()
    assert.equal((await wp.copy(at('R'), at('C'))).files, 2)
    assert.equal((await wp.move(at(`C/${deep}/f`), at(`C/${deep}/h`))).files, 1)
  },

  async 'a UNC path is polled'() {
    if (!isWindows) throw new Skip('only Windows has them')
    const share = `\\\\localhost\\${root.replace(':', '$')}`
    if (!fs.existsSync(share)) throw new Skip('there is no administrative share; Wine has none')
    const watcher = wp.watch(share)
    await watcher.ready
    write('f')
    assert.deepEqual([(await watcher.drain())[0].path, watcher.stats().polledDirectories], [join(share, 'f'), 1])
    await watcher.close()
  },

  async snapshots() {
    write('R/a')
    await (await wp.takeSnapshot(at('R'), { hash: true })).save(at('saved'))
    fs.renameSync(at('R/a'), at('R/b'))
    const watcher = wp.watchSync(at('R'), { since: await wp.Snapshot.load(at('saved')), timeoutMs: 10 })
    assert.deepEqual([...watcher].map(line), ['moved R/a R/b'])
  },

  async walking() {
    for (const name of ['a/b/é.ts', 'a/c.js', 'a/skip/d.ts', 'e.ts']) write(name)
    write('a/.gitignore', '/skip\r\n')
    for (const sort of [false, true]) {
      const entries = await wp.walkCollect(root, { sort, stat: true, gitignore: true, include: 'a/**/*.ts' })
      assert.deepEqual(
        entries.map(({ path, name, depth, size }) => [named(path), name, depth, size]),
        [['a/b/é.ts', 'é.ts', 3, 9]],
      )
    }
    await assert.rejects(wp.walkCollect(at('missing')), { name: 'WalkError', code: 'ENOENT' })
  },

  async 'hashing and duplicates'() {
    const content = Buffer.alloc(5 << 20, 'watchpoint')
    for (const name of ['a', 'c']) write(name, content)
    fs.linkSync(at('a'), at('b'))
    assert.equal(
      await wp.hashFile(at('a'), { algorithm: 'sha256' }),
      createHash('sha256').update(content).digest('hex'),
    )
    const hash = wp.hashFileSync(at('a'), { concurrency: 1 })
    assert.deepEqual((await collect(wp.hashFiles([at('c')], { concurrency: 3 })))[0].hash, hash)
    const group = {
      hash,
      size: content.length,
      paths: [at('a'), at('c')],
      hardLinks: { [at('a')]: [at('b')] },
      wastedBytes: content.length,
    }
    assert.deepEqual(await wp.findDuplicates(root), [group])
  },

  async 'copy and move'() {
    write('S/d/f', 'new')
    write('D/d/f', 'old')
    fs.linkSync(at('S/d/f'), at('S/twin'))
    fs.utimesSync(at('S/d/f'), 1e9, 1e9)
    await assert.rejects(wp.copy(at('S'), at('D')), { name: 'CopyError', code: 'EEXIST' })
    await assert.rejects(wp.copy(at('S/d/f'), at('S/twin'), { ifExists: 'overwrite' }), { code: 'EINVAL' })
    assert.deepEqual(await wp.copy(at('S'), at('D'), { ifExists: 'overwrite', verify: true }), {
      files: 2,
      directories: 2,
      bytes: 3,
      skipped: [],
    })
    const { mtimeMs, nlink } = fs.statSync(at('D/d/f'))
    assert.deepEqual([fs.readFileSync(at('D/twin'), 'utf8'), mtimeMs, nlink], ['new', 1e12, 2])
    await wp.move(at('D'), at('E'))
    assert.deepEqual([fs.existsSync(at('D')), fs.readdirSync(at('E')).sort()], [false, ['d', 'twin']])
  },

  async 'watchpoints, and the lock of a holder that is killed'() {
    const point = new wp.Watchpoint('x', at('base'))
    const woken = point.waitFor()
    assert.deepEqual(
      [point.create(), point.create(), await woken, point.tryLock(), point.remove()],
      [true, false, undefined, null, true],
    )
    write(
      'hold.mjs',
      `import { Watchpoint } from '${library}'\nawait new Watchpoint('x', 'base').lock(); setInterval(() => {}, 1000)`,
    )
    const holder = spawn(process.execPath, [...run, at('hold.mjs')], {
      cwd: root,
      stdio: 'ignore',
    })
    await point.waitFor()
    assert.equal(point.tryLock(), null)
    const [waiting, exited] = [point.lock(), once(holder, 'exit')]
    holder.kill('SIGKILL')
    await (await waiting).release()
    await exited
    assert.equal(point.exists(), false)
  },

  async 'raw events and tail'() {
    write('log', '')
    const [raw, log, events, lines] = [wp.watchRaw(root, { types: ['create'] }), wp.tail(at('log')), [], []]
    await Promise.all([raw.ready, log.ready])
    collect(raw, events)
    collect(log, lines)
    const writer = fs.openSync(at('log'), 'a')
    fs.writeSync(writer, 'one\r\n')
    await until(() => lines[0] === 'one')
    fs.closeSync(writer)
    fs.renameSync(at('log'), at('log.1'))
    write('log', 'two\n')
    await until(() => lines[1] === 'two' && events.some(({ path }) => path === at('log')))
    await Promise.all([raw.close(), log.close()])
    if (isWindows) assert.throws(() => wp.watchRaw(root, { types: ['open'] }), TypeError)
  },

  async 'a worker is terminated while it watches'() {
    write(
      'worker.mjs',
      `import { watch } from '${library}'\nimport { parentPort } from 'node:worker_threads'\nawait watch(${JSON.stringify(root)}).ready; parentPort.postMessage(0)`,
    )
    const worker = new Worker(at('worker.mjs'))
    await once(worker, 'message')
    await worker.terminate()
    assert.equal((await wp.walkCollect(root)).length, 1)
  },

  async '--restart ends the old server'() {
    fs.mkdirSync(at('R'))
    write('server.cjs', `require('node:fs').appendFileSync('pids', process.pid + ' '); setInterval(() => {}, 1000)`)
    const args = ['watch', 'R', '--restart', '--stop-timeout-ms', '200', '--', process.execPath, ...run, 'server.cjs']
    const cli = spawn(process.execPath, [...run, fileURLToPath(new URL('cli.js', library)), ...args], {
      cwd: root,
      stdio: 'ignore',
    })
    const pids = () =>
      fs.existsSync(at('pids')) ? fs.readFileSync(at('pids'), 'utf8').trim().split(' ').map(Number) : []
    await until(() => pids()[0])
    write('R/f')
    await until(() => pids()[1])
    assert.throws(() => process.kill(pids()[0], 0), { code: 'ESRCH' })
    cli.kill()
    await once(cli, 'exit')
  },

  async 'a batch file runs by its bare name, and gets any file name as it is'() {
    if (!isWindows) throw new Skip('only Windows has them')
    const names = ['a&echo.hacked', '!OS! ^(b),c=d;e', 'plain']
    // The first two could be expanded, so they are refused.
    for (const name of ['%OS%', '%2', ...names]) write(`R/${name}`)
    write(
      'my tools/record.cjs',
      `require('node:fs').appendFileSync('got', JSON.stringify(process.argv.slice(2)) + '\\n')`,
    )
    write('my tools/record.cmd', `@"${process.execPath}" "%~dp0record.cjs" %*\r\n`)
    const words = ['', 'say "x" & y', 'a b\\']
    const cli = startCli(['watch', 'R', '--initial', '--', 'record', '{name}', ...words], at('my tools'))
    await until(() => linesOf('got').length === names.length).finally(() => cli.kill())
    assert.deepEqual(linesOf('got').map(JSON.parse).sort(), names.map((name) => [name, ...words]).sort())
    await once(cli, 'exit')
  },

  async '--restart ends all that a batch file has started, without waiting for the time-out'() {
    if (!isWindows) throw new Skip('only Windows has them')
    fs.mkdirSync(at('R'))
    write('server.cjs', `require('node:fs').appendFileSync('pids', process.pid + '\\n'); setInterval(() => {}, 1000)`)
    // The server's parent ends at once, so no list of parents leads to it.
    write(
      'starter.cjs',
      `require('node:child_process').fork('server.cjs', { detached: true, stdio: ['ignore', 'ignore', 'ignore', 'ipc'] }); process.exit()`,
    )
    write('serve.cmd', `@"${process.execPath}" starter.cjs\r\n@"${process.execPath}" server.cjs\r\n`)
    const cli = startCli(['watch', 'R', '--restart', '--stop-timeout-ms', '600000', '--', 'serve'])
    try {
      await until(() => linesOf('pids').length === 2)
      write('R/f')
      await until(() => linesOf('pids').length === 4)
      assert.deepEqual(linesOf('pids').map(isAlive), [false, false, true, true])
    } finally {
      cli.kill()
    }
    await until(() => !linesOf('pids').some(isAlive))
  },

  async 'tail reads a rotated file while a second writer has it open'() {
    write('log', '')
    const [log, lines, writer] = [wp.tail(at('log')), [], fs.openSync(at('log'), 'a')]
    await log.ready
    collect(log, lines)
    fs.renameSync(at('log'), at('log.1'))
    write('log', 'new\n')
    await until(() => lines[0] === 'new')
    fs.writeSync(writer, 'late\n')
    await until(() => lines[1] === 'late')
    fs.closeSync(writer)
    await log.close()
    fs.appendFileSync(at('log'), 'resumed\n')
    for await (const line of wp.tail(at('log'), { from: log.position })) return assert.equal(line, 'resumed')
  },
}

const counts = { passed: 0, failed: 0, skipped: 0 }
for (const [name, test] of Object.entries(tests)) {
  root = fs.mkdtempSync(join(tmpdir(), 'watchpoint-'))
  const error = await test().catch((error) => error)
  const outcome = error instanceof Skip ? 'skipped' : error ? 'failed' : 'passed'
  counts[outcome]++
  console.log(`${outcome}: ${name}${error instanceof Skip ? ` (${error.message})` : error ? `\n${error.stack}` : ''}`)
  await fs.promises.rm(root, { recursive: true, force: true, maxRetries: 5 }).catch(() => {})
}
console.log(`${counts.passed} passed, ${counts.failed} failed, ${counts.skipped} skipped`)
if (counts.failed > 0) process.exit(1)
