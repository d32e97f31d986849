//! Listing what new roots hold, straight from the index.
//!
//! `initial` reports the same as `created` events. Those go through the pending changes, where they merge with later
//! ones and count for checkpoints, and that takes several times the memory of the index. A listing is only a copy of
//! the index at the moment that the roots were added, sent in parts. Every later event is a change to it.

use std::sync::Arc;

use hashbrown::HashSet;

use super::index::Index;
use crate::index::meta::Meta;
use crate::index::tree::NodeId;
use crate::path;

/// Small enough that the consumer is done with the objects for one part before its garbage collector moves them.
const ENTRIES_PER_PART: usize = 1024;

pub struct ListedEntry {
    pub path: Vec<u8>,
    /// The innermost of the listed roots that holds the entry.
    pub root: Arc<[u8]>,
    pub meta: Meta,
}

/// Gives `send` all that `roots` show: each directory before its entries, and those in the order of their names.
pub fn list(index: &Index, roots: &[NodeId], mut send: impl FnMut(Vec<ListedEntry>)) {
    let tree = index.tree();
    let mut roots: Vec<_> = roots.iter().filter_map(|&id| Some((index.root(id)?.path(), id))).collect();
    roots.sort_unstable();
    let root_paths: HashSet<&[u8]> = roots.iter().map(|(root, _)| &root[..]).collect();

    let mut part = Vec::new();
    for &(root, root_id) in &roots {
        let mut waiting = vec![(root_id, root.to_vec())];
        while let Some((id, full)) = waiting.pop() {
            // A root that lies inside this one comes later, and lists itself.
            if id != root_id && root_paths.len() > 1 && root_paths.contains(&full[..]) {
                continue;
            }
            let mut children: Vec<NodeId> = tree.node(id).children().collect();
            children.sort_unstable_by(|&a, &b| tree.node(b).name().cmp(tree.node(a).name()));
            waiting.extend(children.into_iter().map(|child| (child, path::join(&full, tree.node(child).name()))));
            if let Some(meta) = tree.node(id).shown_meta() {
                part.push(ListedEntry { path: full, root: Arc::clone(root), meta });
            }
            if part.len() == ENTRIES_PER_PART {
                send(std::mem::take(&mut part));
            }
        }
    }
    if !part.is_empty() {
        send(part);
    }
}
