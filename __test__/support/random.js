// Seeded randomness for property tests.

import { createHash } from 'node:crypto'

/** The seeds to run: WATCHPOINT_SEED alone, or as many as WATCHPOINT_SEEDS says. @param {number} usualCount */
export function seeds(usualCount) {
  const { WATCHPOINT_SEED: only, WATCHPOINT_SEEDS: count = usualCount } = process.env
  return only ? [Number(only)] : Array.from({ length: Number(count) }, (_, seed) => seed)
}

/** @param {number} seed */
export function random(seed) {
  let drawn = 0
  /** A whole number from 0 up to, but without, `limit`. @param {number} limit */
  const below = (limit) => createHash('sha256').update(`${seed} ${drawn++}`).digest().readUInt32LE() % limit
  return {
    below,
    /** @param {number} count */
    oneIn: (count) => below(count) === 0,
    /** @template T @param {readonly T[]} choices @returns {T} */
    pick: (choices) => /** @type {T} */ (choices[below(choices.length)]),
  }
}
