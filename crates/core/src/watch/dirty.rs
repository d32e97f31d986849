//! From hints to the set of things that deserve a look.

use hashbrown::{HashMap, HashSet};

use super::anchors::Role;
use super::source::{Hint, mask};
use super::tracker::Tracker;
use super::writes::Writer;
use crate::filter::{Verdict, gitignore};
use crate::index::tree::{Name, NodeId};
use crate::sys::{self, Links};
use crate::{path, stat};

/// What the hints for one name add up to.
#[derive(Debug, Clone, Copy, Default)]
pub struct Marks {
    /// If it is a directory it may be another one, even under the same inode number.
    pub deep: bool,
    pub written: bool,
    /// The last that was heard is that it left.
    pub gone: bool,
    pub writer: Option<Writer>,
}

#[derive(Default)]
pub struct Dirty {
    /// Roots and followed links, whose paths must be resolved again.
    pub anchored: HashMap<NodeId, Marks>,
    pub names: HashMap<(NodeId, Name), Marks>,
    /// Directories to list, and whether all below them too.
    pub listings: HashMap<NodeId, bool>,
    /// The marks of files in the middle of a rename, by cookie.
    pub moving: HashMap<u32, Marks>,
    /// Written names that the filter leaves out.
    filtered_writes: HashSet<(NodeId, Name)>,
}

impl Dirty {
    pub fn size(&self) -> usize {
        self.anchored.len() + self.names.len() + self.listings.len()
    }

    pub fn list(&mut self, directory: NodeId, deep: bool) {
        *self.listings.entry(directory).or_default() |= deep;
    }
}

impl Marks {
    fn note_write(&mut self, hint: &Hint) {
        self.written |= hint.has(mask::MODIFY);
        if hint.has(mask::MODIFY | mask::CLOSE_WRITE) {
            self.writer = Some(if hint.has(mask::MODIFY) { Writer::Open } else { Writer::Closed });
        }
    }
}

impl Tracker {
    /// Says whether the hint concerns anything that is watched.
    pub fn take_hint(&mut self, hint: &Hint) -> bool {
        if hint.has(mask::MOUNT) {
            return self.take_mount(&hint.name);
        }
        let mut matters = false;
        for (owner, role) in self.anchors.hits(hint) {
            let marks = self.dirty.anchored.entry(owner).or_default();
            marks.deep |= role != Role::Aside && hint.has(mask::NAMES | mask::DISPLACED);
            if role == Role::Target && self.sensor.is_exact() {
                marks.note_write(hint);
                if hint.has(mask::MODIFY | mask::ARRIVED) {
                    self.ledger.tree[owner].doubt();
                }
            }
            matters = true;
        }
        let mut directories = std::mem::take(&mut self.scratch);
        directories.extend(self.coverage.nodes(hint.key));
        for directory in directories.drain(..) {
            matters |= self.take_for(directory, hint);
        }
        self.scratch = directories;
        matters
    }

    fn take_for(&mut self, directory: NodeId, hint: &Hint) -> bool {
        if hint.name.is_empty() {
            self.mark(directory, hint.has(mask::DISPLACED));
            if hint.has(mask::VAGUE) {
                self.dirty.list(directory, false);
            }
            return true;
        }
        let holds_rules = self.ledger.filter.options.gitignore && *hint.name == *gitignore::FILE_NAME;
        if holds_rules {
            self.dirty.list(directory, false);
        }
        let known = self.ledger.tree.child(directory, &hint.name);
        if !self.sensor.is_exact() {
            return self.take_inexact(directory, known, hint) || holds_rules;
        }
        let place = (directory, hint.name.clone());
        if known.is_none() && !self.dirty.names.contains_key(&place) && self.is_filtered_out(directory, hint) {
            self.dirty.filtered_writes.extend(hint.has(mask::MODIFY).then_some(place));
            return holds_rules;
        }
        // The index remembers these itself, so that they hold wherever the file or its directory moves next.
        if let Some(node) = known.map(|id| &mut self.ledger.tree[id]) {
            if hint.has(mask::MODIFY | mask::ARRIVED) {
                node.doubt();
            } else if hint.has(mask::DELETE) {
                node.mark_unlinked();
            }
        }
        let marks = self.dirty.names.entry(place).or_default();
        marks.note_write(hint);
        if hint.has(mask::MOVED_FROM) {
            self.dirty.moving.insert(hint.cookie, *marks);
        }
        if hint.has(mask::NAMES) {
            let moved = hint.has(mask::MOVED_TO).then(|| self.dirty.moving.remove(&hint.cookie)).flatten();
            *marks = Marks { deep: true, gone: hint.has(mask::LEFT), ..moved.unwrap_or_default() };
        }
        true
    }

