//! The directories that a watcher has asked for, and what is known to be wrong with their streams.
//!
//! The OS watches whole trees here, so a watch on a subdirectory is only a row in this table. The streams' threads
//! look up the directory of each event in it, to give the hint the id that the watcher knows the directory by.

use hashbrown::{HashMap, HashSet};

use super::limit::Limit;
use crate::path;
use crate::watch::source::hint::WatchId;
use crate::watch::source::native::Interest;

/// A directory in the caller's spelling. As the root of a tree it has another id than as a subdirectory, so that its
/// stream ends when it stops being one: when a followed link is replaced by a directory, or a volume is unmounted.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Target {
    pub path: Vec<u8>,
    pub interest: Interest,
}

struct Watch {
    target: Target,
    references: u32,
}

#[derive(Default)]
pub struct Table {
    ids: HashMap<Target, WatchId>,
    watches: HashMap<WatchId, Watch>,
    last_id: i32,
    ended_streams: HashSet<Target>,
    /// Paths for which a stream has said that it can't deliver events.
    unwatchable: HashSet<Vec<u8>>,
    limit: Limit,
    has_new_names: bool,
}

impl Table {
    pub fn add_reference(&mut self, target: Target) -> WatchId {
        let id = *self.ids.entry(target.clone()).or_insert_with(|| {
            self.last_id = self.last_id.wrapping_add(1) & i32::MAX;
            WatchId::new(self.last_id)
        });
        self.watches.entry(id).or_insert(Watch { target, references: 0 }).references += 1;
        id
    }

    pub fn add_reference_by_id(&mut self, id: WatchId) {
        if let Some(watch) = self.watches.get_mut(&id) {
            watch.references += 1;
        }
    }

    /// Returns the target if that was its last reference.
    pub fn remove_reference(&mut self, id: WatchId) -> Option<Target> {
        let watch = self.watches.get_mut(&id)?;
        watch.references -= 1;
        if watch.references > 0 {
            return None;
        }
        let target = self.watches.remove(&id)?.target;
        self.ids.remove(&target);
        Some(target)
    }

    pub fn id_of(&self, directory: &[u8], interest: Interest) -> Option<WatchId> {
        self.ids.get(&Target { path: directory.to_vec(), interest }).copied()
    }

    /// Returns `false` if that was known.
    pub fn mark_ended(&mut self, stream: &Target) -> bool {
        self.ended_streams.insert(stream.clone())
    }

    pub fn has_ended(&self, stream: &Target) -> bool {
        self.ended_streams.contains(stream)
    }

    /// Whether the stream has ended since this was last asked.
    pub fn take_ended(&mut self, stream: &Target) -> bool {
        self.ended_streams.remove(stream)
    }

    /// Returns `false` if that was known.
    pub fn mark_unwatchable(&mut self, full: Vec<u8>) -> bool {
        self.unwatchable.insert(full)
    }

    pub fn mark_watchable(&mut self, full: &[u8]) {
        self.unwatchable.remove(full);
    }

    /// Whether the directory, or one above it, gets no events.
    pub fn is_unwatchable(&self, directory: &[u8]) -> bool {
        !self.unwatchable.is_empty()
            && path::os(directory).ancestors().any(|above| self.unwatchable.contains(path::bytes(above)))
    }

    /// Notes that a stream has reported a new file or directory.
    pub fn mark_new_name(&mut self) {
        self.has_new_names = true;
    }

    /// Whether one was reported since this was last asked.
    pub fn take_new_names(&mut self) -> bool {
        std::mem::take(&mut self.has_new_names)
    }

    pub fn limit(&mut self) -> &mut Limit {
        &mut self.limit
    }
}
