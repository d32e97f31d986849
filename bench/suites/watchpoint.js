import { once } from 'node:events'
import * as fs from 'node:fs'
import { join } from 'node:path'
import { assistant, median, now, ours, pause, scratch } from '../tools.js'
import { emptied } from '../trees.js'

const base = join(scratch, 'points')
const SECONDS = 2

/** @param {(name: string) => Promise<unknown>} wait */
async function wake(wait) {
  emptied(base)
  const [maker, times] = [assistant('maker'), /** @type {number[]} */ ([])]
  for (let round = 0; round < 60; round++) {
    const woken = wait(`${round}`).then(now)
    maker.send(join(base, `${round}.watch`))
    const [[made], wokenAt] = await Promise.all([once(maker, 'message'), woken])
    times.push(wokenAt - made)
  }
  maker.kill()
  return { figures: { ms: median(times) } }
}

/** @type {Record<string, () => Promise<() => Promise<() => Promise<void>>>>} each gives a way to lock, which gives a way to release */
const LOCKS = {
  async watchpoint() {
    const point = new (await ours()).Watchpoint('lock', base)
    return async () => (await point.lock()).release
  },
  async 'proper-lockfile'() {
    const { lock } = (await import('proper-lockfile')).default
    const retries = { retries: 10_000, factor: 1, minTimeout: 1, maxTimeout: 1 }
    return () => lock(join(base, 'counter'), { retries, realpath: false })
  },
}

/** @param {string} name */
async function contend(name) {
  const counter = join(emptied(base), 'counter')
  fs.writeFileSync(counter, new Uint32Array(3))
  const workers = Array.from({ length: 8 }, () => assistant('worker', name))
  await Promise.all(workers.map((worker) => once(worker, 'message')))
  const end = now() + SECONDS * 1000
  const counts = await Promise.all(workers.map((worker) => worker.send(end) && once(worker, 'message')))
  const bytes = fs.readFileSync(counter)
  const [total, changes] = [bytes.readUInt32LE(0), bytes.readUInt32LE(4)]
  if (total !== counts.reduce((sum, [count]) => sum + count, 0)) throw new Error('an increment was lost')
  return { figures: { turns: total / SECONDS, changes: changes / SECONDS } }
}

/** @type {Record<string, import('../cases.js').Case>} */
export default {
  wake: {
    figures: { ms: { label: 'From `mkdir` to the waiter waking', unit: 'ms', charted: true } },
    rounds: 3,
    contestants: {
      async watchpoint() {
        const { Watchpoint } = await ours()
        return wake((name) => new Watchpoint(name, base).waitFor())
      },
      async 'wait-on (every 10 ms)'() {
        const waitOn = (await import('wait-on')).default
        return wake((name) => waitOn({ resources: [join(base, `${name}.watch`)], interval: 10, window: 0 }))
      },
    },
    assistants: {
      async maker() {
        for (;;) {
          const [path] = await once(process, 'message')
          await pause(20 + Math.random() * 10)
          const made = now()
          fs.mkdirSync(path)
          process.send?.(made)
        }
      },
    },
  },
  takeover: {
    figures: { ms: { label: "From killing a lock's holder to the next having it", unit: 'ms' } },
    contestants: {
      async watchpoint() {
        emptied(base)
        const [lock, holder] = [await LOCKS.watchpoint(), assistant('holder')]
        await once(holder, 'message')
        const taken = lock()
        await pause(100 + Math.random() * 20)
        const began = now()
        holder.kill('SIGKILL')
        await taken
        return { figures: { ms: now() - began } }
      },
    },
    assistants: {
      async holder() {
        await (await LOCKS.watchpoint())()
        process.send?.('held')
        await once(process, 'message')
      },
    },
  },
  lock: {
    figures: {
      turns: { label: 'Locks taken among 8 processes', unit: 'a second', moreIsBetter: true, charted: true },
      changes: { label: 'Of those, from another process', unit: 'a second', moreIsBetter: true },
    },
    rounds: 5,
    contestants: Object.fromEntries(Object.keys(LOCKS).map((name) => [name, () => contend(name)])),
    assistants: {
      async worker(name) {
        const [lock, file, state] = [await LOCKS[name](), fs.openSync(join(base, 'counter'), 'r+'), new Uint32Array(3)]
        process.send?.('ready')
        let count = 0
        for (const [end] = await once(process, 'message'); now() < end; count++) {
          const release = await lock()
          fs.readSync(file, state, 0, 12, 0)
          state.set([state[0] + 1, state[1] + Number(state[2] !== process.pid), process.pid])
          fs.writeSync(file, state, 0, 12, 0)
          await release()
        }
        await new Promise((resolve) => process.send?.(count, resolve))
      },
    },
  },
}
