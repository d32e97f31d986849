// Sending the `add` calls of one tick to the core together.
//
// Bundlers add thousands of files with a call each, and a job for each call would cost more than watching the file.

import type { AddInput } from '../native/binding.js'

/** A longer run of calls is sent in parts, so that the core works on one while JavaScript makes the next. */
const CALLS_PER_PART = 512

interface Call {
  input: AddInput
  resolve(): void
  reject(error: unknown): void
}

export class Additions {
  readonly #send: (inputs: AddInput[]) => Promise<(Error | undefined)[]>
  #unsent: Call[] = []

  /** `send` gives, for each input, the error if it failed. */
  constructor(send: (inputs: AddInput[]) => Promise<(Error | undefined)[]>) {
    this.#send = send
  }

  add(input: AddInput): Promise<void> {
    if (this.#unsent.length === 0) queueMicrotask(() => this.flush())
    return new Promise((resolve, reject) => {
      if (this.#unsent.push({ input, resolve, reject }) === CALLS_PER_PART) this.flush()
    })
  }

  /** Sends the calls so far. Other commands do this first, so that the core gets all in the order of their calls. */
  flush(): void {
    const calls = this.#unsent
    if (calls.length === 0) return
    this.#unsent = []
    this.#send(calls.map((call) => call.input)).then(
      (errors) => {
        for (const [index, call] of calls.entries()) {
          if (errors[index]) call.reject(errors[index])
          else call.resolve()
        }
      },
      (error: unknown) => {
        for (const call of calls) call.reject(error)
      },
    )
  }
}
