//! Making one node of the index agree with what was found on disk, and recording the difference as a pending change.
//!
//! Every event starts here, whether its entry was found by a `stat` or by a listing, after a hint or by a poll.

use std::time::Instant;

use super::hard_links::HardLinks;
use super::parts::Parts;
use crate::index::meta::Meta;
use crate::index::name::Name;
use crate::index::tree::NodeId;
use crate::scan::{Found, Scope};
use crate::stat::Kind;
use crate::watch::depth::Depth;
use crate::watch::overlap::{self, NodeChange};

/// An entry as it is on disk.
pub struct DiskEntry {
    pub name: Name,
    pub meta: Meta,
    pub is_shown: bool,
    pub is_followed: bool,
    /// Set for a directory that is to be read.
    pub directory: Option<Box<DiskDirectory>>,
}

pub struct DiskDirectory {
    pub scope: Scope,
    pub device: u64,
}

impl DiskEntry {
    pub fn new(name: &[u8], found: Found) -> Self {
        let stat = found.stat.unwrap_or_default();
        Self {
            name: name.into(),
            meta: Meta::from(&stat),
            is_shown: found.shown,
            is_followed: found.followed,
            directory: found.inner.map(|scope| Box::new(DiskDirectory { scope, device: stat.device })),
        }
    }
}

/// Changes the tree of one root.
pub struct Updater<'pass, 'a> {
    parts: &'pass mut Parts<'a>,
    hard_links: &'pass mut HardLinks,
    root: NodeId,
}

impl<'pass, 'a> Updater<'pass, 'a> {
    pub fn new(parts: &'pass mut Parts<'a>, hard_links: &'pass mut HardLinks, root: NodeId) -> Self {
        Self { parts, hard_links, root }
    }

    /// Brings a node up to date. For a directory that must now be listed, it returns to what depth.
    ///
    /// With `Depth::Recursive` a directory is listed even if it looks the same as before.
    pub fn update(&mut self, id: NodeId, entry: &DiskEntry, depth: Depth) -> Option<Depth> {
        let node = self.parts.index.tree().node(id);
        let (old, before, was_followed) = (node.meta(), node.shown_meta(), node.is_followed());
        let (new, after) = (entry.meta, entry.is_shown.then_some(entry.meta));
        if was_followed != entry.is_followed {
            self.set_followed(id, entry.is_followed);
        }
        let tree = self.parts.index.tree_mut();
        tree.set_shown(id, entry.is_shown);
        tree.set_meta(id, new);
        // A directory's own metadata changes with each of its entries, and is never an event.
        let is_same_directory = new.is_directory() && old.same_file(&new);
        if before != after && !(is_same_directory && before.is_some() == after.is_some()) {
            self.record(id, before, after);
        }

        let Some(DiskDirectory { scope, device }) = entry.directory.as_deref() else {
            self.remove_children(id);
            return None;
        };
        let is_new = self.parts.index.tree().node(id).directory().is_none();
        if is_new {
            self.parts.index.open_directory(id, scope.rules.clone());
        }
        let directory = self.parts.index.tree_mut().directory_mut(id)?;
        let is_replaced = directory.device() != *device || !is_same_directory;
        directory.set_location(*device, scope.ancestors.clone());
        // A symlink that took a directory's place may lead to that same directory, but it is opened differently.
        if depth == Depth::Recursive || is_new || is_replaced || was_followed != entry.is_followed {
            return Some(Depth::Recursive);
        }
        // A new mode or owner may have made it readable, or unreadable.
        (!old.same_attributes(&new)).then(|| Depth::recursive_if(self.parts.coverage.has_failed(id)))
    }

    /// inotify has reported that attributes were set, and no write. If only the ctime differs, that explains it, as
    /// for a `chmod` to the mode that the file has. The index then takes the new ctime without a change.
    pub fn accept_attribute_change(&mut self, id: NodeId, new: &Meta) {
        let tree = self.parts.index.tree_mut();
        let old = tree.node(id).meta();
        if old.was_written(new) || !old.same_attributes(new) {
            return;
        }
        for name in tree.with_inode(old.inode).collect::<Vec<_>>() {
            let meta = tree.node(name).meta();
            // The file's other hard links get no hint of their own.
            if meta.same_file(&old) && meta.ctime == old.ctime {
                tree.set_meta(name, Meta { ctime: new.ctime, ..meta });
            }
        }
    }

    /// Removes a node and all below it, children first.
    pub fn remove(&mut self, top: NodeId) {
        for id in self.parts.index.tree().subtree(top).into_iter().rev() {
            let before = self.parts.index.tree().node(id).shown_meta();
            self.parts.index.tree_mut().set_shown(id, false);
            if before.is_some() {
                self.record(id, before, None);
            }
            self.parts.coverage.release_later(self.parts.ancestors.forget(id));
            let watch = self.parts.index.close_directory(id).and_then(|directory| directory.watch());
            self.parts.coverage.forget(id, watch);
            self.parts.problems.forget(id);
            self.parts.index.tree_mut().remove(id);
        }
    }

    /// The node is no longer a directory that is read, if it ever was one.
    fn remove_children(&mut self, id: NodeId) {
        for child in self.parts.index.tree().node(id).children().collect::<Vec<_>>() {
            self.remove(child);
        }
        if let Some(directory) = self.parts.index.close_directory(id) {
            self.parts.coverage.forget(id, directory.watch());
            self.parts.problems.forget(id);
        }
    }

    fn set_followed(&mut self, id: NodeId, is_followed: bool) {
        self.parts.index.tree_mut().set_followed(id, is_followed);
        if is_followed {
            // The way to a new symlink's target is not watched yet.
            self.parts.dirty.resolve(id, Depth::Shallow);
        } else {
            self.parts.coverage.release_later(self.parts.ancestors.forget(id));
        }
    }

    fn record(&mut self, node: NodeId, before: Option<Meta>, after: Option<Meta>) {
        let parts = &mut *self.parts;
        if let Some((full, change)) =
            overlap::visible_change(parts.index, NodeChange { root: self.root, node, before, after })
        {
            parts.changes.add(full, change);
        }
        if let Some(new) = after.filter(|new| !new.is_directory()) {
            parts.tick_guard.note(new.ctime);
        }
        if parts.index.root(self.root).is_some_and(|root| !root.is_reporting()) {
            return;
        }
        for meta in before.iter().chain(&after).filter(|meta| meta.kind == Kind::File && meta.links > 1) {
            if meta.maybe_written && after.is_none_or(|new| new.same_file(meta)) {
                self.hard_links.note_written(meta.inode);
            } else {
                self.hard_links.note_changed(meta.inode);
            }
        }
        if let (Some(write_finish), Some(new)) = (&mut parts.write_finish, after)
            && before.is_none_or(|old| old.was_modified(&new))
        {
            write_finish.hold(&new, Instant::now());
        }
    }
}
