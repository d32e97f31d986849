//! The changes that passes have found and that are not events yet.
//!
//! There is one net change for each path. So a file that is created and deleted again leaves nothing, and a consumer
//! that is slow or absent costs no more memory than the tree does.

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

use crate::index::diff::Change;
use crate::index::meta::{Identity, Meta};
use crate::path;

struct Pending {
    change: Change,
    /// The revision at which it was last added to.
    revision: u64,
}

#[derive(Default)]
pub struct PendingChanges {
    by_path: HashMap<Vec<u8>, Pending>,
    revision: u64,
}

impl PendingChanges {
    /// Adds a change that happened after those that are pending.
    pub fn add(&mut self, full: Vec<u8>, change: Change) {
        self.revision += 1;
        match self.by_path.entry(full) {
            Entry::Vacant(vacant) => _ = vacant.insert(Pending { change, revision: self.revision }),
            Entry::Occupied(mut occupied) => {
                let Pending { change: net, revision } = occupied.get_mut();
                *revision = self.revision;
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
        if let Some(pending) = self.by_path.get_mut(full) {
            pending.change.written = true;
        }
    }

    pub fn is_empty(&self) -> bool {
        self.by_path.is_empty()
    }

    /// A number that grows with each [`Self::add`].
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// The paths that were added to after `revision`.
    pub fn paths_since(&self, revision: u64) -> impl Iterator<Item = &[u8]> {
        self.by_path.iter().filter(move |(_, pending)| pending.revision > revision).map(|(full, _)| full.as_slice())
    }

    pub fn contains(&self, full: &[u8]) -> bool {
        self.by_path.contains_key(full)
    }

    pub fn has_deletions(&self) -> bool {
        self.by_path.values().any(|pending| pending.change.after.is_none())
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &Change)> {
        self.by_path.iter().map(|(full, pending)| (full.as_slice(), &pending.change))
    }

    pub fn take_all(&mut self) -> Vec<(Vec<u8>, Change)> {
        std::mem::take(&mut self.by_path).into_iter().map(|(full, pending)| (full, pending.change)).collect()
    }

    /// Takes the change at `full` if it is a file's creation or modification, and needs no other change before it.
    pub fn take_write(&mut self, full: &[u8]) -> Option<(Vec<u8>, Change)> {
        let change = &self.by_path.get(full)?.change;
        let is_file = |meta: Meta| !meta.is_directory();
        let has_pending_ancestor = || path::os(full).ancestors().skip(1).any(|above| self.contains(path::bytes(above)));
        if !change.after.is_some_and(is_file) || !change.before.is_none_or(is_file) || has_pending_ancestor() {
            return None;
        }
        self.by_path.remove_entry(full).map(|(full, pending)| (full, pending.change))
    }

    /// Gives files that have vanished from their old paths the identities that they have under their new ones, so
    /// that the two halves are paired as a move.
    pub fn update_identities(&mut self, renamed: &HashMap<Identity, Identity>) {
        let vanished = self.by_path.values_mut().filter(|pending| pending.change.after.is_none());
        for old in vanished.filter_map(|pending| pending.change.before.as_mut()) {
            if let Some(new) = renamed.get(&old.identity()) {
                *old = Meta { inode: new.inode, birth: new.birth, ..*old };
            }
        }
    }
}
