import { expect, onTestFinished, test } from 'vitest'
import { logEvents, matchPatterns, matchRegexes, Observer } from 'watchpoint'
import { emptyFiles, files, tree } from './support/tree.js'

function observer(options = {}) {
  const made = new Observer({ debounceMs: 5, ...options })
  onTestFinished(() => made.stop())
  return made
}

function recorder(t) {
  const lines = []
  return { lines, onAny: (event) => lines.push(...t.lines([event])) }
}

function gate() {
  let open = () => {}
  return { opened: new Promise((resolve) => (open = resolve)), open }
}

test('handlers run in order and are awaited, and one that throws stops nothing', async () => {
  const [t, calls, errors] = [tree({ a: '', b: '' }), [], []]
  const watching = observer({ initial: true, onError: (error) => errors.push(error.message) })
  const first = {
    onAny: ({ path }) => new Promise(setImmediate).then(() => calls.push(`any ${t.name(path)}`)),
    onCreated: ({ path }) => Promise.reject(new Error(t.name(path))),
    onDeleted: () => calls.push('never'),
  }
  watching.addHandler(
    { onCreated: ({ path }) => calls.push(`second ${t.name(path)}`) },
    watching.schedule(first, t.root),
  )
  await watching.start()
  await expect
    .poll(() => [calls, errors])
    .toEqual([
      ['any a', 'second a', 'any b', 'second b'],
      ['a', 'b'],
    ])
})

test('a slow handler loses nothing and holds up no other watch, and stop waits for it', async () => {
  const t = tree({ 'slow/': '', 'fast/': '' })
  const [watching, slow, fast] = [observer(), recorder(t), recorder(t)]
  let pause = gate()
  watching.schedule({ onAny: (event) => slow.onAny(event) && pause.opened }, t.at('slow'))
  watching.schedule(fast, t.at('fast'))
  await watching.start()
  t.add(emptyFiles(200, (index) => `slow/${index}`)).write('fast/f')
  await expect.poll(() => [fast.lines[0], slow.lines.length]).toEqual(['created fast/f', 1])
  pause.open()
  await expect.poll(() => slow.lines.filter((line) => line.startsWith('created')).length).toBe(200)

  pause = gate()
  t.write('slow/last')
  await expect.poll(() => slow.lines).toContain('created slow/last')
  const order = []
  setTimeout(() => order.push('handler') && pause.open(), 50)
  await watching.stop()
  expect(order).toEqual(['handler'])
})

test('watches and handlers come and go while it runs', async () => {
  const t = tree()
  const [watching, removed, unscheduled, kept] = [observer(), recorder(t), recorder(t), recorder(t)]
  await watching.start()
  const [one, two] = [watching.schedule(removed, t.root), watching.schedule(unscheduled, t.root)]
  await Promise.all([one.ready, two.ready])
  watching.addHandler(kept, one)
  watching.removeHandler(removed, one)
  watching.unschedule(two)
  t.write('f')
  await expect.poll(() => kept.lines).toContain('created f')
  expect([removed.lines, unscheduled.lines]).toEqual([[], []])
  watching.unscheduleAll()
  expect(() => watching.addHandler(kept, one)).toThrow('not scheduled')
})

test('a handler can stop its observer, and a missing path rejects start', async () => {
  const [t, watching, stopped] = [tree({ f: '' }), observer({ initial: true }), gate()]
  watching.schedule({ onAny: () => new Promise(setImmediate).then(() => watching.stop()).then(stopped.open) }, t.root)
  await watching.start()
  await stopped.opened
  watching.schedule({}, t.at('missing'))
  await expect(watching.start()).rejects.toMatchObject({ code: 'ENOENT' })
})

test('no handler runs until every watch is ready', async () => {
  const [small, large] = [tree({ f: '' }), tree(files(3000, (index) => `${index}/f`))]
  const [watching, order] = [observer(), []]
  watching.schedule({ onAny: () => order.push('handler') }, small.root, { initial: true })
  const slow = watching.schedule({}, large.root)
  await Promise.all([watching.start(), slow.ready.then(() => order.push('ready'))])
  await expect.poll(() => order).toEqual(['ready', 'handler'])
})

test('when one watch cannot start, no handler of another runs', async () => {
  const t = tree({ f: '' })
  const [watching, seen] = [observer({ initial: true }), recorder(t)]
  for (let index = 0; index < 8; index++) watching.schedule(seen, t.root)
  watching.schedule(seen, t.at('missing'))
  for (let round = 0; round < 50; round++) await expect(watching.start()).rejects.toMatchObject({ code: 'ENOENT' })
  expect(seen.lines).toEqual([])
})

test.for([
  [
    'patterns',
    (handler) =>
      matchPatterns(
        { patterns: '*.TS', ignorePatterns: 'skip', ignoreDirectories: true, caseSensitive: false },
        handler,
      ),
  ],
  [
    'regexes',
    (handler) => matchRegexes({ regexes: [/\.ts$/g], ignoreRegexes: 'skip.', ignoreDirectories: true }, handler),
  ],
])('%s choose events, and a move matches on either path', async ([, wrap]) => {
  const [t, seen] = [tree(), []]
  const handler = wrap({ onCreated: (event) => seen.push(event), onMoved: (event) => seen.push(event) })
  const event = (name, more) => ({ kind: 'created', path: t.at(name), root: t.root, isDirectory: false, ...more })
  const moved = (from, to) => event(to, { kind: 'moved', oldPath: t.at(from) })
  for (const each of [
    event('a.ts'),
    event('d/b.ts'),
    event('c.js'),
    event('skip/d.ts'),
    event('e.ts', { isDirectory: true }),
    moved('f.ts', 'f.js'),
    moved('g.js', 'g.ts'),
    moved('h.js', 'i.js'),
  ]) {
    await handler.onAny(each)
  }
  expect(t.lines(seen)).toEqual(['created a.ts', 'created d/b.ts', 'moved f.ts f.js', 'moved g.js g.ts'])
})

test('logEvents writes one safe line an event', () => {
  const lines = []
  logEvents({ log: (line) => lines.push(line) }).onAny({
    kind: 'moved',
    oldPath: '/a',
    path: '/b\n',
    root: '/',
    isDirectory: true,
  })
  expect(lines).toEqual(['moved directory: /a -> /b\\n'])
})

test('handlers of two watches may both stop their observer', async () => {
  const [t, o, both, steps] = [tree({ 'a/': '', 'b/': '' }), observer(), gate(), []]
  async function onCreated() {
    if (steps.push('called') === 2) both.open()
    await both.opened
    await o.stop()
    steps.push('stopped')
  }
  for (const name of ['a', 'b']) o.schedule({ onCreated }, t.at(name))
  await o.start()
  t.add({ 'a/f': '', 'b/f': '' })
  await expect.poll(() => steps).toEqual(['called', 'called', 'stopped', 'stopped'])
})

test("a wrapped handler's other method runs although onAny throws", async () => {
  const [t, steps] = [tree(), []]
  const o = observer({ onError: ({ name }) => steps.push(name) })
  o.schedule(matchPatterns({}, { onAny: () => JSON.parse('{'), onCreated: () => steps.push('created') }), t.root)
  await o.start()
  t.mkdir('d')
  await expect.poll(() => steps).toEqual(['created', 'SyntaxError'])
})
