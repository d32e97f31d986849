//! Starting from a snapshot.

use hashbrown::HashSet;

use super::ledger::Directory;
use super::tracker::Tracker;
use crate::index::meta::Meta;
use crate::index::snapshot::{Entry, Snapshot};
use crate::index::tree::{Name, NodeId};
use crate::path;
use crate::stat::Kind;

impl Tracker {
    /// Makes all that differs from `since` pending. The roots have just been read.
    pub fn resume(&mut self, since: &Snapshot) {
        for unread in self.coverage.retries.keys().copied().collect::<Vec<_>>() {
            self.assume_unchanged(unread, since.entries());
        }
        self.ledger.catch_up(since);
        if let Some(writes) = &mut self.writes {
            self.ledger.pending.values().filter_map(|change| change.after).for_each(|new| writes.touch(&new));
        }
    }

    /// What could not be read is not gone. It goes into the index as it was, for a later listing to correct.
    fn assume_unchanged(&mut self, unread: NodeId, entries: &[Entry]) {
        let tree = &self.ledger.tree;
        let Some(rules) = tree[unread].directory().map(|directory| directory.rules.clone()) else { return };
        let (root, top) = (tree.root_of(unread), tree.path(unread));
        let read: HashSet<Name> = tree[unread].children().map(|child| tree[child].name.clone()).collect();
        let from_top = &entries[entries.partition_point(|entry| entry.path <= top)..];
        for entry in from_top.iter().take_while(|entry| entry.path.starts_with(&top)) {
            let Some(rest) = path::below(&top, &entry.path) else { continue };
            if path::names(rest).next().is_none_or(|first| read.contains(&Name::from(first)))
                || !self.ledger.admits(root, &entry.path, entry.meta.is_directory())
            {
                continue;
            }
            let tree = &mut self.ledger.tree;
            let id = path::names(rest).fold(unread, |parent, name| {
                if tree[parent].directory().is_none() {
                    tree.open(parent, Directory { rules: rules.clone(), ..Directory::default() });
                }
                // With `include`, the snapshot lacks the directories on the way.
                let on_the_way = Meta { kind: Kind::Directory, ..Meta::default() };
                tree.child(parent, name).unwrap_or_else(|| tree.insert(Some(parent), name.into(), on_the_way))
            });
            tree.set_meta(id, entry.meta);
            tree[id].shown = true;
            self.entries += 1;
        }
    }
}
