// How jobs meet the event loop: waking, keeping the process alive, taking turns, and aborting.

import { setImmediate } from 'node:timers'
import type { Channel, Runtime } from './binding.js'
import { native } from './load.js'

/** What to call for each channel that is being waited for, by the id that the addon wakes it with. */
const waiters = new Map<number, () => void>()
let instance: Runtime | undefined
let lastWaiterId = 0
/** How many callers want the process kept alive. */
let holds = 0

export function runtime(): Runtime {
  instance ??= new (native().Runtime)((waiterId) => {
    const wake = waiters.get(waiterId)
    waiters.delete(waiterId)
    wake?.()
  })
  return instance
}

/** Calls `wake` once the channel has a message. That alone does not keep the process alive. */
export function onMessage(channel: Channel<unknown>, wake: () => void): void {
  lastWaiterId = (lastWaiterId + 1) >>> 0
  waiters.set(lastWaiterId, wake)
  runtime().wakeFor(channel, lastWaiterId)
}

/** Keeps the process alive until the returned function is called. */
export function hold(): () => void {
  let isHeld = true
  if (holds++ === 0) runtime().keepAlive(true)
  return () => {
    if (isHeld && --holds === 0) runtime().keepAlive(false)
    isHeld = false
  }
}

/** Work that always has more to do lets timers and I/O run after this long. */
const TURN_MS = 3
let turnBegan = 0

/** A promise to await if this turn has lasted long enough. */
export function takeTurns(): Promise<void> | undefined {
  if (performance.now() - turnBegan < TURN_MS) return undefined
  return new Promise((resolve) => {
    setImmediate(() => {
      turnBegan = performance.now()
      resolve()
    })
  })
}

const listeners = new WeakMap<AbortSignal, Set<() => void>>()

/**
 * Calls `listener` when the signal fires, or at once if it has, and returns the way to stop listening. A signal gets
 * one real listener however many calls share it, which keeps Node's leak warning quiet.
 */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener()
  if (!signal || signal.aborted) return () => {}
  const all = listeners.get(signal) ?? new Set()
  if (all.size === 0) signal.addEventListener('abort', fire)
  listeners.set(signal, all.add(listener))
  return () => {
    if (all.delete(listener) && all.size === 0) signal.removeEventListener('abort', fire)
  }
}

function fire(this: AbortSignal): void {
  for (const listener of listeners.get(this) ?? []) listener()
}
