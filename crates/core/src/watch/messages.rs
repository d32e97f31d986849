//! What passes between a watcher's engine and its consumer: commands one way, and events and statistics the other.

use std::sync::Arc;

use super::listing::ListedEntry;
use super::options::Recursion;
use crate::error::{Error, Result};
use crate::filter::Filter;
use crate::index::diff::Event;
use crate::index::snapshot::Snapshot;
use crate::job::Sender;

pub enum Output {
    /// From here on, no change is missed.
    Ready,
    Events(Arc<[Event]>),
    /// With `list_new_roots`, a part of what new roots hold. All parts come before the answer to adding those roots.
    Listing(Vec<ListedEntry>),
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Stats {
    pub backend: &'static str,
    pub entries: usize,
    pub watches: usize,
    pub polled_directories: usize,
    pub rescans: usize,
    /// Grows while files that `await_write_finish` holds are being written.
    pub writes_seen: u64,
}

/// Roots that are added together or not at all.
pub struct AddRequest {
    pub paths: Vec<Vec<u8>>,
    /// By default the watcher's own.
    pub recursion: Option<Recursion>,
}

/// The methods of `Watcher` describe these. `handed_out` is how many events the consumer's loop has been given so far.
pub enum Command {
    RequestBatch { handed_out: u64 },
    Drain { handed_out: u64, reply: Sender<()> },
    Snapshot { handed_out: u64, reply: Sender<Arc<Snapshot>> },
    Add { requests: Vec<AddRequest>, reply: Sender<Vec<Result<()>>> },
    Remove { paths: Vec<Vec<u8>>, reply: Sender<()> },
    SetFilter { filter: Arc<Filter>, reply: Sender<()> },
}

/// The answer to a command that needs a running watcher.
pub fn closed() -> Error {
    Error { code: "ERR_WATCHER_CLOSED", path: Vec::new(), message: "the watcher is closed".into() }
}
