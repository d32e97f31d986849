//! Keeping a raw watcher's watches in step with its trees.
//!
//! inotify is not recursive. So each directory gets a watch when it appears, takes its watches along to its new path
//! when it is renamed, and loses them when it leaves the tree.

use std::collections::{BTreeSet, VecDeque};
use std::ops::ControlFlow;

use super::watches::{Subject, Watch, Watches};
use crate::error::{Context, Result};
use crate::job::Job;
use crate::path;
use crate::stat::{DirEntry, Kind, Stat};
use crate::sys::{self, Links};
use crate::watch::options::Recursion;
use crate::watch::source::{Hint, Interest, Mask, Source, WatchId, WatchRequest};

/// How many unfinished renames are remembered. The rest of a rename's events follow the first closely or never come:
/// the directory may have left before it was watched.
const MOST_RENAMES: usize = 256;

/// Linux gives up with `ELOOP` after this many symlinks.
const MOST_LINKS: usize = 40;

/// Whether directories may be listed after an overflow, to find those that are new.
#[derive(Clone, Copy, PartialEq)]
pub enum Listing {
    Allowed,
    Avoided,
}

/// A directory for which `IN_MOVED_FROM` has come, and neither `IN_MOVED_TO` nor `IN_MOVE_SELF`.
struct Rename {
    cookie: u32,
    old_path: Vec<u8>,
}

pub struct TreeWatches<'a> {
    job: &'a Job,
    source: &'a Source,
    recursion: Recursion,
    watches: Watches,
    renames: VecDeque<Rename>,
    /// The roots whose watch has moved to another file, until the relay takes them.
    replaced_files: Vec<Vec<u8>>,
}

impl<'a> TreeWatches<'a> {
    pub fn new(job: &'a Job, source: &'a Source, recursion: Recursion) -> Self {
        Self {
            job,
            source,
            recursion,
            watches: Watches::default(),
            renames: VecDeque::new(),
            replaced_files: Vec::new(),
        }
    }

    pub fn watches(&self) -> &Watches {
        &self.watches
    }

