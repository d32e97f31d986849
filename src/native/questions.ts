// Answering the questions that the core's threads have for a filter's functions and regular expressions.
//
// They are answered from the event loop, and also while this thread is blocked in a `Sync` call, which may well be
// waiting for the very thread that asks. crates/napi/src/matchers.rs is the other half.

import type { Channel, Filter, MatcherHost, Message, Question } from './binding.js'
import { describeThrown } from './failure.js'
import { native } from './load.js'
import { runtime, takeTurns } from './runtime.js'

interface Answerer {
  answer(question: Question): Uint8Array
  /** Set once a matcher has thrown. None of the filter's is called again. */
  failure?: string
}

const answerers = new WeakMap<Filter, Answerer>()
let host: MatcherHost | undefined

export function matcherHost(): MatcherHost {
  // The host must be made after the runtime.
  runtime()
  host ??= new (native().MatcherHost)(() => {
    const turn = takeTurns()
    if (turn) void turn.then(answerQuestions)
    else answerQuestions()
  })
  return host
}

export function answerFor(filter: Filter, answer: Answerer['answer']): void {
  answerers.set(filter, { answer })
}

function answerQuestions(): void {
  for (const question of host?.takeQuestions() ?? []) {
    const answerer = answerers.get(question.filter) as Answerer
    try {
      if (answerer.failure === undefined) host?.answer({ id: question.id, answers: answerer.answer(question) })
    } catch (thrown) {
      answerer.failure = describeThrown(thrown)
    }
    if (answerer.failure !== undefined) host?.fail({ id: question.id, message: answerer.failure })
  }
}

/** The channel's next message. It blocks for up to `timeoutMs`, and may return null sooner. */
export function takeMessage<Item>(channel: Channel<Item>, timeoutMs: number): Message<Item> | null {
  if (!host || timeoutMs === 0) return channel.take(timeoutMs)
  const message = host.take(channel, timeoutMs)
  answerQuestions()
  return message
}
