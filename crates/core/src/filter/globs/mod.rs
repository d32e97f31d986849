//! Globs in picomatch's dialect, matched in linear time.
//!
//! `syntax` parses a glob, and `shape` looks at it as a path. `readings` decides where it starts. `program` compiles the
//! readings of a whole `list`, and `automaton` runs the result.

mod automaton;
pub(crate) mod list;
pub(crate) mod program;
pub(crate) mod readings;
pub(crate) mod shape;
pub(crate) mod syntax;
