//! A pass: comparing everything that is dirty with the disk, and bringing the index up to date.
//!
//! This is the only part of the watcher that changes the index. A pass takes the dirty set's three kinds of work in
//! turn: it resolves paths, calls `stat` on names, and lists directories. Each can make more work, as when a name turns
//! out to be a new directory, so it goes round until nothing is dirty. Each difference becomes a pending change.

mod hard_links;
mod parts;
mod rescan;
mod restore;
mod update;

use std::sync::Arc;

use hard_links::HardLinks;
use hashbrown::HashMap;
pub use parts::Parts;
use update::{DiskDirectory, DiskEntry, Updater};

use super::depth::Depth;
use super::dirty::{Child, Marks};
use super::index::Reporting;
use super::source::WatchId;
use crate::error::{Context, Result, optional};
use crate::filter::{Filter, gitignore};
use crate::index::meta::{Identity, Meta};
use crate::index::name::Name;
use crate::index::snapshot::Snapshot;
use crate::index::tree::NodeId;
use crate::job::Job;
use crate::path;
use crate::scan::{Found, Named};
use crate::stat::{self, Stat};
use crate::sys::{self, Links, Writer};

/// The most names that are examined between two checks for cancellation.
const NAMES_AT_A_TIME: usize = 512;

/// A file that a writer has open. It is known by its directory's watch, which follows the directory through a rename.
struct OpenFile {
    watch: WatchId,
    name: Name,
}

/// A root to add.
pub struct NewRoot<'a> {
    pub path: &'a [u8],
    pub max_depth: u32,
    /// Whether what is there already is reported as created.
    pub reporting: Reporting,
}

pub struct Pass<'a> {
    parts: Parts<'a>,
    hard_links: HardLinks,
    /// The files that a rename has given a new identity, by their old one. On overlayfs, renaming a file of a lower
    /// layer copies it up, which makes it a new inode.
    new_identities: HashMap<Identity, Identity>,
}

impl<'a> Pass<'a> {
    /// It begins by marking in the index the writes and deletions that hints have shown.
    pub fn new(parts: Parts<'a>) -> Self {
        let mut pass = Self { parts, hard_links: HardLinks::default(), new_identities: HashMap::new() };
        pass.apply_evidence();
        pass
    }

    /// Looks at all that is dirty. It fails only for an error that ends the watcher, and the index is consistent even then.
    pub fn run(&mut self, job: &Job) -> Result<()> {
        let open_files = self.open_files();
        while !self.parts.dirty.is_empty() {
            let mut paths = Vec::from_iter(self.parts.dirty.take_paths());
            // New paths come last, since they may share the watches of known ones, which must be up to date first.
            paths.sort_unstable_by_key(|&(id, _)| (!self.parts.ancestors.is_watching(id), id));
            for (id, marks) in paths {
                job.check()?;
                self.check_path(id, marks)?;
            }
            self.check_names(job)?;
            rescan::rescan_dirty(&mut self.parts, &mut self.hard_links, job)?;
            self.hard_links.mark_other_names(self.parts.index, self.parts.dirty);
            self.apply_evidence();
        }
        if !self.new_identities.is_empty() {
            self.parts.changes.update_identities(&self.new_identities);
        }
        self.note_open_files(open_files);
        self.release_removed();
        self.parts.index.filter().check()
    }

