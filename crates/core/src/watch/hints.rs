//! From hints to the dirty set.
//!
//! A hint names a watch and an entry. This finds the directories and roots that the watch belongs to, drops hints for
//! what the filter leaves out, and records in the dirty set what must be looked at because of the rest.

use hashbrown::HashSet;

use super::ancestors::{Ancestors, Role};
use super::coverage::Coverage;
use super::depth::Depth;
use super::dirty::{Child, DirtySet};
use super::index::Index;
use super::source::{Hint, Mask, Source};
use crate::filter::{Verdict, gitignore};
use crate::index::tree::NodeId;
use crate::path;
use crate::sys::{self, Links};

/// What a batch of hints amounted to.
#[derive(Default)]
pub struct HintSummary {
    pub touched: Vec<Touched>,
    /// Something else was made dirty, as by an overflow or a mount.
    pub has_other_changes: bool,
    pub has_new_directory: bool,
}

/// What a hint was about.
#[derive(PartialEq, Eq)]
pub struct Touched {
    /// With an empty name it is the node itself.
    pub child: Child,
    /// The name has come and gone without entering the index, as a temporary file's does.
    pub was_temporary: bool,
}

/// Lasts for one batch of hints.
pub struct HintReader<'a> {
    source: &'a Source,
    index: &'a Index,
    coverage: &'a Coverage,
    ancestors: &'a Ancestors,
    dirty: &'a mut DirtySet,
    /// Names that were written, but that the filter leaves out.
    filtered_writes: HashSet<Child>,
    summary: HintSummary,
}

impl<'a> HintReader<'a> {
    pub fn new(
        source: &'a Source,
        index: &'a Index,
        coverage: &'a Coverage,
        ancestors: &'a Ancestors,
        dirty: &'a mut DirtySet,
    ) -> Self {
        Self {
            source,
            index,
            coverage,
            ancestors,
            dirty,
            filtered_writes: HashSet::new(),
            summary: HintSummary::default(),
        }
    }

    pub fn read(mut self, hints: &[Hint]) -> HintSummary {
        for hint in hints {
            if hint.has(Mask::MOUNT) {
                self.read_mount(&hint.name);
                continue;
            }
            self.read_for_paths(hint);
            for directory in self.coverage.directories_of(hint.watch) {
                self.read_for_directory(directory, hint);
            }
        }
        self.check_filtered_writes();
        self.summary
    }

    fn note_activity(&mut self, directory: NodeId, name: &[u8], hint: &Hint) {
        let was_temporary =
            hint.has(Mask::NAME_REMOVED) && !name.is_empty() && self.index.tree().child(directory, name).is_none();
        let touched = Touched { child: Child { directory, name: name.into() }, was_temporary };
        // A file's create, modify and close mostly follow each other directly.
        if self.summary.touched.last() != Some(&touched) {
            self.summary.touched.push(touched);
        }
        self.summary.has_new_directory |= hint.has(Mask::NAME_ADDED) && hint.has(Mask::IS_DIRECTORY);
    }

    /// Deals with a hint about something on the way to a root or a followed symlink.
    fn read_for_paths(&mut self, hint: &Hint) {
        for affected in self.ancestors.affected_by(hint) {
            self.dirty.record_on_path(affected.path, affected.role, hint);
            if affected.role == Role::Target && self.source.is_exact() {
                self.dirty.record_target_write(affected.path, hint);
            }
            self.note_activity(affected.path, &[], hint);
        }
    }

    /// Deals with a hint about a directory of the tree, or about one of its entries.
    fn read_for_directory(&mut self, directory: NodeId, hint: &Hint) {
        if hint.name.is_empty() {
            self.dirty.check(self.index, directory, Depth::recursive_if(hint.has(Mask::WATCH_LOST)));
            if hint.has(Mask::UNKNOWN) {
                self.dirty.rescan(directory, Depth::Shallow);
            }
            return self.note_activity(directory, &hint.name, hint);
        }
        // A .gitignore counts even if it is filtered out itself, and so does a .git, at which the outer rules stop. The
        // listing reads them, and finds out if the rules have changed.
        let changes_repository = *hint.name == *gitignore::GIT_NAME
            && (hint.has(Mask::NAME_CHANGED) || hint.has(Mask::MODIFY) && !hint.has(Mask::IS_DIRECTORY));
        if self.index.filter().options().gitignore && (*hint.name == *gitignore::FILE_NAME || changes_repository) {
            self.dirty.rescan(directory, Depth::Shallow);
            self.note_activity(directory, &hint.name, hint);
        }
        let child = Child { directory, name: hint.name.clone() };
        let node = self.index.tree().child(directory, &hint.name);
        if self.source.is_exact() {
            self.read_exact(child, node, hint);
        } else {
            self.read_inexact(child, node, hint);
        }
    }

