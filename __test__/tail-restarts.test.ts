// A seeded property: whatever the order of writes, rotations, reads and restarts, each line comes once and in order.

import * as fs from 'node:fs'
import { setTimeout as pause } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { type FsError, tail } from 'watchpoint'
import { tree } from './support/tree.js'

const SEEDS = Array.from({ length: Number(process.env.WATCHPOINT_SEEDS ?? 6) }, (_, index) => index + 1)
/** Longer than a tick of the clock for file times, and than the interval at which a tail polls. */
const ROTATION_GAP_MS = process.platform === 'linux' ? 15 : 120

function randomBelow(seed: number): (limit: number) => number {
  let state = seed * 7919
  return (limit) => {
    state = (state * 48_271) % 2_147_483_647
    return state % limit
  }
}

test.for(SEEDS)('seed %i', async (seed) => {
  const random = randomBelow(seed)
  const t = tree({ log: '' })
  const errors: FsError[] = []
  const open = (from: string) => tail(t.at('log'), { from, onError: (error) => errors.push(error) })
  let log = open('start')
  await log.ready
  let [written, read, rotations] = [0, 0, 0]
  let isRunning = true

  function write(): void {
    for (let left = 1 + random(200); left > 0; left--) t.append('log', `${written++} ${'x'.repeat(random(400))}\n`)
  }
  async function readUpTo(count: number): Promise<void> {
    if (!isRunning) log = open(log.position)
    isRunning = true
    const lines = log[Symbol.asyncIterator]()
    while (read < count) expect(Number.parseInt((await lines.next()).value, 10)).toBe(read++)
  }
  async function rotate(): Promise<void> {
    await pause(ROTATION_GAP_MS)
    const rotated = t.at(`log.${++rotations}`)
    if (seed % 2 === 0) fs.renameSync(t.at('log'), rotated)
    else fs.copyFileSync(t.at('log'), rotated)
    t.write('log', '')
    await pause(ROTATION_GAP_MS)
  }
  async function stop(): Promise<void> {
    isRunning = false
    await log.close()
  }

  const steps = [write, write, rotate, stop, () => readUpTo(read + random(written - read + 1))]
  try {
    for (let step = 0; step < 60; step++) await steps[random(steps.length)]?.()
    await readUpTo(written)
  } finally {
    await log.close()
  }
  expect(errors).toEqual([])
})
