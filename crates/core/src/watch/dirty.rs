//! The dirty set: what the next pass must look at on disk.
//!
//! Any number of hints for one name add up to one entry here, so a file that is written a thousand times costs one
//! `stat`. There are three kinds of work: paths to resolve again, names to `stat`, and directories to list.

use hashbrown::{HashMap, HashSet};

use super::ancestors::Role;
use super::depth::Depth;
use super::index::Index;
use super::source::{Hint, Mask};
use crate::filter::gitignore;
use crate::index::meta::{Identity, Meta};
use crate::index::name::Name;
use crate::index::tree::NodeId;
use crate::sys::Writer;

/// What the hints for one name add up to.
#[derive(Debug, Clone, Copy, Default)]
pub struct Marks {
    /// `Recursive` if the name may stand for another file now. A directory must then be read afresh even if its inode
    /// number is the same, since those are reused.
    pub depth: Depth,
    pub was_written: bool,
    /// The latest hint was a deletion or a move away.
    pub was_removed: bool,
    pub writer: Writer,
    /// The name was created, and not renamed to.
    pub was_created: bool,
    /// The mode, the owner or another attribute was set, perhaps to what it was already.
    pub were_attributes_set: bool,
    /// If the file was renamed to this name, the identity that the index has for it under its old name.
    pub former_identity: Option<Identity>,
}

impl Marks {
    /// A new, empty file that has not been closed is open, waiting for its first byte. A new hard link is never closed.
    pub fn writer_of(&self, meta: &Meta) -> Writer {
        let awaits_first_byte = self.writer == Writer::Unknown && self.was_created && meta.size == 0 && meta.links == 1;
        if awaits_first_byte { Writer::Open } else { self.writer }
    }

    fn note(&mut self, hint: &Hint) {
        self.were_attributes_set |= hint.has(Mask::ATTRIB);
        if hint.has(Mask::MODIFY) {
            self.was_written = true;
            self.writer = Writer::Open;
        } else if hint.has(Mask::CLOSE_WRITE) {
            self.writer = Writer::Closed;
        }
    }
}

/// A name in a directory of the index. The name itself may not be in the index yet.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Child {
    pub directory: NodeId,
    pub name: Name,
}

/// What hints say of nodes in the index that a `stat` might not show. A pass first copies this into the nodes, where
/// it stays with a file wherever that or its directory is moved.
#[derive(Default)]
pub struct Evidence {
    pub written: HashSet<NodeId>,
    pub unlinked: HashSet<NodeId>,
    /// After an overflow, a time before all the hints that were lost.
    pub lost_since: Option<i64>,
}

#[derive(Default)]
pub struct DirtySet {
    /// Roots and followed symlinks, whose whole paths must be resolved again.
    paths: HashMap<NodeId, Marks>,
    names: HashMap<Child, Marks>,
    directories: HashMap<NodeId, Depth>,
    /// The marks of each file between its `IN_MOVED_FROM` and its `IN_MOVED_TO`, by their cookie.
    renames: HashMap<u32, Marks>,
    evidence: Evidence,
}

