//! Listing the dirty directories, and applying what is found to the index.
//!
//! Each directory is watched first and listed second. So an entry that appears meanwhile is in the listing, or raises
//! a hint, or both. Directories are read on several threads, which take turns to apply their results under a lock.

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::hard_links::HardLinks;
use super::parts::Parts;
use super::update::{DiskEntry, Updater};
use crate::error::{Error, Result};
use crate::index::name::Name;
use crate::index::tree::NodeId;
use crate::job::Job;
use crate::scan::{Scanner, Scope};
use crate::sys::Links;
use crate::watch::depth::Depth;
use crate::watch::source::{Interest, Source, WatchId, WatchRequest};
use crate::{path, pool};

/// A directory to read.
struct Task {
    root: NodeId,
    directory: NodeId,
    generation: u32,
    scope: Scope,
    device: u64,
    interest: Interest,
}

/// What reading a directory gave.
struct Listing {
    watch: Result<Option<WatchId>>,
    entries: Vec<DiskEntry>,
    /// Names that are there, but whose `stat` failed.
    unreadable: Vec<Name>,
    problems: Vec<Error>,
    outcome: Result<()>,
}

/// It fails only if the job is cancelled, or for another error that ends a scan.
pub fn rescan_dirty(parts: &mut Parts, hard_links: &mut HardLinks, job: &Job) -> Result<()> {
    let (source, scanner, dirty) = (parts.source, parts.scanner(), parts.dirty.take_directories());
    let mut rescan = Rescan { parts, hard_links };
    let tasks = rescan.first_tasks(&dirty);
    if tasks.is_empty() {
        return Ok(());
    }
    let rescan = Mutex::new(rescan);
    // The number is fixed, since waits for this lock would pass for waits for a disk, and each thread costs memory.
    let threads = pool::Threads::for_scan(Some(pool::threads(None)));
    pool::run_batches(threads, scanner.batch_size(), tasks, |(), tasks, more_tasks| {
        let listings = read(tasks, &scanner, source, job)?;
        job.check()?;
        let mut rescan = rescan.lock();
        for (task, listing) in tasks.drain(..).zip(listings) {
            rescan.apply(task, listing, more_tasks);
        }
        Ok(())
    })?;
    Ok(())
}

/// Gives a listing for each task.
fn read(tasks: &mut [Task], scanner: &Scanner, source: &Source, job: &Job) -> Result<Vec<Listing>> {
    let mut listings = Vec::with_capacity(tasks.len());
    for Task { scope, interest, device, .. } in tasks.iter_mut() {
        let request = WatchRequest { path: &scope.path, interest: *interest, links: scope.links, only: None };
        let watch = source.watch(&request, *device);
        let mut problems = Vec::new();
        scanner.enter(scope, &mut |error| problems.push(error));
        job.hint_all(scope.rules.encoding_hints(&scope.path).collect());
        listings.push(Listing { watch, entries: Vec::new(), unreadable: Vec::new(), problems, outcome: Ok(()) });
    }
    let outcomes = scanner.list(tasks.iter().map(|task| &task.scope), |index, full, found| {
        let (listing, name) = (&mut listings[index], path::split(full).1);
        match found {
            Ok(mut found) => {
                listing.problems.extend(found.problem.take().map(|error| *error));
                listing.entries.push(DiskEntry::new(name, found));
            }
            Err(error) => {
                listing.unreadable.push(name.into());
                listing.problems.push(error);
            }
        }
        job.check()
    })?;
    Ok(listings.into_iter().zip(outcomes).map(|(listing, outcome)| Listing { outcome, ..listing }).collect())
}

/// A path that is too long, or a symlink that loops, would only fail again on a retry.
fn is_permanent(error: &Error) -> bool {
    matches!(error.code, "ENAMETOOLONG" | "ELOOP")
}

struct Rescan<'pass, 'a> {
    parts: &'pass mut Parts<'a>,
    hard_links: &'pass mut HardLinks,
}

impl Rescan<'_, '_> {
    fn first_tasks(&mut self, dirty: &HashMap<NodeId, Depth>) -> Vec<Task> {
        let mut tasks = Vec::new();
        for (&id, &depth) in dirty {
            let index = &*self.parts.index;
            let is_covered = index.tree().lineage(id).skip(1).any(|above| dirty.get(&above) == Some(&Depth::Recursive));
            if !is_covered && let Some(scope) = index.scope(id) {
                // The listing reads the directory's own .gitignore afresh.
                let scope = Scope { rules: index.inherited_rules(id), ..scope };
                tasks.extend(self.task(index.tree().root_of(id), id, scope, depth));
            }
        }
        // This is the order in which they were first read, which suits the CPU's caches and the kernel's.
        tasks.sort_unstable_by_key(|task| task.directory);
        tasks
    }

