// `watchpoint watch ... -- COMMAND` and `--on GLOB COMMAND`.
//
// Each batch of events leads to the runs of the commands that it matches, one at a time. Meanwhile the watcher is
// not asked for events, so whatever changes during a run comes as one batch afterwards.

import { type WatchEvent, type Watcher, type WatchOptions, watch } from '../../index.js'
import { asArray } from '../checks.js'
import { hasStrayBytes } from '../paths.js'
import { either, globTest } from '../watch/handlers.js'
import { UsageError } from './arguments.js'
import { Child, showCommand, stopAll, suspendTogether } from './child.js'
import { withNamedFiles } from './named-files.js'
import { complain, remark, showPath } from './output.js'
import { RewriteFilter } from './rewrites.js'
import { CommandTiming, ServerTiming } from './run-timing.js'
import { type Invocation, splitWords, Template } from './template.js'
import { TransientFilter } from './transients.js'

export interface RunFlags {
  /** Each is a glob and a command. */
  on?: [string, string][] | undefined
  restart?: boolean | undefined
  signal?: NodeJS.Signals | undefined
  clear?: boolean | undefined
  editorFiles?: boolean | undefined
  stopTimeoutMs?: number | undefined
}

interface Rule {
  template: Template
  matches(event: WatchEvent, path: string): boolean
}

/** A watcher, and the commands that its events lead to. */
interface Trigger {
  watcher: Watcher
  ownRules: Rule[]
  rewrites: RewriteFilter
  run(all: Invocation[]): Promise<void>
}

/** What Vim, Emacs, JetBrains' editors, gedit, Kate, browsers and Finder write beside a file. */
const EDITOR_FILES = [
  '*~',
  '.*.sw?',
  '*.swp',
  '4913',
  '#*#',
  '.#*',
  '*___jb_{tmp,old}___',
  '.goutputstream-*',
  '*.kate-swp',
  '*.crswap',
  '.DS_Store',
]
const STOP_TIMEOUT_MS = 2000

function concerns(rule: Rule, event: WatchEvent): boolean {
  return either(event, (path) => rule.matches(event, path))
}

function invocations(rule: Rule, events: WatchEvent[]): Invocation[] {
  const { template, matches } = rule
  if (!template.isPerFile) return events.some((event) => concerns(rule, event)) ? [template.plain()] : []
  const files = new Set<string>()
  for (const event of events) {
    if (event.kind === 'moved') files.delete(event.oldPath)
    if (event.kind === 'deleted') files.delete(event.path)
    else if (!event.isDirectory && matches(event, event.path)) files.add(event.path)
  }
  return [...files].flatMap((path) => {
    if (!hasStrayBytes(path)) return template.forFile(path)
    complain(`cannot pass '${showPath(path)}' to a command: its name is not UTF-8`)
    return []
  })
}

/** The watcher's batches, and an empty one whenever the filter has something due before the next. */
async function* batchesUntilDue({ watcher, rewrites }: Trigger): AsyncGenerator<WatchEvent[]> {
  const batches = watcher.batches()[Symbol.asyncIterator]()
  let next: Promise<IteratorResult<WatchEvent[]>> | undefined
  for (;;) {
    next ??= batches.next()
    const { dueInMs } = rewrites
    let timer: NodeJS.Timeout | undefined
    const due = new Promise<'due'>((resolve) => {
      if (dueInMs !== undefined) timer = setTimeout(resolve, dueInMs, 'due')
    })
    const result = await Promise.race([next, due]).finally(() => clearTimeout(timer))
    if (result === 'due') {
      yield []
      continue
    }
    if (result.done) return
    next = undefined
    yield result.value
  }
}