    /// Only a listing shows how a name is really spelled, so a name is looked at alone only if it is known and stays.
    fn take_inexact(&mut self, directory: NodeId, known: Option<NodeId>, hint: &Hint) -> bool {
        match known {
            Some(id) if !hint.has(mask::NAMES | mask::VAGUE) => self.mark(id, false),
            Some(id) => {
                self.dirty.list(directory, false);
                // A vague hint below a known directory is for a part that is out of reach, or not watched yet.
                self.dirty.list(id, hint.has(mask::NAMES));
            }
            // An 8.3 alias may stand for any entry, or any subdirectory.
            None if cfg!(windows) && hint.name.contains(&b'~') => self.dirty.list(directory, hint.has(mask::VAGUE)),
            None if self.is_filtered_out(directory, hint) => return false,
            None => self.dirty.list(directory, false),
        }
        true
    }

    /// Writes to an ignored log must not keep the debounce window open.
    fn is_filtered_out(&self, directory: NodeId, hint: &Hint) -> bool {
        let filter = &self.ledger.filter;
        let Some(scope) = filter.can_skip().then(|| self.ledger.scope(directory)).flatten() else { return false };
        let full = path::join(&scope.path, &hint.name);
        let skips = |is_directory| filter.judge(&scope.rules, &full, scope.root_length, is_directory) == Verdict::Skip;
        if self.sensor.is_exact() && !filter.options.follow_symlinks {
            skips(hint.has(mask::IS_DIRECTORY))
        } else {
            skips(true) && skips(false)
        }
    }

    /// A name that is filtered out may be a hard link of one that is not. Says whether any was.
    pub fn check_filtered_writes(&mut self) -> bool {
        let mut matters = false;
        for (directory, name) in std::mem::take(&mut self.dirty.filtered_writes) {
            let stat = sys::stat(&path::join(&self.ledger.tree.path(directory), &name), Links::Keep);
            matters |= stat.is_ok_and(|stat| stat.links > 1 && self.mark_inode(stat.inode, true));
        }
        matters
    }

    /// Asks for a look at each name of a file, and says whether it has any.
    pub fn mark_inode(&mut self, inode: u64, written: bool) -> bool {
        let nodes: Vec<NodeId> = self.ledger.tree.with_inode(inode).collect();
        for &id in &nodes {
            let node = &mut self.ledger.tree[id];
            if written {
                node.doubt();
            }
            if let Some(parent) = node.parent().filter(|_| *node.name == *gitignore::FILE_NAME) {
                self.dirty.list(parent, false);
            }
            self.mark(id, false);
        }
        !nodes.is_empty()
    }

    fn take_mount(&mut self, point: &[u8]) -> bool {
        self.sensor.forget_devices();
        let reaches = |&owner: &NodeId| {
            path::real(&self.ledger.tree.path(owner)).map_or(true, |real| path::overlap(&real, point))
        };
        let owners: Vec<NodeId> = self.anchors.owners().filter(reaches).collect();
        owners.iter().for_each(|&owner| self.dirty.anchored.entry(owner).or_default().deep = true);
        !owners.is_empty()
    }

    /// Asks for a look at a node that is in the index.
    pub fn mark(&mut self, id: NodeId, deep: bool) {
        let node = &self.ledger.tree[id];
        let marks = match node.parent().filter(|_| !node.followed) {
            Some(parent) => self.dirty.names.entry((parent, node.name.clone())).or_default(),
            None => self.dirty.anchored.entry(id).or_default(),
        };
        marks.deep |= deep;
    }

    /// Asks for a comparison of everything with the disk.
    pub fn mark_everything(&mut self) {
        self.rescans += 1;
        for owner in self.anchors.owners() {
            self.dirty.anchored.entry(owner).or_default().deep |= self.ledger.roots.contains_key(&owner);
        }
    }

    /// Asks for a look at all that no hint can be expected for.
    pub fn mark_polled(&mut self) {
        self.coverage.polled.iter().for_each(|&directory| self.dirty.list(directory, false));
        self.anchors.polled.iter().for_each(|&owner| _ = self.dirty.anchored.entry(owner).or_default());
        for (id, deep) in std::mem::take(&mut self.coverage.retries) {
            self.mark(id, false);
            self.dirty.list(id, deep);
        }
    }

    /// Hints from `since` on were lost. A lost write may have left the times as they were, if they are that recent.
    pub fn take_overflow(&mut self, since: i64) {
        let tree = &mut self.ledger.tree;
        for id in self.ledger.roots.keys().flat_map(|&root| tree.subtree(root)).collect::<Vec<_>>() {
            if (since.saturating_sub(stat::TICK)..=stat::now()).contains(&tree[id].meta().ctime) {
                tree[id].doubt();
            }
        }
        self.dirty.names.values_mut().chain(self.dirty.anchored.values_mut()).for_each(|marks| marks.writer = None);
        self.writes.iter_mut().for_each(|writes| writes.forget_writers());
        self.sensor.forget_devices();
        self.mark_everything();
    }
}
