//! The changes that passes have found and that are not events yet.
//!
//! There is one net change for each path. So a file that is created and deleted again leaves nothing, and a consumer
//! that is slow or absent costs no more memory than the tree does.

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

use crate::index::diff::Change;

#[derive(Default)]
pub struct PendingChanges {
    by_path: HashMap<Vec<u8>, Change>,
    revision: u64,
}

impl PendingChanges {
    /// Adds a change that happened after those that are pending.
    pub fn add(&mut self, full: Vec<u8>, change: Change) {
        self.revision += 1;
        match self.by_path.entry(full) {
            Entry::Vacant(vacant) => _ = vacant.insert(change),
            Entry::Occupied(mut occupied) => {
                let net = occupied.get_mut();
                if change.after.is_some() {
                    net.root = change.root;
                }
                net.after = change.after;
                net.written |= change.written || change.before.is_some_and(|old| old.maybe_written || old.unlinked);
                if net.before.is_none() && net.after.is_none() {
                    occupied.remove();
                }
            }
        }
    }

    /// Records that the file at `full` was written, if a change is pending there.
    pub fn mark_written(&mut self, full: &[u8]) {
        if let Some(change) = self.by_path.get_mut(full) {
            change.written = true;
        }
    }

    pub fn is_empty(&self) -> bool {
        self.by_path.is_empty()
    }

    /// A number that grows with each [`Self::add`].
    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn has_deletions(&self) -> bool {
        self.by_path.values().any(|change| change.after.is_none())
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &Change)> {
        self.by_path.iter().map(|(full, change)| (full.as_slice(), change))
    }

    pub fn take_all(&mut self) -> Vec<(Vec<u8>, Change)> {
        std::mem::take(&mut self.by_path).into_iter().collect()
    }
}
