// The types of what crates/napi exports. The build generates them from the Rust source, into generated.d.ts.

import type * as generated from './generated.js'

export type * from './generated.js'

/** The loaded addon. */
export type Binding = typeof generated

/** A string of fields that each end in NUL. */
export type List = string

/** The kinds of a `Message`. */
export const ITEM = 0
export const PROBLEM = 1
export const PROGRESS = 2
export const END = 3
export const HINT = 4