    pub fn take_replaced_files(&mut self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.replaced_files)
    }

    /// If one of the roots is missing, none is added.
    pub fn add_roots(&mut self, roots: &[Vec<u8>]) -> Result<()> {
        let stat = |root: &Vec<u8>| sys::stat(root, Links::Follow).at("watch", root);
        let stats: Vec<Stat> = roots.iter().map(stat).collect::<Result<_>>()?;
        roots.iter().zip(stats).try_for_each(|(root, stat)| match (stat.is_directory(), self.recursion) {
            (true, Recursion::Recursive) => self.add_tree(root, root),
            (true, Recursion::NonRecursive) => self.add(root, root, Subject::Directory, Interest::Entries),
            (false, _) => self.add_file(root),
        })
    }

    pub fn remove_roots(&mut self, roots: &[Vec<u8>]) {
        let removed = self.watches.remove_roots(roots);
        self.release(removed);
    }

    /// Brings the watches in line with the disk, after the events that announced its changes were lost.
    pub fn rescan(&mut self, listing: Listing) {
        let roots: BTreeSet<Vec<u8>> = self.watches.all().map(|watch| watch.root.clone()).collect();
        self.renames.clear();
        let misplaced = self.remove_misplaced_directories();
        for root in &roots {
            if self.watches.for_file(root).next().is_some() {
                self.replace_file(root);
            } else if self.recursion == Recursion::Recursive && listing == Listing::Allowed {
                self.add_found_tree(root, root);
            } else {
                let added = self.add(root, root, Subject::Directory, self.interest_in(root, root));
                self.report_unless_missing(added);
            }
        }
        // These go last, so that the watch on a directory that was renamed within the tree does not lapse.
        self.release(misplaced);
    }

    /// Removes the watches on directories that are no longer at their paths, and returns the references to release.
    /// Watching a path again gives the same id only if the same directory is there, and raises no events.
    fn remove_misplaced_directories(&mut self) -> Vec<Watch> {
        // The other systems watch a whole tree at once, by its path.
        if !self.source.is_exact() {
            return Vec::new();
        }
        let directories: Vec<Watch> =
            self.watches.all().filter(|watch| watch.subject == Subject::Directory).cloned().collect();
        let mut unused = Vec::new();
        for watch in directories {
            let is_misplaced = match self.request(&watch.path, None, self.interest_in(&watch.root, &watch.path)) {
                Ok(found) => {
                    unused.extend(found.map(|id| Watch { id, ..watch.clone() }));
                    found != Some(watch.id)
                }
                // A root that was moved stays watched, as it does without an overflow.
                Err(error) if error.is_missing() => !watch.is_for_root(),
                // Only a directory that has no watch yet can run into the limit.
                Err(error) => error.code == "ENOSPC",
            };
            if is_misplaced {
                unused.extend(self.watches.remove(&watch));
            }
        }
        unused
    }

    fn interest_in(&self, root: &[u8], directory: &[u8]) -> Interest {
        match self.recursion {
            Recursion::NonRecursive => Interest::Entries,
            Recursion::Recursive if directory == root => Interest::TreeRoot,
            Recursion::Recursive => Interest::Subdirectory,
        }
    }

    /// Adds, moves or removes watches as the hint requires.
    pub fn follow(&mut self, hint: &Hint) {
        if hint.has(Mask::IGNORED) {
            let removed = self.watches.remove_id(hint.watch);
            return self.release(removed);
        }
        if !hint.has(Mask::IS_DIRECTORY | Mask::MOVE_SELF | Mask::NAME_ADDED) || !self.source.is_exact() {
            return;
        }
        let follows_directories =
            hint.has(Mask::IS_DIRECTORY | Mask::MOVE_SELF) && self.recursion == Recursion::Recursive;
        for watch in &self.watches.with_id(hint.watch).to_owned() {
            match &watch.subject {
                Subject::Directory if follows_directories => {
                    self.follow_directory(hint, &watch.root, path::join(&watch.path, &hint.name));
                }
                Subject::ReplacementOfFile(name) if **name == *hint.name && hint.has(Mask::NAME_ADDED) => {
                    self.replace_file(&watch.root);
                }
                _ => {}
            }
        }
    }

    /// Another file has taken a root's name, as in an atomic save. The watch moves to that one.
    fn replace_file(&mut self, root: &[u8]) {
        let added = self.add_file(root);
        self.report_unless_missing(added);
        self.replaced_files.push(root.to_vec());
    }

    fn follow_directory(&mut self, hint: &Hint, root: &[u8], full: Vec<u8>) {
        if hint.has(Mask::MOVE_SELF) {
            if self.renames.iter().any(|rename| rename.old_path == full) {
                self.follow_out_of_tree(root, &full);
            }
        } else if hint.has(Mask::MOVED_FROM) {
            self.renames.truncate(MOST_RENAMES);
            self.renames.push_front(Rename { cookie: hint.cookie, old_path: full });
        } else if hint.has(Mask::NAME_ADDED) {
            let old_path = self.renames.iter().find(|it| it.cookie == hint.cookie).map(|it| it.old_path.clone());
            self.renames.retain(|rename| rename.cookie != hint.cookie && rename.old_path != full);
            if let Some(old_path) = old_path {
                self.follow_rename(root, &old_path, &full);
            }
            // This is needed after a rename too, which may have come before there was time to watch the directory.
            self.add_found_tree(root, &full);
        }
    }

    /// The directory was moved, and has arrived nowhere that is watched.
    fn follow_out_of_tree(&mut self, root: &[u8], old_path: &[u8]) {
        self.renames.retain(|rename| rename.old_path != old_path);
        let removed = self.watches.remove_subtree(old_path);
        self.release(removed);
        // Another directory may have its name by now.
        if root.len() < old_path.len() {
            self.add_found_tree(root, old_path);
        }
    }

    fn follow_rename(&mut self, root: &[u8], old_path: &[u8], new_path: &[u8]) {
        for watch in self.watches.remove_subtree(old_path) {
            let path = path::join(new_path, path::below(old_path, &watch.path).unwrap_or_default());
            self.insert(Watch { path, root: root.to_vec(), ..watch });
        }
        // If two directories were exchanged, the other one has the old name now.
        if path::below(root, old_path).is_some() {
            self.add_found_tree(root, old_path);
        }
    }

    /// Watches a root that is a file, in place of whatever was watched for it before.
    fn add_file(&mut self, root: &[u8]) -> Result<()> {
        // The old references go last, so that a watch on the same file or directory does not lapse.
        let mut old = self.watches.remove_file(root);
        let added = self.add_file_and_names(root);
        if self.watches.for_file(root).next().is_none() {
            // Not even the root's directory can be watched now. If that was moved, it may yet come back.
            for watch in old.extract_if(.., |watch| watch.subject != Subject::File) {
                self.insert(watch);
            }
        }
        self.release(old);
        added
    }

    fn add_file_and_names(&mut self, root: &[u8]) -> Result<()> {
        if !self.source.is_exact() {
            let (directory, name) = path::split(root);
            return self.add(root, directory, Subject::StandInForFile(name.to_vec()), Interest::Entries);
        }
        // If the root is a symlink, any link on the way to its target may be replaced, and the target may be missing.
        let mut full = root.to_vec();
        for _ in 0..=MOST_LINKS {
            let (directory, name) = path::split(&full);
            let added = self.add(root, directory, Subject::ReplacementOfFile(name.to_vec()), Interest::Entries);
            self.report_unless_missing(added);
            let Ok(target) = path::os(&full).read_link() else { break };
            full = path::bytes(&path::os(directory).join(target)).to_vec();
        }
        self.add(root, root, Subject::File, Interest::File)
    }

    /// A failure of `top` itself, or the OS's limit on watches, is returned. Other failures are problems of the job.
    fn add_tree(&mut self, root: &[u8], top: &[u8]) -> Result<()> {
        let mut unread = vec![top.to_vec()];
        while let Some(directory) = unread.pop() {
            self.job.check()?;
            let watched = self.add(root, &directory, Subject::Directory, self.interest_in(root, &directory));
            // The other systems watch a whole tree at once.
            if !self.source.is_exact() {
                return watched;
            }
            match watched.and_then(|()| list_subdirectories(&directory, &mut unread)) {
                Err(error) if directory == top || error.code == "ENOSPC" => return Err(error),
                Err(error) if !error.is_missing() => self.job.problem(error),
                _ => {}
            }
        }
        Ok(())
    }

    /// Like [`Self::add_tree`], for a directory that the caller did not name, and that may be gone again.
    fn add_found_tree(&mut self, root: &[u8], top: &[u8]) {
        let added = self.add_tree(root, top);
        self.report_unless_missing(added);
    }

    fn report_unless_missing(&self, result: Result<()>) {
        if let Some(error) = result.err().filter(|error| !error.is_missing()) {
            self.job.problem(error);
        }
    }

    fn add(&mut self, root: &[u8], full: &[u8], subject: Subject, interest: Interest) -> Result<()> {
        if let Some(id) = self.request(full, subject.only_name(), interest)? {
            let path = if subject == Subject::Directory { full } else { root };
            self.insert(Watch { id, path: path.to_vec(), root: root.to_vec(), subject });
        }
        Ok(())
    }

    fn request(&self, full: &[u8], only: Option<&[u8]>, interest: Interest) -> Result<Option<WatchId>> {
        let links = if interest == Interest::Subdirectory { Links::Keep } else { Links::Follow };
        // The device does not matter, since a raw watcher never polls.
        self.source.watch(&WatchRequest { path: full, interest, links, only }, 0)
    }

    fn insert(&mut self, watch: Watch) {
        let replaced = self.watches.insert(watch);
        self.release(replaced);
    }

    fn release(&self, watches: Vec<Watch>) {
        self.source.unwatch(&watches.iter().map(Watch::reference).collect::<Vec<_>>());
    }
}

fn list_subdirectories(directory: &[u8], into: &mut Vec<Vec<u8>>) -> Result<()> {
    let visit = |DirEntry { name, kind, lstat }: DirEntry| {
        if kind.or_else(|| Some(lstat().ok()?.kind)) == Some(Kind::Directory) {
            into.push(path::join(directory, name));
        }
        ControlFlow::Continue(())
    };
    sys::list(directory, Links::Follow, visit).at("read directory", directory)
}
