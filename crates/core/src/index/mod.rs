//! What is known of a tree: live in [`tree`], frozen in [`snapshot`], and compared in [`diff`].

pub mod diff;
mod format;
pub mod meta;
pub mod snapshot;
pub mod tree;
