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
import { RewriteFilter, RunClock } from './rewrites.js'
import { type Invocation, splitWords, Template } from './template.js'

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
/** A server never ends, so what it may have written is what changes this soon after its start. */
const SERVER_STARTUP_MS = 5000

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
  const clock = new RunClock()
  let lastRanUntil = Number.NEGATIVE_INFINITY

  async function run(all: Invocation[], isServer: boolean): Promise<void> {
    const start = Date.now()
    if (isServer) await server?.stop(stopping)
    // What follows straight on from another rule's run belongs to the same save, and must not wipe its errors.
    const isSameSave = rules.length > 0 && performance.now() - lastRanUntil < 250
    if (clear && process.stdout.isTTY && !isSameSave) process.stdout.write('\x1b[H\x1b[2J\x1b[3J')
    for (const invocation of all) {
      if (signal?.aborted) return
      remark(`$ ${showCommand(invocation.words)}`)
      if (isServer) server = new Child(invocation)
      else await new Child(invocation).ended
    }
    lastRanUntil = performance.now()
    clock.noteRun(start, Date.now() + (isServer ? SERVER_STARTUP_MS : 0))
  }

  async function serve(watcher: Watcher, its: Rule[], isServer: boolean): Promise<void> {
    const rewrites = new RewriteFilter(clock)
    const invocationsFor = (events: WatchEvent[]): Invocation[] => its.flatMap((rule) => invocations(rule, events))
    for await (const batch of watcher.batches()) {
      // What a run has written last may still be in its debounce window, and belongs with the rest.
      const events = performance.now() - lastRanUntil < 20 ? batch.concat(await watcher.drain()) : batch
      const matching = events.filter((event) => its.some((rule) => concerns(rule, event)))
      if (matching.length === 0) continue
      turn = turn.then(async () => {
        const all = invocationsFor(await rewrites.keepRealChanges(matching))
        if (all.length > 0) await run(all, isServer)
      })
      await turn
    }
  }

  // The rules have a watcher of their own, so that the ignored files which they ask for never trigger the command.
  const despiteGitignore = [...asArray(options.despiteGitignore ?? []), ...on.map(([glob]) => glob)]
  const served = [
    ...(rules.length > 0
      ? [{ watcher: watch(paths, { ...options, despiteGitignore }), its: rules, isServer: false }]
      : []),
    ...(main
      ? [
          {
            watcher: watch(paths, { ...options, initial: !restart && options.initial }),
            its: [main],
            isServer: !!restart,
          },
        ]
      : []),
  ]
  suspendTogether()
  signal?.addEventListener('abort', () => void stopAll(stopping))
  try {
    await Promise.all(served.map(({ watcher }) => watcher.ready))
    remark('watching; Ctrl-C ends it')
    if (main && restart) await run([main.template.plain()], true)
    await Promise.all(served.map(({ watcher, its, isServer }) => serve(watcher, its, isServer)))
  } finally {
    await Promise.all([stopAll(stopping), ...served.map(({ watcher }) => watcher.close())])
  }
}
