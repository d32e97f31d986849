//! What a change means to the consumer when roots overlap.
//!
//! Each root has its own tree in the index, so one path can have several nodes, and they can disagree: one root may
//! ignore the path, or see a symlink where another root starts and sees the link's target. The consumer must hear of
//! each path once, so a path is whatever the innermost root that shows it says. These functions only read the index.

use std::sync::Arc;

use super::index::Index;
use crate::index::diff::Change;
use crate::index::meta::Meta;
use crate::index::tree::NodeId;
use crate::path;
use crate::stat::Kind;

/// One node's change, as its own root sees it. `None` means that the node is absent or not shown.
#[derive(Clone, Copy)]
pub struct NodeChange {
    pub root: NodeId,
    pub node: NodeId,
    pub before: Option<Meta>,
    pub after: Option<Meta>,
}

/// A path's metadata, and the root that it is reported under.
#[derive(Clone, Copy, PartialEq)]
struct View {
    meta: Meta,
    root: NodeId,
}

/// The path and the change that the consumer must hear of, if any.
pub fn visible_change(index: &Index, change: NodeChange) -> Option<(Vec<u8>, Change)> {
    let (own_root, is_only_root) = (index.root(change.root)?, index.roots().len() == 1);
    if is_only_root && !own_root.is_reporting() {
        return None;
    }
    let tree = index.tree();
    let full = tree.path(change.node);
    let covering = if is_only_root { vec![change.root] } else { index.roots_covering(&full) };
    // What a root finds as it is added or removed is not news, unless another root would have reported it.
    let meta = change.after.or(change.before)?;
    let would_report = |&other: &NodeId| {
        index.root(other).is_some_and(|root| root.is_reporting())
            && reaches(index, other, &full, own_root.path())
            && index.admits(other, &full, &meta)
    };
    if !own_root.is_reporting() && !covering.iter().any(would_report) {
        return None;
    }
    let innermost_view = |own: Option<Meta>| {
        covering.iter().find_map(|&root| {
            let meta = if root == change.root { own } else { tree.node(tree.find(root, &full)?).shown_meta() };
            Some(View { meta: meta?, root })
        })
    };
    let (before, after) = (innermost_view(change.before), innermost_view(change.after));
    if before == after {
        return None;
    }
    // This is judged at each step, so that a later chmod can't explain away the ctime of an earlier write.
    let written = before.zip(after).is_some_and(|(old, new)| old.meta.was_modified(&new.meta));
    Some((full, change_between(index, before, after, written)?))
}

/// What is left of a pending change after roots were removed.
pub fn after_root_removal(index: &Index, full: &[u8], change: Change) -> Option<Change> {
    if index.roots_at(&change.root).is_empty() {
        inherit(index, full, change)
    } else if *change.root == *full {
        // As a directory, a root is shown only by a root above it, which may be the one that was removed.
        refilter(index, full, change)
    } else {
        Some(change)
    }
}

/// What today's roots and filter leave of a change.
pub fn refilter(index: &Index, full: &[u8], change: Change) -> Option<Change> {
    refilter_under(index, full, change, &index.roots_covering(full))
}

/// Keeps each side of the change that one of `roots` admits, under the first that does.
fn refilter_under(index: &Index, full: &[u8], change: Change, roots: &[NodeId]) -> Option<Change> {
    let admit = |side: Option<Meta>| {
        let meta = side?;
        roots.iter().find(|&&root| index.admits(root, full, &meta)).map(|&root| View { meta, root })
    };
    change_between(index, admit(change.before), admit(change.after), change.written)
}

fn change_between(index: &Index, before: Option<View>, after: Option<View>, written: bool) -> Option<Change> {
    let root = Arc::clone(index.root(after.or(before)?.root)?.path());
    Some(Change { root, before: before.map(|view| view.meta), after: after.map(|view| view.meta), written })
}

/// What the remaining roots make of a change whose own root was removed.
fn inherit(index: &Index, full: &[u8], change: Change) -> Option<Change> {
    let (reaching, stopped_by_link): (Vec<_>, Vec<_>) =
        index.roots_covering(full).into_iter().partition(|&root| reaches(index, root, full, &change.root));
    // The removed root may have been a symlink, which a root above it shows as the link and not as its target.
    let link_view =
        |&root: &NodeId| Some(View { meta: index.tree().node(index.tree().find(root, full)?).shown_meta()?, root });
    let was_target_written = change.before.zip(change.after).is_some_and(|(old, new)| old.same_file(&new));
    match stopped_by_link.iter().find_map(link_view).filter(|_| reaching.is_empty() && !was_target_written) {
        Some(link) => {
            Some(Change { root: Arc::clone(index.root(link.root)?.path()), after: Some(link.meta), ..change })
        }
        None => refilter_under(index, full, change, &reaching),
    }
}

/// Whether a scan of `root` arrives at the same file for `full` as one of `other_root` does. It does not if it stops
/// at a symlink on the way, or if `full` is a symlink that `other_root` follows because it starts there.
fn reaches(index: &Index, root: NodeId, full: &[u8], other_root: &[u8]) -> bool {
    let tree = index.tree();
    let mut node = root;
    for name in path::names(path::below(tree.node(root).name(), full).unwrap_or_default()) {
        let Some(child) = tree.child(node, name) else { return tree.node(node).directory().is_some() };
        node = child;
    }
    let is_link_to_other_root = tree.node(node).meta().kind == Kind::Symlink && full == other_root;
    let is_hidden_root = node == root && tree.node(root).directory().is_some() && !index.shows_root_directories();
    !is_link_to_other_root && !is_hidden_root
}