    /// Adds and scans roots, and returns their nodes. One that is there already, with at least that depth, is left as it is.
    pub fn add_roots<'path>(&mut self, job: &Job, roots: impl Iterator<Item = NewRoot<'path>>) -> Result<Vec<NodeId>> {
        let mut added = Vec::new();
        for NewRoot { path, max_depth, reporting } in roots {
            let index = &mut *self.parts.index;
            let is_deep_enough = |&id: &NodeId| index.root(id).is_some_and(|root| root.max_depth() >= max_depth);
            if !index.roots_at(path).iter().any(is_deep_enough) {
                let id = index.add_root(path, max_depth, reporting);
                self.parts.dirty.resolve(id, Depth::Recursive);
                added.push(id);
            }
        }
        self.run(job)?;
        self.set_reporting(&added, Reporting::On);
        Ok(added)
    }

    /// Removes roots without events. Nothing may be dirty. A path that is not a root is passed over.
    pub fn remove_roots(&mut self, paths: &[Vec<u8>]) {
        let ids: Vec<NodeId> = paths.iter().flat_map(|full| self.parts.index.roots_at(full)).copied().collect();
        self.set_reporting(&ids, Reporting::Off);
        for id in ids {
            if self.parts.index.tree().node(id).is_alive() {
                self.updater(id).remove(id);
            }
        }
        for full in paths {
            self.parts.index.forget_roots_at(full);
        }
        self.release_removed();
    }

    /// The caller must have everything rescanned afterwards.
    pub fn set_filter(&mut self, filter: Arc<Filter>) {
        self.parts.index.set_filter(filter);
    }

    /// Takes what lies in directories that could not be read from a checkpoint instead.
    pub fn restore_unreadable(&mut self, checkpoint: &Snapshot) {
        for directory in self.parts.coverage.failed() {
            restore::restore_unreadable(self.parts.index, directory, checkpoint);
        }
    }

    fn updater(&mut self, root: NodeId) -> Updater<'_, 'a> {
        Updater::new(&mut self.parts, &mut self.hard_links, root)
    }

    fn set_reporting(&mut self, roots: &[NodeId], reporting: Reporting) {
        for &id in roots {
            if let Some(root) = self.parts.index.root_mut(id) {
                root.set_reporting(reporting);
            }
        }
    }

    /// Releases the watches and node ids of what was removed. Nothing may be dirty, or it could refer to those ids.
    fn release_removed(&mut self) {
        self.parts.source.unwatch(&self.parts.coverage.take_unused());
        self.parts.index.tree_mut().recycle();
    }

    /// Marks on their nodes the writes and deletions that hints have shown.
    fn apply_evidence(&mut self) {
        let (mut evidence, index) = (self.parts.dirty.take_evidence(), &mut *self.parts.index);
        if let Some(since) = evidence.lost_since {
            // A write whose hint was lost leaves the timestamps as they were only if those are about as recent.
            let recent = since.saturating_sub(stat::TICK)..=stat::now();
            let nodes = index.roots().flat_map(|(root, _)| index.tree().subtree(root));
            evidence.written.extend(nodes.filter(|&id| recent.contains(&index.tree().node(id).meta().ctime)));
        }
        for id in evidence.written {
            index.tree_mut().mark_written(id);
        }
        for id in evidence.unlinked {
            index.tree_mut().mark_unlinked(id);
        }
    }

    fn open_files(&self) -> Vec<OpenFile> {
        if self.parts.write_finish.is_none() {
            return Vec::new();
        }
        let by_watch = |child: &Child| {
            Some(OpenFile {
                watch: self.parts.index.tree().node(child.directory).directory()?.watch()?,
                name: child.name.clone(),
            })
        };
        self.parts.dirty.open_files().filter_map(by_watch).collect()
    }

    /// A file whose directory was renamed is found by a listing, which knows nothing of the file's writer.
    fn note_open_files(&mut self, open_files: Vec<OpenFile>) {
        let Some(write_finish) = &mut self.parts.write_finish else { return };
        let tree = self.parts.index.tree();
        for OpenFile { watch, name } in open_files {
            for id in self.parts.coverage.directories_of(watch).filter_map(|directory| tree.child(directory, &name)) {
                write_finish.note_writer(&tree.node(id).meta(), Writer::Open);
            }
        }
    }

    /// Watches the way to a root, a followed symlink or a nested repository afresh, and then looks at what it leads to.
    fn check_path(&mut self, id: NodeId, marks: Marks) -> Result<()> {
        let index = &*self.parts.index;
        let node = index.tree().node(id);
        if !node.is_alive() {
            return Ok(());
        }
        let (full, name, parent) = (index.tree().path(id), node.name().into(), node.parent());
        let is_nested_repository =
            parent.is_some() && node.directory().is_some_and(|own| own.rules().is_repository_root(&full));
        let options = index.filter().options();
        let mut file_stat = None;
        if options.gitignore && (parent.is_none() || is_nested_repository) {
            let dependencies = || gitignore::outer_paths(&full, options.global_excludes.as_ref());
            file_stat = self.parts.ancestors.watch(self.parts.source, id, &full, dependencies);
        } else if parent.is_none() || node.is_followed() {
            file_stat = self.parts.ancestors.watch(self.parts.source, id, &full, Vec::new);
        } else {
            self.parts.coverage.release_later(self.parts.ancestors.forget(id));
        }
        if is_nested_repository {
            self.parts.dirty.rescan(id, Depth::Shallow);
        }
        match parent {
            Some(directory) if index.scope(directory).is_some() => {
                self.check_names_in_directory(&[(Child { directory, name }, marks)])?
            }
            _ => self.check_root(id, &full, file_stat, marks),
        }
        Ok(())
    }

    /// `known` is the root's `stat`, if one was taken after its watches were in place.
    fn check_root(&mut self, id: NodeId, full: &[u8], known: Option<Stat>, mut marks: Marks) {
        let stat = known.map_or_else(|| sys::stat(full, Links::Follow), Ok);
        let (stat, problems) = match optional(stat.at("watch", full)) {
            Ok(stat) => (stat, Vec::new()),
            // A symlink that loops leads to nothing, just like one that dangles.
            Err(error) if error.code == "ELOOP" => (None, vec![error]),
            Err(error) => {
                self.parts.problems.add(id, error);
                return self.parts.coverage.retry_later(id, Depth::Recursive);
            }
        };
        let directory = stat.filter(Stat::is_directory).map(|stat| {
            let scope = self.parts.scanner().root(full, &mut |error| self.parts.problems.add(id, error));
            let old_rules = self.parts.index.root_mut(id).map(|root| root.replace_rules_above(scope.rules.clone()));
            marks.depth.widen(Depth::recursive_if(old_rules.is_some_and(|old| old != scope.rules)));
            Box::new(DiskDirectory { scope, device: stat.device })
        });
        if directory.is_none() {
            self.parts.problems.replace(id, problems);
        }
        let entry = DiskEntry {
            name: full.into(),
            meta: stat.as_ref().map(Meta::from).unwrap_or_default(),
            is_shown: stat.is_some() && (directory.is_none() || self.parts.index.shows_root_directories()),
            is_followed: false,
            directory,
        };
        self.apply(id, id, &entry, marks);
    }

    fn check_names(&mut self, job: &Job) -> Result<()> {
        let mut names: Vec<(Child, Marks)> = self.parts.dirty.take_names().into_iter().collect();
        // Older nodes are mostly higher up, and nothing below a directory that turns out to be gone needs a `stat`.
        names.sort_unstable_by_key(|(child, _)| child.directory);
        for siblings in names.chunk_by(|(a, _), (b, _)| a.directory == b.directory) {
            for some in siblings.chunks(NAMES_AT_A_TIME) {
                job.check()?;
                self.check_names_in_directory(some)?;
            }
        }
        Ok(())
    }

    /// Checks some entries of one directory, with one `stat` each.
    fn check_names_in_directory(&mut self, siblings: &[(Child, Marks)]) -> Result<()> {
        let Some(scope) = self.parts.index.scope(siblings[0].0.directory) else { return Ok(()) };
        let named = |(child, _): &(Child, Marks)| Named { path: path::join(&scope.path, &child.name), kind: None };
        let results = self.parts.scanner().examine(&scope, &siblings.iter().map(named).collect::<Vec<_>>())?;
        for ((child, marks), found) in siblings.iter().zip(results) {
            self.apply_to_name(child.directory, &child.name, found, *marks);
        }
        Ok(())
    }

    fn apply_to_name(&mut self, directory: NodeId, name: &[u8], found: Option<Result<Found>>, marks: Marks) {
        let tree = self.parts.index.tree();
        let (root, known) = (tree.root_of(directory), tree.child(directory, name));
        match found {
            None => {
                if let Some(id) = known {
                    self.updater(root).remove(id);
                }
            }
            // The listing meets the same error, reports it, and arranges for a retry.
            Some(Err(_)) => self.parts.dirty.rescan(directory, Depth::Shallow),
            Some(Ok(mut found)) => {
                if let Some(error) = found.problem.take() {
                    self.parts.problems.add(directory, *error);
                }
                // Where letter case is ignored, a `stat` still finds a name after it was renamed to another case.
                // Two spellings of a new name would both be found, too.
                if marks.was_removed || self.parts.index.tree().has_other_spelling(directory, name) {
                    self.parts.dirty.rescan(directory, Depth::Shallow);
                }
                let (entry, tree) = (DiskEntry::new(name, found), self.parts.index.tree_mut());
                let id = known.unwrap_or_else(|| tree.insert(Some(directory), name, entry.meta));
                self.apply(root, id, &entry, marks);
            }
        }
    }

    fn apply(&mut self, root: NodeId, id: NodeId, entry: &DiskEntry, marks: Marks) {
        if marks.were_attributes_set {
            self.updater(root).accept_attribute_change(id, &entry.meta);
        }
        if let Some(former) = marks.former_identity.filter(|former| *former != entry.meta.identity()) {
            self.new_identities.insert(former, entry.meta.identity());
        }
        if let Some(depth) = self.updater(root).update(id, entry, marks.depth) {
            self.parts.dirty.rescan(id, depth);
        }
        if let Some(write_finish) = &mut self.parts.write_finish {
            write_finish.note_writer(&entry.meta, marks.writer_of(&entry.meta));
        }
        // This is for a file that was moved here and then written. Any other write was marked on its node.
        if marks.was_written && marks.depth == Depth::Recursive {
            self.parts.changes.mark_written(&self.parts.index.tree().path(id));
        }
    }
}
