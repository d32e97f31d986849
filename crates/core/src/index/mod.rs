//! Records of a tree's state, and the differences between them.
//!
//! A watcher keeps a [`tree`] up to date. A [`snapshot`] is a copy from one moment, which can be saved. Both hold a
//! [`meta::Meta`] for each entry, and [`diff`] turns the differences between two states into events.

pub mod diff;
mod format;
pub mod meta;
pub mod name;
mod record;
pub mod snapshot;
pub mod tree;
