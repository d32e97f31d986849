import type { Command } from 'commander'
import { Snapshot, type WatchOptions, watch } from '../../index.js'
import { commaSeparated, type JsonFlag, number, withFilters, withJson, withNegation } from './arguments.js'
import { complain, interruption, printEvents, remark } from './output.js'

type Flags = Omit<WatchOptions, 'since'> & JsonFlag & { since?: string; quietMs?: number }

export function addWatch(program: Command): void {
  const command = program
    .command('watch')
    .description('print changes as they happen')
    .argument('[paths...]', 'directories or files (default: the working directory)')
    .option('--debounce-ms <ms>', 'deliver after this much quiet (default: 50)', number)
    .option('--max-wait-ms <ms>', 'deliver no later than this (default: 1000)', number)
    .option('--await-write-finish', "hold a file's event until its writer is done")
    .option('--quiet-ms <ms>', 'the same, with the quiet that counts as done (default: 500)', number)
    .option('--initial', 'first report all that exists')
    .option('--since <snapshot>', 'first report what changed since a saved snapshot')
    .option('--kinds <kinds>', 'some of created,modified,deleted,moved', commaSeparated)
    .option('--ignore-directories', 'report no events for directories')
    .option('--attributes', "also report a file's new mode or owner")
    .option('--allow-missing', 'wait for paths that do not exist yet')
    .option('--backend <backend>', 'auto, native or poll (default: auto)')
    .option('--poll-interval-ms <ms>', 'the pause between polls (default: 500)', number)
    .option('--verify-interval-ms <ms>', 'also compare with the disk this often', number)
  withNegation(command, 'recursive', "watch only a directory's own entries")
  withJson(withFilters(command)).action(async (paths: string[], { json, since, quietMs, ...options }: Flags) => {
    const watcher = watch(paths.length > 0 ? paths : '.', {
      ...options,
      awaitWriteFinish: quietMs === undefined ? options.awaitWriteFinish : { quietMs },
      since: since === undefined ? undefined : await Snapshot.load(since),
      signal: interruption(),
      onError: (error) => complain(error.message),
    })
    await watcher.ready
    remark(`watching ${watcher.stats().entries} paths with ${watcher.backend}; Ctrl-C ends it`)
    for await (const batch of watcher.batches()) await printEvents(batch, json)
  })
}
