// The iterators that all streams share: batches come from a job, and items go out one at a time.

import { DONE, type Job } from './job.js'

/** An async iterator over a job's items. It starts the job at the first `next`, unless it is given a job that runs already. */
export class Stream<Batch, Item> implements AsyncIterableIterator<Item> {
  readonly #start: () => Job<Batch> | Promise<Job<Batch>>
  readonly #unpack: (batch: Batch) => Item[]
  #job: Job<Batch> | undefined
  #items: Item[] = []
  #cursor = 0
  #isDone = false
  #refill: Promise<void> | undefined

  constructor(source: Job<Batch> | (() => Job<Batch> | Promise<Job<Batch>>), unpack: (batch: Batch) => Item[]) {
    this.#start = typeof source === 'function' ? source : () => source
    this.#job = typeof source === 'function' ? undefined : source
    this.#unpack = unpack
  }

  [Symbol.asyncIterator](): this {
    return this
  }

  // This is written out by hand, since an async generator costs several promises an item.
  next(): Promise<IteratorResult<Item>> {
    if (this.#cursor < this.#items.length && !this.#job?.isCancelled) {
      return Promise.resolve({ done: false, value: this.#items[this.#cursor++] as Item })
    }
    if (this.#isDone) return Promise.resolve({ done: true, value: undefined })
    this.#refill ??= this.#fetch().finally(() => {
      this.#refill = undefined
    })
    return this.#refill.then(() => this.next())
  }

  async #fetch(): Promise<void> {
    let batch: Batch | typeof DONE = DONE
    try {
      this.#job ??= await this.#start()
      if (this.#isDone) this.#job.cancel()
      batch = await this.#job.nextInTurn()
    } finally {
      this.#isDone ||= batch === DONE
      this.#items = batch === DONE ? [] : this.#unpack(batch)
      this.#cursor = 0
    }
  }

  /** Resolves once the job's threads have let go of everything. */
  async return(): Promise<IteratorResult<Item>> {
    this.#isDone = true
    // A start that is under way may have threads already, and cancels them when it finds the stream done.
    if (!this.#job) await this.#refill?.catch(() => {})
    this.#job?.cancel()
    await this.#job?.next().catch(() => {})
    return { done: true, value: undefined }
  }
}

/** A blocking iterator over a job's items. It ends after `quietMs` without a batch. */
export function* streamSync<Batch, Item>(
  start: () => Job<Batch>,
  unpack: (batch: Batch) => Item[],
  quietMs?: number,
): Generator<Item> {
  const job = start()
  try {
    for (let batch = job.nextSync(quietMs); batch !== DONE; batch = job.nextSync(quietMs)) {
      for (const item of unpack(batch)) if (!job.isCancelled) yield item
    }
  } finally {
    job.closeSync()
  }
}

/** How many calls of {@link collect} are under way. */
let collecting = 0

/** All the items. `unpack` adds a batch's to the array that it is given. */
export async function collect<Batch, Item>(
  job: Job<Batch>,
  unpack: (batch: Batch, into: Item[]) => void,
): Promise<Item[]> {
  const items: Item[] = []
  // The waits of many calls at once would add up to a stall.
  if (++collecting === 1) job.waitBrieflyForEnd()
  try {
    for (let batch = await job.nextInTurn(); batch !== DONE; batch = await job.nextInTurn()) unpack(batch, items)
  } finally {
    collecting--
  }
  return items
}

export function collectSync<Batch, Item>(job: Job<Batch>, unpack: (batch: Batch, into: Item[]) => void): Item[] {
  const items: Item[] = []
  job.waitBrieflyForEnd()
  for (let batch = job.nextSync(); batch !== DONE; batch = job.nextSync()) unpack(batch, items)
  return items
}

/** What raw watchers and `tail` share: a stream that runs from the start, and whose first item says that it is ready. */
export class LiveStream<Batch, Item> {
  readonly ready: Promise<void>
  readonly #items: Stream<Batch, Item>
  readonly #job: Job<Batch>

  constructor(job: Job<Batch>, unpack: (batch: Batch) => Item[]) {
    this.#job = job
    this.ready = job.next().then((first) => void (first !== DONE && unpack(first)))
    this.ready.catch(() => {})
    this.#items = new Stream(() => this.ready.then(() => job), unpack)
  }

  async close(): Promise<void> {
    this.#job.cancel()
    await this.#job.next().catch(() => {})
  }

  /** The items, each passed through `hand` as it goes out. Leaving the loop closes the stream. */
  loop<Out>(hand: (item: Item) => Out): AsyncIterator<Out> {
    return {
      next: async () => {
        const result = await this.#items.next()
        return result.done ? result : { done: false, value: hand(result.value) }
      },
      return: async () => ({ done: true, value: await this.close() }),
    }
  }
}
