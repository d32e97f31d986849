//! Filling in, from a checkpoint, the directories that a resuming watcher could not read.
//!
//! Without this their contents would be missing from the index, and be reported as deleted. They go into the index as
//! the checkpoint has them, and a later listing corrects that once the directory is readable.

use hashbrown::HashSet;

use crate::filter::gitignore::Rules;
use crate::index::meta::Meta;
use crate::index::name::Name;
use crate::index::snapshot::Snapshot;
use crate::index::tree::NodeId;
use crate::path;
use crate::stat::Kind;
use crate::watch::index::Index;

pub fn restore_unreadable(index: &mut Index, unreadable: NodeId, checkpoint: &Snapshot) {
    let tree = index.tree();
    let Some(rules) = tree.node(unreadable).directory().map(|directory| directory.rules().clone()) else { return };
    let (root, directory) = (tree.root_of(unreadable), tree.path(unreadable));
    // The listing may have failed for some of its entries only.
    let already_read: HashSet<Name> =
        tree.node(unreadable).children().map(|child| tree.node(child).name().into()).collect();
    let entries = checkpoint.entries();
    let following = &entries[entries.partition_point(|entry| entry.path <= directory)..];
    for entry in following.iter().take_while(|entry| entry.path.starts_with(&directory)) {
        let Some(relative) = path::below(&directory, &entry.path) else { continue };
        let is_unread = path::names(relative).next().is_some_and(|first| !already_read.contains(&Name::from(first)));
        if is_unread && index.admits(root, &entry.path, &entry.meta) {
            let id = path::names(relative).fold(unreadable, |parent, name| child_of(index, parent, name, &rules));
            index.tree_mut().set_meta(id, entry.meta);
            index.tree_mut().set_shown(id, true);
        }
    }
}

/// Finds or makes a child. A new one is a directory that is not shown, since with `include` the checkpoint lacks the
/// directories on the way to its entries.
fn child_of(index: &mut Index, parent: NodeId, name: &[u8], rules: &Rules) -> NodeId {
    if index.tree().node(parent).directory().is_none() {
        index.open_directory(parent, rules.clone());
    }
    let (tree, placeholder) = (index.tree_mut(), Meta { kind: Kind::Directory, ..Meta::default() });
    tree.child(parent, name).unwrap_or_else(|| tree.insert(Some(parent), name, placeholder))
}
