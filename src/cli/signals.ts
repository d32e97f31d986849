// How a command ends when a signal asks it to.

import { constants } from 'node:os'
import { statusLine } from './output.js'

export const ENDING_SIGNALS: NodeJS.Signals[] = [
  'SIGINT',
  'SIGTERM',
  'SIGHUP',
  process.platform === 'win32' ? 'SIGBREAK' : 'SIGQUIT',
]

export function exitCodeFor(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal]
}

/** A signal that fires when the user asks the command to end, so that it can tidy up. Asking twice exits at once. */
export function interruption(): AbortSignal {
  const controller = new AbortController()
  for (const name of ENDING_SIGNALS) {
    process.on(name, () => {
      process.exitCode = exitCodeFor(name)
      if (controller.signal.aborted) process.exit()
      controller.abort()
    })
  }
  return controller.signal
}

/** A shell stops a loop only if its command died of Ctrl-C, and not if that exited by itself after tidying up. */
export function dieOfInterrupt(): void {
  if (process.exitCode !== exitCodeFor('SIGINT') || !process.stderr.isTTY || process.platform === 'win32') return
  statusLine.clear()
  process.removeAllListeners('SIGINT').kill(process.pid, 'SIGINT')
}
