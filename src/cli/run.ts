// `watchpoint watch ... -- COMMAND` and `--on GLOB COMMAND`.

import { displayPath, type WatchEvent, type Watcher, type WatchOptions, watch } from '../../index.js'
import { asArray } from '../checks.js'
import { hasStrayBytes } from '../paths.js'
import { either, globTest } from '../watch/handlers.js'
import { UsageError } from './arguments.js'
import { Child, stopAll, suspendTogether } from './child.js'
import { withNamedFiles } from './named-files.js'
import { complain, remark, showPath } from './output.js'
import { type Invocation, splitWords, Template } from './template.js'

export interface RunFlags {
  /** Each is a glob and a command. */
  on?: [string, string][] | undefined
  restart?: boolean | undefined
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

function invocations({ template, matches }: Rule, events: WatchEvent[]): Invocation[] {
  if (!template.isPerFile) {
    return events.some((event) => either(event, (path) => matches(event, path))) ? [template.plain()] : []
  }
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
  const { on = [], restart, clear, editorFiles, stopTimeoutMs = STOP_TIMEOUT_MS } = flags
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
  let lastRanUntil = Number.NEGATIVE_INFINITY

  async function run(all: Invocation[], isServer: boolean): Promise<void> {
    if (isServer) await server?.stop(stopTimeoutMs)
    // What follows straight on from another rule's run belongs to the same save, and must not wipe its errors.
    const isSameSave = rules.length > 0 && performance.now() - lastRanUntil < 250
    if (clear && process.stdout.isTTY && !isSameSave) process.stdout.write('\x1b[H\x1b[2J\x1b[3J')
    for (const invocation of all) {
      if (signal?.aborted) return
      remark(`$ ${displayPath(invocation.words.join(' '))}`)
      if (isServer) server = new Child(invocation)
      else await new Child(invocation).ended
    }
    lastRanUntil = performance.now()
  }

  async function serve(watcher: Watcher, its: Rule[], isServer: boolean): Promise<void> {
    // While a command runs, changes merge in the watcher, and come as one batch afterwards.
    for await (const batch of watcher.batches()) {
      // What a run has written last may still be in its debounce window, and belongs with the rest.
      const events = performance.now() - lastRanUntil < 20 ? batch.concat(await watcher.drain()) : batch
      const all = its.flatMap((rule) => invocations(rule, events))
      if (all.length === 0) continue
      turn = turn.then(() => run(all, isServer))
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
  signal?.addEventListener('abort', () => void stopAll(stopTimeoutMs))
  try {
    await Promise.all(served.map(({ watcher }) => watcher.ready))
    remark('watching; Ctrl-C ends it')
    if (main && restart) await run([main.template.plain()], true)
    await Promise.all(served.map(({ watcher, its, isServer }) => serve(watcher, its, isServer)))
  } finally {
    await Promise.all([stopAll(stopTimeoutMs), ...served.map(({ watcher }) => watcher.close())])
  }
}
