//! The watcher. Its one idea is that an event from the OS is only a hint, and that the index is the truth.
//!
//! The watcher keeps an index of the tree. A hint marks a name as dirty, a pass compares what is dirty with the disk,
//! and the differences from the index become events. An overflow, a poll and a restart from a checkpoint differ only
//! in how much they make dirty. In the order in which a change goes through them:
//!
//! | module | job |
//! | --- | --- |
//! | `source` | reads the OS's events, and puts them into the watcher's inbox as hints |
//! | `hints`, `dirty` | turn hints into the names and directories to look at |
//! | `reconcile` | looks at those, and updates the `index` |
//! | `changes` | holds the net changes until they are sent |
//! | `delivery` | turns them into a batch of events |
//! | `outbox` | holds the events that were sent, for `checkpoint` to undo |
//!
//! `pipeline` owns these parts and connects them, `engine` decides when each step is taken, and `handle` is what
//! callers hold. docs/architecture.md follows one event all the way to JavaScript.

mod ancestors;
mod changes;
mod checkpoint;
mod control;
mod coverage;
mod delivery;
mod depth;
mod digests;
mod dirty;
mod engine;
mod handle;
mod hints;
mod index;
mod lifecycle;
mod listing;
mod messages;
mod options;
mod outbox;
mod overlap;
pub(crate) mod path_watcher;
mod pipeline;
mod problems;
pub mod raw;
mod recent_files;
mod reconcile;
mod source;
#[cfg(test)]
mod tests;
mod tick;
mod write_finish;

pub use handle::Watcher;
pub use listing::ListedEntry;
pub use messages::{AddRequest, Output, Stats};
pub use options::{Backend, Recursion, RootDirectories, WatchOptions, WriteFinishOptions};