    fn read_exact(&mut self, child: Child, node: Option<NodeId>, hint: &Hint) {
        if node.is_some() || self.dirty.has_name(&child) || !self.is_filtered_out(child.directory, hint) {
            self.note_activity(child.directory, &hint.name, hint);
            self.dirty.record(self.index, child, hint);
        } else if hint.has(Mask::MODIFY) {
            self.filtered_writes.insert(child);
        }
    }

    /// The name costs one `stat`, unless it may be another spelling of an entry. Only a listing shows how that is
    /// really spelled, since a `stat` succeeds for any spelling.
    fn read_inexact(&mut self, child: Child, node: Option<NodeId>, hint: &Hint) {
        let directory = child.directory;
        let is_short_name = node.is_none() && cfg!(windows) && may_be_short_name(&child.name);
        if is_short_name || self.index.tree().has_other_spelling(directory, &child.name) {
            // An unknown change may be below any subdirectory that answers to the name.
            self.dirty.rescan(directory, Depth::recursive_if(hint.has(Mask::UNKNOWN)));
        } else if node.is_none() && self.is_filtered_out(directory, hint) {
            return;
        }
        if node.is_some() || !self.dirty.is_rescanned(directory) {
            self.dirty.check_name(child, Depth::recursive_if(hint.has(Mask::NAME_CHANGED)));
        }
        // An unknown change below a known directory is in a part of it that is too deep, or not watched yet.
        if let Some(id) = node.filter(|_| hint.has(Mask::UNKNOWN)) {
            self.dirty.rescan(id, Depth::Shallow);
        }
        self.note_activity(directory, &hint.name, hint);
    }

    /// Hints for ignored names are dropped this early so that writes to an ignored log don't delay other events.
    fn is_filtered_out(&self, directory: NodeId, hint: &Hint) -> bool {
        let filter = self.index.filter();
        let Some(scope) = filter.may_omit_by_name().then(|| self.index.scope(directory)).flatten() else {
            return false;
        };
        let full = path::join(&scope.path, &hint.name);
        let skips = |is_directory| filter.judge(&scope.rules, &full, scope.root_length, is_directory) == Verdict::Skip;
        let is_type_known = self.source.is_exact() && !filter.options().follow_symlinks;
        if is_type_known { skips(hint.has(Mask::IS_DIRECTORY)) } else { skips(true) && skips(false) }
    }

    /// A name that is filtered out may be a hard link to a file that is not.
    fn check_filtered_writes(&mut self) {
        let tree = self.index.tree();
        for Child { directory, name } in std::mem::take(&mut self.filtered_writes) {
            let Ok(stat) = sys::stat(&path::join(&tree.path(directory), &name), Links::Keep) else { continue };
            if stat.links > 1 && tree.with_inode(stat.inode).next().is_some() {
                self.dirty.check_written_inode(self.index, stat.inode);
                self.summary.has_other_changes = true;
            }
        }
    }

    /// A mount or an unmount changes every tree that holds its mount point, and every tree below it.
    fn read_mount(&mut self, mount_point: &[u8]) {
        self.source.forget_devices();
        for id in self.ancestors.paths() {
            if path::real(&self.index.tree().path(id)).map_or(true, |real| path::overlap(&real, mount_point)) {
                self.dirty.resolve(id, Depth::Recursive);
                self.summary.has_other_changes = true;
            }
        }
    }
}

/// Windows may report a file by its 8.3 alias, such as `PROGRA~1`.
fn may_be_short_name(name: &[u8]) -> bool {
    name.windows(2).any(|pair| pair[0] == b'~' && pair[1].is_ascii_digit())
}