export async function runOnSave(
  roots: string[],
  command: string[] | undefined,
  given: WatchOptions,
  flags: RunFlags,
): Promise<void> {
  const { on = [], restart, clear, editorFiles } = flags
  const stopping = { signal: flags.signal ?? 'SIGTERM', timeoutMs: flags.stopTimeoutMs ?? STOP_TIMEOUT_MS }
  const main: Rule | undefined = command && { template: new Template(command), matches: () => true }
  const rules = on.map(
    ([patterns, line]): Rule => ({
      template: new Template(splitWords(line)),
      matches: globTest({ patterns, caseSensitive: given.caseSensitive }, given.cwd),
    }),
  )
  if (restart && (!main || main.template.isPerFile))
    throw new UsageError('--restart needs a command after --, without placeholders')

  const { signal } = given
  const { paths, options } = withNamedFiles(roots, {
    gitignore: true,
    ...given,
    ignore: [...(editorFiles ? [] : EDITOR_FILES), ...asArray(given.ignore ?? [])],
  })
  let server: Child | undefined
  /** One command runs at a time, whichever watcher asks. */
  let turn = Promise.resolve()
  const commandTiming = new CommandTiming(options)
  const serverTiming = new ServerTiming()
  const triggers: Trigger[] = []
  let lastRanUntil = Number.NEGATIVE_INFINITY

  function clearScreen(): void {
    // What follows straight on from another rule's run belongs to the same save, and must not wipe its errors.
    const isSameSave = rules.length > 0 && performance.now() - lastRanUntil < 250
    if (clear && process.stdout.isTTY && !isSameSave) process.stdout.write('\x1b[H\x1b[2J\x1b[3J')
  }

  function launch(invocation: Invocation): Child {
    remark(`$ ${showCommand(invocation.words)}`)
    return new Child(invocation)
  }

  async function runToEnd(all: Invocation[], rewrites: RewriteFilter): Promise<void> {
    clearScreen()
    commandTiming.noteStart(triggers.flatMap((trigger) => trigger.rewrites.likelyWritten))
    for (const invocation of all) {
      if (signal?.aborted) return
      await launch(invocation).ended
    }
    commandTiming.noteEnd()
    await rewrites.stopFollowing()
    lastRanUntil = performance.now()
  }

  async function restartServer(): Promise<void> {
    await server?.stop(stopping)
    if (!main || signal?.aborted) return
    clearScreen()
    server = launch(main.template.plain())
    serverTiming.noteStart()
    lastRanUntil = performance.now()
  }

  async function serve(trigger: Trigger): Promise<void> {
    const { watcher, ownRules, rewrites } = trigger
    const transients = new TransientFilter()
    for await (const batch of batchesUntilDue(trigger)) {
      // What a run has written last may still be in its debounce window, and belongs with the rest.
      const followsRun = batch.length > 0 && performance.now() - lastRanUntil < 20
      const events = followsRun ? batch.concat(await watcher.drain()) : batch
      turn = turn.then(async () => {
        const matching = transients
          .keepLasting(events)
          .filter((event) => ownRules.some((rule) => concerns(rule, event)))
        if (matching.length === 0 && rewrites.dueInMs === undefined) return
        const real = await rewrites.keepRealChanges(matching)
        const all = ownRules.flatMap((rule) => invocations(rule, real))
        if (all.length === 0) return
        await rewrites.startFollowing()
        await trigger.run(all)
      })
      await turn
    }
  }

  function addCommands(watcher: Watcher, ownRules: Rule[]): void {
    const rewrites = new RewriteFilter(commandTiming, options.backend)
    triggers.push({ watcher, ownRules, rewrites, run: (all) => runToEnd(all, rewrites) })
  }

  function addServer(watcher: Watcher, rule: Rule): void {
    const rewrites = new RewriteFilter(serverTiming, options.backend)
    triggers.push({ watcher, ownRules: [rule], rewrites, run: restartServer })
  }

  // The rules have a watcher of their own, so that the ignored files which they ask for never trigger the command.
  const despiteGitignore = [...asArray(options.despiteGitignore ?? []), ...on.map(([glob]) => glob)]
  if (rules.length > 0) addCommands(watch(paths, { ...options, despiteGitignore }), rules)
  if (main && restart) addServer(watch(paths, { ...options, initial: false }), main)
  else if (main) addCommands(watch(paths, options), [main])

  suspendTogether()
  signal?.addEventListener('abort', () => void stopAll(stopping))
  try {
    await Promise.all(triggers.map(({ watcher }) => watcher.ready))
    remark('watching; Ctrl-C ends it')
    if (restart) await restartServer()
    await Promise.all(triggers.map(serve))
  } finally {
    const closing = triggers.flatMap(({ watcher, rewrites }) => [watcher.close(), rewrites.stopFollowing()])
    await Promise.all([stopAll(stopping), ...closing])
  }
}
