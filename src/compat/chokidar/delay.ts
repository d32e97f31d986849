// Calling something after a fixed delay, with one timer for any number of calls.
//
// A deleted tree holds back an event for each file, and a timer for each would cost more than the event does. Calls that
// are due at nearly the same time are made together, so two watchers also tell of one deletion in the same turn.

/** How early a call may be made, as a share of the delay. */
const SLACK = 0.2

const delays = new Map<number, Delay>()

export class Delay {
  readonly #milliseconds: number
  /** When each call is due. All wait equally long, so they are in order. */
  readonly #calls = new Map<() => void, number>()
  #timer: NodeJS.Timeout | undefined

  private constructor(milliseconds: number) {
    this.#milliseconds = milliseconds
  }

  /** The one that all watchers share for this length of time. */
  static of(milliseconds: number): Delay {
    const delay = delays.get(milliseconds) ?? new Delay(milliseconds)
    delays.set(milliseconds, delay)
    return delay
  }

  /** `call` must not throw. It does not keep the process alive. */
  schedule(call: () => void): void {
    this.#calls.set(call, performance.now() + this.#milliseconds)
    this.#timer ??= setTimeout(this.#makeDueCalls, this.#milliseconds).unref()
  }

  cancel(call: () => void): void {
    this.#calls.delete(call)
  }

  readonly #makeDueCalls = (): void => {
    const now = performance.now()
    for (const [call, dueAt] of this.#calls) {
      if (dueAt > now + this.#milliseconds * SLACK) {
        this.#timer = setTimeout(this.#makeDueCalls, dueAt - now).unref()
        return
      }
      this.#calls.delete(call)
      call()
    }
    this.#timer = undefined
  }
}
