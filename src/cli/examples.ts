// The examples with which each command's --help ends. A test runs every one of them.

import type { Command } from 'commander'

/** For each command, by the words that call it: what an example does, and its command line. */
const EXAMPLES: Record<string, Record<string, string>> = {
  watchpoint: {
    'Run make on each save': 'watchpoint watch src -- make',
    "Show a command's flags and examples": 'watchpoint dupes --help',
  },
  'watchpoint watch': {
    'Print the changes to TypeScript files': "watchpoint watch src --include '*.ts'",
    'Run a command for each file that is saved': 'watchpoint watch src -- wc -l {}',
    'Keep a server running, and restart it on each save': 'watchpoint watch src --restart -- node server.js',
  },
  'watchpoint walk': {
    'List the files that git does not ignore': 'watchpoint walk --gitignore --type file --sort',
    'Pass names on safely, whatever they hold': 'watchpoint walk src --type file -0 | xargs -0 wc -l',
  },
  'watchpoint glob': {
    'List the sources without their tests': "watchpoint glob 'src/**/*.{js,ts}' '!**/*.test.*'",
  },
  'watchpoint hash': {
    'Write a list that sha256sum -c reads too': 'watchpoint hash -a sha256 photos > SHA256SUMS',
    'Check the files against it': 'watchpoint hash --check SHA256SUMS',
  },
  'watchpoint dupes': {
    'List the duplicates of 1 MiB or more': 'watchpoint dupes photos --min-size 1M',
    'Replace each copy with a hard link to the oldest': 'watchpoint dupes photos --hardlink --yes',
  },
  'watchpoint du': {
    'Show the five largest directories, two levels deep': 'watchpoint du --depth 2 --top 5',
  },
  'watchpoint copy': {
    'Copy a tree, and check each file': 'watchpoint copy photos backup --verify',
    'Finish that copy after an interruption': 'watchpoint copy -T photos backup --if-exists skip',
  },
  'watchpoint move': {
    'Move two trees into a directory': 'watchpoint move photos src archive/',
  },
  'watchpoint compare': {
    'Check that a backup has the same bytes': 'watchpoint compare photos photos.bak --by content',
  },
  'watchpoint mirror': {
    'Say what would be copied and deleted': 'watchpoint mirror src backup --delete --dry-run',
    'Keep a live backup, and list what it does': 'watchpoint mirror src backup --delete --watch --verbose',
  },
  'watchpoint snapshot': {
    "Save a tree's state, with a digest of each file": 'watchpoint snapshot src src.snapshot --hash',
  },
  'watchpoint diff': {
    'Show what has changed since a snapshot': 'watchpoint diff src.snapshot',
    'Fail if anything has': 'watchpoint diff src.snapshot --exit-code',
  },
  'watchpoint tail': {
    'Print the last ten lines, and follow the log': 'watchpoint tail -n 10 app.log',
    'Print all lines, each with a position for --from': 'watchpoint tail app.log --from start --json --with-position',
  },
  'watchpoint point': {
    'Say that a step is done': 'watchpoint point create built',
    'Wait for that, in another process': 'watchpoint point wait built',
  },
  'watchpoint point create': {
    'Make run/built.watch': 'watchpoint point create built -C run',
  },
  'watchpoint point remove': {
    'Take a signal back': 'watchpoint point remove ready',
  },
  'watchpoint point exists': {
    'Act only if the signal is there': 'watchpoint point exists ready && echo go',
  },
  'watchpoint point wait': {
    'Wait up to a minute for either of two signals': 'watchpoint point wait ready failed --any --timeout-ms 60000',
  },
  'watchpoint point lock': {
    'Run one deployment at a time': 'watchpoint point lock deploy -- sh deploy.sh',
  },
}

/** Ends the help of `command`, and of each command below it, with its examples. */
export function addExamples(command: Command, words: string = command.name()): void {
  const examples = Object.entries(EXAMPLES[words] ?? {}).map(([purpose, line]) => `  # ${purpose}\n  ${line}`)
  if (examples.length > 0) command.addHelpText('after', `\nExamples:\n${examples.join('\n\n')}`)
  for (const below of command.commands) addExamples(below, `${words} ${below.name()}`)
}
