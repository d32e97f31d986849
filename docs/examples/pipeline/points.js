// What the stages agree on. They all run in one working directory, and may start in any order.
import { Watchpoint, WatchpointHandler } from 'watchpoint'

export const points = new WatchpointHandler([new Watchpoint('fetched', '.'), new Watchpoint('sorted', '.')])
