// The types of the binding that the macros of napi-rs can't derive. The build puts this text at the top of
// src/native/generated.d.ts, and generates the rest of that file from crates/napi/src.

/** A path, or a list of fields that each end in NUL. */
export type JsPath = string

/** Packed numbers, to be read through a typed array. */
export type Numbers<_Element> = ArrayBuffer

export type SharedFilter = Filter

/** What a job says: 0 is an item, 1 a path that failed, 2 progress, 3 its end, and 4 a hint for the user. */
export type Message<Item> =
  | { kind: 0; value: Item }
  | { kind: 1; value: Failure }
  | { kind: 2; value: JsProgress }
  | { kind: 3; value: Failure | null }
  | { kind: 4; value: string }

/** A running job whose items have a known type. */
export interface Channel<Item> extends UntypedChannel {
  take(timeoutMs: number): Message<Item> | null
}