    fn task(&mut self, root: NodeId, id: NodeId, scope: Scope, depth: Depth) -> Option<Task> {
        let parent_device = self.parts.index.parent_device(id);
        let directory = self.parts.index.tree_mut().directory_mut(id)?;
        // This listing takes the place of one that is under way or has failed, so it must go as deep.
        let generation = directory.begin_listing(depth.max(self.parts.coverage.take_retry(id).unwrap_or_default()));
        let device = directory.device();
        let starts_tree = scope.links == Links::Follow || parent_device != Some(device);
        let interest = if starts_tree { Interest::TreeRoot } else { Interest::Subdirectory };
        Some(Task { root, directory: id, generation, scope, device, interest })
    }

    fn apply(&mut self, task: Task, listing: Listing, more_tasks: &mut Vec<Task>) {
        let (id, parts) = (task.directory, &mut *self.parts);
        let watch = listing.watch.as_ref().ok().copied().flatten();
        let directory = parts.index.tree_mut().directory_mut(id);
        let Some(directory) = directory.filter(|directory| directory.is_newest_listing(task.generation)) else {
            return parts.coverage.release_later(watch);
        };
        if let Err(error) = listing.outcome {
            parts.coverage.release_later(watch);
            return self.note_unreadable(id, error);
        }
        // A repository's rules depend on files in its .git, which must be watched from now on, or no longer.
        if directory.rules().is_repository_root(&task.scope.path)
            != task.scope.rules.is_repository_root(&task.scope.path)
        {
            parts.dirty.resolve(id, Depth::Shallow);
        }
        let depth = directory.finish_listing(task.scope.rules);
        parts.coverage.replace_watch(id, directory.replace_watch(watch), watch);
        if let Some(error) = listing.watch.err().filter(|error| error.code == "ENOSPC") {
            parts.problems.add_watch_limit(error);
        }

        parts.index.tree_mut().reserve(id, listing.entries.len());
        for entry in listing.entries {
            more_tasks.extend(self.apply_entry(task.root, id, entry, depth));
        }
        self.keep_unreadable_entries(id, &listing.unreadable, depth);
        self.remove_unlisted(task.root, id);
        if !listing.unreadable.is_empty() && !listing.problems.iter().all(is_permanent) {
            self.parts.coverage.retry_later(id, Depth::Shallow);
        }
        self.parts.problems.replace(id, listing.problems);
    }

    /// The index keeps what it knows of a directory that can't be read. If it is gone, its parent's watch will say so.
    fn note_unreadable(&mut self, id: NodeId, error: Error) {
        // `ELOOP` is retried here: on the way to a directory that was just seen, a loop is a passing state.
        if error.code != "ENAMETOOLONG" {
            self.parts.coverage.retry_later(id, Depth::Recursive);
        }
        if !error.is_missing() {
            self.parts.problems.add(id, error);
        }
    }

    /// Returns the task for a subdirectory that must be read too.
    fn apply_entry(&mut self, root: NodeId, parent: NodeId, entry: DiskEntry, depth: Depth) -> Option<Task> {
        let tree = self.parts.index.tree_mut();
        let id = tree.child(parent, &entry.name).unwrap_or_else(|| tree.insert(Some(parent), &entry.name, entry.meta));
        tree.mark_listed(id);
        let depth = Updater::new(self.parts, self.hard_links, root).update(id, &entry, depth)?;
        self.task(root, id, entry.directory?.scope, depth)
    }

    fn keep_unreadable_entries(&mut self, parent: NodeId, names: &[Name], depth: Depth) {
        let tree = self.parts.index.tree_mut();
        for name in names {
            let Some(id) = tree.child(parent, name) else { continue };
            tree.mark_listed(id);
            if depth == Depth::Recursive {
                self.parts.coverage.retry_later(id, depth);
            }
        }
    }

    fn remove_unlisted(&mut self, root: NodeId, parent: NodeId) {
        for id in self.parts.index.tree().node(parent).children().collect::<Vec<_>>() {
            if !self.parts.index.tree_mut().take_listed(id) {
                Updater::new(self.parts, self.hard_links, root).remove(id);
            }
        }
    }
}
