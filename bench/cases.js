import aborting from './suites/abort.js'
import copying from './suites/copy.js'
import dropIns from './suites/drop-ins.js'
import globbing from './suites/glob.js'
import hashing from './suites/hash.js'
import mirroring from './suites/mirror.js'
import walking from './suites/walk.js'
import watching from './suites/watch.js'
import watchpoints from './suites/watchpoint.js'

/**
 * @typedef {object} Result
 * @property {Record<string, number>} figures
 * @property {string} [answer] what all contestants that give one must agree on
 *
 * @typedef {object} Figure
 * @property {string} label
 * @property {string} unit
 * @property {boolean} [moreIsBetter]
 * @property {boolean} [charted]
 *
 * @typedef {object} Case The first contestant is the one that the others are compared with.
 * @property {Record<string, Figure>} figures
 * @property {Record<string, () => Promise<Result>>} contestants
 * @property {Record<string, (...args: string[]) => Promise<unknown>>} [assistants]
 * @property {() => unknown} [prepare]
 * @property {number} [rounds]
 */

/** @type {Record<string, Case>} */
export const cases = {
  ...watching,
  ...dropIns,
  ...walking,
  ...globbing,
  ...hashing,
  ...watchpoints,
  ...copying,
  ...mirroring,
  ...aborting,
}
