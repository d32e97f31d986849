// The types of `watchpoint/parcel`, under the names that @parcel/watcher gives them.

/** Each is accepted, and watchpoint chooses for itself. */
export type BackendType = 'fs-events' | 'watchman' | 'inotify' | 'windows' | 'kqueue' | 'brute-force'

export type EventType = 'create' | 'update' | 'delete'

export interface Event {
  /** Absolute. */
  path: string
  type: EventType
}

export interface Options {
  /**
   * Paths, globs that start at the directory, and regular expressions without flags, which are tested against the path
   * below the directory. A directory that matches is neither read nor watched.
   */
  ignore?: readonly (string | RegExp)[] | undefined
  backend?: BackendType | undefined
}

/** Gets each batch, sorted by path. With an error, the subscription has ended and the batch is empty. */
export type SubscribeCallback = (error: Error | null, events: Event[]) => unknown

export interface AsyncSubscription {
  unsubscribe(): Promise<void>
}
