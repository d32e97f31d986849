// `watchpoint/parcel`: the exports of @parcel/watcher, on watchpoint's core.

import { getEventsSince, writeSnapshot } from './snapshots.js'
import { subscribe, unsubscribe } from './subscriptions.js'
import type * as types from './types.js'

export type * from './types.js'
export { getEventsSince, subscribe, unsubscribe, writeSnapshot }

const watcher = { getEventsSince, subscribe, unsubscribe, writeSnapshot }

/** Programs name the types through the default export too. */
declare namespace watcher {
  type AsyncSubscription = types.AsyncSubscription
  type BackendType = types.BackendType
  type Event = types.Event
  type EventType = types.EventType
  type Options = types.Options
  type SubscribeCallback = types.SubscribeCallback
}

export default watcher
