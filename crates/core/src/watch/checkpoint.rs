//! Checkpoints, with which a watcher can go on after a restart of its process.
//!
//! A checkpoint is a snapshot of the tree as the consumer knows it. The index is ahead of the consumer, so the
//! checkpoint is the index with the pending changes and the events that were not handed out undone. To resume, a new
//! watcher scans the disk, and makes each difference from the checkpoint a pending change.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::changes::PendingChanges;
use super::digests::Digests;
use super::index::Index;
use super::outbox::Outbox;
use super::overlap;
use crate::hash::Blake3Digest;
use crate::index::diff::{Event, EventKind};
use crate::index::meta::Meta;
use crate::index::snapshot::{Entry, Snapshot};

/// What the consumer believes to be at each path where that differs from the index. `None` is nothing.
type Beliefs<'a> = HashMap<&'a [u8], Option<Meta>>;

/// The parts of a watcher that checkpoints are made from.
pub struct History<'a> {
    pub index: &'a Index,
    pub changes: &'a PendingChanges,
    pub outbox: &'a Outbox,
    pub digests: &'a Digests,
}

impl History<'_> {
    /// The tree as the first `handed_out` events describe it.
    pub fn checkpoint(&self, handed_out: u64) -> Snapshot {
        let mut beliefs = Beliefs::new();
        for (full, change) in self.changes.iter() {
            let mark_written = |old: Meta| Meta { maybe_written: old.maybe_written || change.written, ..old };
            beliefs.insert(full, change.before.map(mark_written));
        }
        let mut sent_paths = HashSet::new();
        for Event { kind, path, old_path, before, .. } in self.outbox.after(handed_out).into_iter().rev() {
            sent_paths.insert(path.as_slice());
            beliefs.insert(path, None);
            beliefs.insert(if *kind == EventKind::Moved { old_path } else { path }, *before);
        }
        // A digest is that of the last event that was sent, so it is of no use if that was not handed out.
        let is_believed = |full: &[u8]| self.digests.has_all_files() && !sent_paths.contains(full);
        snapshot_of(self.index, &beliefs, |full| self.digests.get(full).filter(|_| is_believed(full)).copied())
    }
}

/// The changes that lead from `checkpoint` to a freshly scanned index, with today's filter applied to both.
pub fn changes_since(checkpoint: &Snapshot, index: &Index) -> PendingChanges {
    let mut changes = PendingChanges::default();
    for (full, change) in checkpoint.changes(&snapshot_of(index, &Beliefs::new(), |_| None)) {
        // An entry that differs only in having a digest has not changed.
        let has_changed = change.before != change.after;
        if let Some(change) = overlap::refilter(index, &full, change).filter(|_| has_changed) {
            changes.add(full, change);
        }
    }
    changes
}

fn snapshot_of(index: &Index, beliefs: &Beliefs, digest_of: impl Fn(&[u8]) -> Option<Blake3Digest>) -> Snapshot {
    let tree = index.tree();
    // Inner roots come first, since a snapshot keeps the first of the entries that have one path.
    let mut roots: Vec<_> = index.roots().collect();
    roots.sort_by(|(_, a), (_, b)| b.path().cmp(a.path()));
    let nodes = roots.iter().flat_map(|(root, _)| tree.subtree(*root));
    let indexed = nodes.filter_map(|id| tree.node(id).shown_meta().map(|meta| (tree.path(id), meta)));
    let believed = beliefs.iter().filter_map(|(full, meta)| Some((full.to_vec(), (*meta)?)));
    let entries = indexed.filter(|(full, _)| !beliefs.contains_key(full.as_slice())).chain(believed);
    let entries = entries.map(|(path, meta)| Entry { hash: digest_of(&path).map(Box::new), path, meta }).collect();
    let mut root_paths: Vec<Arc<[u8]>> = roots.iter().rev().map(|(_, root)| Arc::clone(root.path())).collect();
    root_paths.dedup();
    Snapshot::new(root_paths, entries)
}