impl DirtySet {
    pub fn len(&self) -> usize {
        self.paths.len() + self.names.len() + self.directories.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn has_name(&self, child: &Child) -> bool {
        self.names.contains_key(child)
    }

    /// Records a hint from an exact source for a name in a directory.
    pub fn record(&mut self, index: &Index, child: Child, hint: &Hint) {
        let node = index.tree().child(child.directory, &child.name);
        if hint.has(Mask::MODIFY | Mask::NAME_ADDED) {
            self.evidence.written.extend(node);
        } else if hint.has(Mask::DELETE) {
            self.evidence.unlinked.extend(node);
        }
        let marks = self.names.entry(child).or_default();
        marks.note(hint);
        if hint.has(Mask::MOVED_FROM) {
            // Once the name has changed hands, its node is that of another file.
            let indexed =
                node.filter(|_| marks.depth == Depth::Shallow).map(|id| index.tree().node(id).meta().identity());
            self.renames.insert(hint.cookie, Marks { former_identity: marks.former_identity.or(indexed), ..*marks });
        }
        if hint.has(Mask::NAME_CHANGED) {
            // Earlier marks were about another file. One that was renamed brings its own along.
            let carried = if hint.has(Mask::MOVED_TO) { self.renames.remove(&hint.cookie) } else { None };
            let was_removed = hint.has(Mask::NAME_REMOVED);
            *marks = Marks { depth: Depth::Recursive, was_removed, ..carried.unwrap_or_default() };
            marks.was_created |= hint.has(Mask::CREATE);
        }
    }

    /// Records a hint for something on the way to a root or a followed symlink.
    pub fn record_on_path(&mut self, id: NodeId, role: Role, hint: &Hint) {
        let may_be_other = role != Role::Dependency && hint.has(Mask::NAME_CHANGED | Mask::WATCH_LOST);
        self.resolve(id, Depth::recursive_if(may_be_other));
    }

    /// Records what a hint from an exact source says of writes to a root or a followed symlink.
    pub fn record_target_write(&mut self, id: NodeId, hint: &Hint) {
        self.paths.entry(id).or_default().note(hint);
        if hint.has(Mask::MODIFY | Mask::NAME_ADDED) {
            self.evidence.written.insert(id);
        }
    }

    /// Hints were lost, none of them older than `since`. The caller must also have everything rescanned.
    pub fn record_overflow(&mut self, since: i64) {
        self.evidence.lost_since = Some(self.evidence.lost_since.map_or(since, |earlier| earlier.min(since)));
        for marks in self.names.values_mut().chain(self.paths.values_mut()) {
            marks.writer = Writer::Unknown;
            marks.was_created = false;
            marks.were_attributes_set = false;
        }
    }

    /// Has the path of a root or a followed symlink resolved again.
    pub fn resolve(&mut self, id: NodeId, depth: Depth) {
        self.paths.entry(id).or_default().depth.widen(depth);
    }

    /// Has a node of the index checked against the disk.
    pub fn check(&mut self, index: &Index, id: NodeId, depth: Depth) {
        let node = index.tree().node(id);
        match node.parent().filter(|_| !node.is_followed()) {
            Some(directory) => {
                self.check_name(Child { directory, name: node.name().into() }, depth);
            }
            None => self.resolve(id, depth),
        }
    }

    /// Has a name checked against the disk, whether or not the index has it.
    pub fn check_name(&mut self, child: Child, depth: Depth) {
        self.names.entry(child).or_default().depth.widen(depth);
    }

    /// Has each name of an inode checked, since the OS reports a write only under the name that it went through.
    pub fn check_inode(&mut self, index: &Index, inode: u64) {
        for id in index.tree().with_inode(inode) {
            let node = index.tree().node(id);
            if let Some(parent) = node.parent().filter(|_| node.name() == gitignore::FILE_NAME) {
                self.rescan(parent, Depth::Shallow);
            }
            self.check(index, id, Depth::Shallow);
        }
    }

    /// Like [`Self::check_inode`], for a file that is known to have been written.
    pub fn check_written_inode(&mut self, index: &Index, inode: u64) {
        self.evidence.written.extend(index.tree().with_inode(inode));
        self.check_inode(index, inode);
    }

    /// Has a directory listed.
    pub fn rescan(&mut self, directory: NodeId, depth: Depth) {
        self.directories.entry(directory).or_default().widen(depth);
    }

    pub fn is_rescanned(&self, directory: NodeId) -> bool {
        self.directories.contains_key(&directory)
    }

    /// The names whose latest hint was a write without a close.
    pub fn open_files(&self) -> impl Iterator<Item = &Child> {
        self.names.iter().filter(|(_, marks)| marks.writer == Writer::Open).map(|(child, _)| child)
    }

    pub fn take_evidence(&mut self) -> Evidence {
        std::mem::take(&mut self.evidence)
    }

    pub fn take_paths(&mut self) -> HashMap<NodeId, Marks> {
        std::mem::take(&mut self.paths)
    }

    /// This also forgets renames that lack their second half: those files have left the watched tree.
    pub fn take_names(&mut self) -> HashMap<Child, Marks> {
        self.renames = HashMap::new();
        std::mem::take(&mut self.names)
    }

    pub fn take_directories(&mut self) -> HashMap<NodeId, Depth> {
        std::mem::take(&mut self.directories)
    }
}
