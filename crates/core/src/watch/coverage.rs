//! How the watcher learns of changes in each directory: from a watch, by polling, or not at all because reading the
//! directory has failed. Those that have failed are tried again with each poll.

use hashbrown::{HashMap, HashSet, HashTable};

use super::depth::Depth;
use super::source::{WatchId, WatchRef};
use crate::index::tree::NodeId;

#[derive(Clone, Copy, PartialEq)]
struct Watched {
    watch: WatchId,
    directory: NodeId,
}

#[derive(Default)]
pub struct Coverage {
    /// Hashed by watch. One watch has several directories where roots overlap or symlinks are followed.
    watched: HashTable<Watched>,
    polled: HashSet<NodeId>,
    failed: HashMap<NodeId, Depth>,
    /// These are released only when the pass ends, so that a directory which was moved keeps its watch throughout.
    unused: Vec<WatchRef>,
}

fn hash(watch: WatchId) -> u64 {
    u64::from(watch.number().unsigned_abs()).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

impl Coverage {
    /// The directories that hints from `watch` are about.
    pub fn directories_of(&self, watch: WatchId) -> impl Iterator<Item = NodeId> {
        self.watched.iter_hash(hash(watch)).filter(move |entry| entry.watch == watch).map(|entry| entry.directory)
    }

    pub fn watch_count(&self) -> usize {
        self.watched.len()
    }

    pub fn polled(&self) -> impl ExactSizeIterator<Item = NodeId> {
        self.polled.iter().copied()
    }

    pub fn has_polled(&self) -> bool {
        !self.polled.is_empty()
    }

    /// Replaces a directory's watch. Without a new one the directory is polled.
    pub fn replace_watch(&mut self, directory: NodeId, old: Option<WatchId>, new: Option<WatchId>) {
        self.remove_watch(directory, old);
        match new {
            Some(watch) => {
                self.watched.insert_unique(hash(watch), Watched { watch, directory }, |entry| hash(entry.watch));
                self.polled.remove(&directory);
            }
            None => _ = self.polled.insert(directory),
        }
    }

    /// The directory is no longer read. `watch` is the one that it had.
    pub fn forget(&mut self, directory: NodeId, watch: Option<WatchId>) {
        self.remove_watch(directory, watch);
        self.polled.remove(&directory);
        self.failed.remove(&directory);
    }

    fn remove_watch(&mut self, directory: NodeId, watch: Option<WatchId>) {
        let Some(watch) = watch else { return };
        self.unused.push(watch.into());
        if let Ok(entry) = self.watched.find_entry(hash(watch), |entry| *entry == Watched { watch, directory }) {
            entry.remove();
        }
    }

    /// Has the watches released when the pass ends.
    pub fn release_later(&mut self, watches: impl IntoIterator<Item = impl Into<WatchRef>>) {
        self.unused.extend(watches.into_iter().map(Into::into));
    }

    pub fn take_unused(&mut self) -> Vec<WatchRef> {
        std::mem::take(&mut self.unused)
    }

    /// Reading the node has failed. The next poll rescans it to `depth`.
    pub fn retry_later(&mut self, id: NodeId, depth: Depth) {
        self.failed.entry(id).or_default().widen(depth);
    }

    /// Cancels the retry of a directory that is about to be read anyway, and returns the depth that it was to have.
    pub fn take_retry(&mut self, id: NodeId) -> Option<Depth> {
        self.failed.remove(&id)
    }

    pub fn take_retries(&mut self) -> HashMap<NodeId, Depth> {
        std::mem::take(&mut self.failed)
    }

    pub fn failed(&self) -> impl ExactSizeIterator<Item = NodeId> {
        self.failed.keys().copied()
    }

    pub fn has_failed(&self, id: NodeId) -> bool {
        self.failed.contains_key(&id)
    }
}
