//! The parts of one watcher, and the way that data takes through them:
//!
//! ```text
//! hints -> dirty set -> pass -> pending changes -> events -> outbox
//! ```
//!
//! Each method here is one of those steps, and lends it the parts that it needs. When to take a step is the engine's
//! decision.

use std::sync::Arc;
use std::time::Instant;

use hashbrown::HashSet;

use super::ancestors::Ancestors;
use super::changes::PendingChanges;
use super::checkpoint::{self, History};
use super::coverage::Coverage;
use super::delivery::{Delivery, Selection};
use super::depth::Depth;
use super::digests::{Compare, Digests};
use super::dirty::DirtySet;
use super::hints::{HintReader, HintSummary};
use super::index::Index;
use super::listing::{self, ListedEntry};
use super::messages::Stats;
use super::options::WatchOptions;
use super::outbox::Outbox;
use super::overlap;
use super::problems::Problems;
use super::recent_files::RecentFiles;
use super::reconcile::{NewRoot, Parts, Pass};
use super::source::{HintBatch, Source};
use super::tick::TickGuard;
use super::write_finish::WriteFinish;
use crate::error::{Error, Result};
use crate::filter::Filter;
use crate::index::diff::Event;
use crate::index::meta::Identity;
use crate::index::snapshot::Snapshot;
use crate::index::tree::{Lookup, NodeId};
use crate::job::Job;
use crate::sys::{self, Writer};

pub struct Pipeline {
    source: Source,
    dirty: DirtySet,
    index: Index,
    coverage: Coverage,
    ancestors: Ancestors,
    changes: PendingChanges,
    outbox: Outbox,
    digests: Digests,
    problems: Problems,
    recent_files: RecentFiles,
    tick_guard: TickGuard,
    write_finish: Option<WriteFinish>,
    full_rescans: usize,
}

impl Pipeline {
    pub fn new(source: Source, options: &WatchOptions) -> Self {
        let lookup = if source.has_approximate_hints() { Lookup::AlsoOtherSpellings } else { Lookup::Exact };
        Self {
            source,
            dirty: DirtySet::default(),
            index: Index::new(Arc::clone(&options.filter), lookup, options.root_directories),
            coverage: Coverage::default(),
            ancestors: Ancestors::default(),
            changes: PendingChanges::default(),
            outbox: Outbox::default(),
            digests: Digests::new(if options.compare_content { Compare::AllFiles } else { Compare::CtimeOnlyChanges }),
            problems: Problems::default(),
            recent_files: RecentFiles::default(),
            tick_guard: TickGuard::default(),
            write_finish: options.await_write_finish.map(WriteFinish::new),
            full_rescans: 0,
        }
    }

    pub fn source(&self) -> &Source {
        &self.source
    }

    pub fn changes(&self) -> &PendingChanges {
        &self.changes
    }

    pub fn dirty_count(&self) -> usize {
        self.dirty.len()
    }

    pub fn path_of(&self, id: NodeId) -> Vec<u8> {
        self.index.tree().path(id)
    }

    // From hints and timers to the dirty set.

    pub fn read_hints(&mut self, batch: &HintBatch) -> HintSummary {
        let reader = HintReader::new(&self.source, &self.index, &self.coverage, &self.ancestors, &mut self.dirty);
        let mut summary = reader.read(&batch.hints);
        if let Some(since) = batch.lost_since {
            self.dirty.record_overflow(since);
            if let Some(write_finish) = &mut self.write_finish {
                write_finish.forget_writers();
            }
            self.source.forget_devices();
            self.mark_everything();
            summary.has_other_changes = true;
        }
        summary
    }

    /// Has the next pass compare everything with the disk.
    pub fn mark_everything(&mut self) {
        self.full_rescans += 1;
        for id in self.ancestors.paths() {
            // The scan of a root goes through the symlinks below it.
            self.dirty.resolve(id, Depth::recursive_if(self.index.root(id).is_some()));
        }
    }

    /// Has the next pass look at all that no hint can be expected for.
    pub fn mark_polled(&mut self) {
        for directory in self.coverage.polled() {
            self.dirty.rescan(directory, Depth::Shallow);
        }
        for id in self.ancestors.polled() {
            self.dirty.resolve(id, Depth::Shallow);
        }
        for (id, depth) in self.coverage.take_retries() {
            self.dirty.check(&self.index, id, Depth::Shallow);
            self.dirty.rescan(id, depth);
        }
    }

    /// Makes sure that the hints so far and the next pass find every change made before this call.
    pub fn mark_for_drain(&mut self, options: &WatchOptions) {
        let is_small = self.index.tree().shown_count() < options.full_drain_below;
        if self.source.has_approximate_hints() && (is_small || !self.source.synchronize()) {
            return self.mark_everything();
        }
        self.mark_polled();
        for inode in self.recent_files.inodes() {
            self.dirty.check_inode(&self.index, inode);
        }
    }

    pub fn needs_polling(&self) -> bool {
        self.coverage.has_polled() || self.coverage.failed().len() > 0 || self.ancestors.has_polled()
    }

    // From the dirty set to pending changes.

    fn pass(&mut self) -> Pass<'_> {
        Pass::new(Parts {
            source: &self.source,
            dirty: &mut self.dirty,
            index: &mut self.index,
            coverage: &mut self.coverage,
            ancestors: &mut self.ancestors,
            changes: &mut self.changes,
            problems: &mut self.problems,
            tick_guard: &mut self.tick_guard,
            write_finish: self.write_finish.as_mut(),
        })
    }

    /// Runs a pass. It fails only if the job is cancelled.
    pub fn reconcile(&mut self, job: &Job) -> Result<()> {
        self.pass().run(job)?;
        self.release_closed_files();
        Ok(())
    }

    pub fn add_roots<'path>(&mut self, job: &Job, roots: impl Iterator<Item = NewRoot<'path>>) -> Result<Vec<NodeId>> {
        let added = self.pass().add_roots(job, roots)?;
        self.release_closed_files();
        Ok(added)
    }

    /// With `compare_content`, hashes the files of new roots that no event is going to report.
    pub fn hash_known_files(&mut self, job: &Job, roots: &[NodeId]) -> Result<()> {
        if !self.digests.has_all_files() {
            return Ok(());
        }
        let files = roots.iter().flat_map(|&root| self.index.files_of(root));
        let unhashed = files.filter(|(full, _)| !self.changes.contains(full) && self.digests.get(full).is_none());
        self.digests.add_known_files(job, &unhashed.collect::<Vec<_>>())
    }

    /// Nothing may be dirty.
    pub fn remove_roots(&mut self, paths: &[Vec<u8>]) {
        let roots = paths.iter().flat_map(|full| self.index.roots_at(full)).filter(|_| !self.digests.is_empty());
        let hashed: Vec<Vec<u8>> = roots.flat_map(|&root| self.index.files_of(root)).map(|(full, _)| full).collect();
        self.pass().remove_roots(paths);
        for full in hashed.iter().filter(|full| !self.index.shows(full)) {
            self.digests.remove(full);
        }
        for (full, change) in self.changes.take_all() {
            if let Some(kept) = overlap::after_root_removal(&self.index, &full, change) {
                self.changes.add(full, kept);
            }
        }
    }

    pub fn set_filter(&mut self, filter: Arc<Filter>) {
        self.pass().set_filter(filter);
        self.mark_everything();
    }

    pub fn filter(&self) -> &Arc<Filter> {
        self.index.filter()
    }

    /// Makes all that differs from `checkpoint` pending. The roots must just have been scanned.
    pub fn resume(&mut self, checkpoint: &Snapshot) {
        self.pass().restore_unreadable(checkpoint);
        self.changes = checkpoint::changes_since(checkpoint, &self.index);
        if self.digests.has_all_files() {
            let is_known = |full: &[u8]| self.changes.contains(full) || self.index.shows(full);
            for entry in checkpoint.entries().iter().filter(|entry| entry.hash.is_some() && is_known(&entry.path)) {
                self.digests.extend_from(entry);
            }
        }
        if let Some(write_finish) = &mut self.write_finish {
            for new in self.changes.iter().filter_map(|(_, change)| change.after) {
                write_finish.hold(&new, Instant::now());
            }
        }
    }

    // Files that are held for their writers.

    fn release_closed_files(&mut self) {
        if let Some(write_finish) = &mut self.write_finish {
            write_finish.end_pass(Instant::now(), |identity| ask_kernel_for_writer(&self.index, identity));
        }
    }

    pub fn next_write_review(&self) -> Option<Instant> {
        self.write_finish.as_ref()?.next_review()
    }

    /// Checks the held files that seem quiet against the disk, releases those that are, and returns how many.
    pub fn review_held_files(&mut self, job: &Job, now: Instant) -> Result<usize> {
        for identity in self.write_finish.iter().flat_map(|write_finish| write_finish.due(now)) {
            self.dirty.check_inode(&self.index, identity.inode);
        }
        self.reconcile(job)?;
        let ask_kernel = |identity| ask_kernel_for_writer(&self.index, identity);
        Ok(self.write_finish.as_mut().map_or(0, |write_finish| write_finish.review(now, ask_kernel)))
    }

    // From pending changes to events.

    /// Unless inotify covers everything, sleeps until a write could no longer go unnoticed. See [`TickGuard`].
    pub fn sleep_past_tick_unless_exact(&mut self) {
        if !self.source.is_exact() || self.coverage.has_polled() || self.ancestors.has_polled() {
            self.tick_guard.wait();
        }
    }

    /// The same whatever the source, before a checkpoint: no hint will tell the next watcher of a write.
    pub fn sleep_past_tick(&mut self) {
        self.tick_guard.wait();
    }

    /// Turns pending changes into a batch of events, and keeps that in the outbox.
    pub fn take_events(
        &mut self,
        job: &Job,
        options: &WatchOptions,
        selection: &Selection,
    ) -> Result<Option<Arc<[Event]>>> {
        if self.changes.is_empty() {
            return Ok(None);
        }
        self.sleep_past_tick_unless_exact();
        let write_finish = self.write_finish.as_ref();
        let delivery = Delivery { options, changes: &mut self.changes, digests: &mut self.digests, write_finish };
        let events = delivery.take_events(job, selection)?;
        if events.is_empty() {
            return Ok(None);
        }
        if self.source.has_approximate_hints() {
            self.recent_files.note(&events);
        }
        let batch = Arc::<[Event]>::from(events);
        self.outbox.push(Arc::clone(&batch));
        Ok(Some(batch))
    }

    /// The consumer has been handed this many events in all.
    pub fn acknowledge(&mut self, handed_out: u64) {
        self.outbox.acknowledge(handed_out);
    }

    // What else the consumer is told.

    pub fn list(&self, roots: &[NodeId], send: impl FnMut(Vec<ListedEntry>)) {
        listing::list(&self.index, roots, send);
    }

    /// Marks in the index the writes that hints have shown, so that checkpoints have them, without reading the disk.
    pub fn keep_hinted_writes(&mut self) {
        // Beginning a pass does that much, and this one is not run.
        self.pass();
    }

    /// The tree as the first `handed_out` events describe it.
    pub fn checkpoint(&self, handed_out: u64) -> Snapshot {
        History { index: &self.index, changes: &self.changes, outbox: &self.outbox, digests: &self.digests }
            .checkpoint(handed_out)
    }

    /// Releases all watches. What is left serves for checkpoints.
    pub fn stop_watching(&mut self) {
        self.source = Source::polling();
        self.dirty = DirtySet::default();
        self.coverage = Coverage::default();
        self.ancestors = Ancestors::default();
        // The host's matchers may refer to the watcher, which could then never be collected.
        self.index.set_filter(self.index.filter().with_callbacks(None));
    }

    pub fn take_problems(&mut self) -> Vec<Error> {
        self.problems.take_unsent()
    }

    pub fn watch_limit_error(&self) -> Option<&Error> {
        self.problems.watch_limit()
    }

    pub fn stats(&self) -> Stats {
        // Without inotify all are polled, and counting them after each pass would make adding many files quadratic.
        let polled_files = if self.ancestors.has_polled() && self.ancestors.are_all_polled() {
            self.index.file_root_count()
        } else {
            self.ancestors.polled().filter(|&id| self.index.is_file_root(id)).count()
        };
        Stats {
            backend: self.source.name(),
            entries: self.index.tree().shown_count(),
            watches: self.coverage.watch_count() + self.index.file_root_count() - polled_files,
            polled_directories: self.coverage.polled().len() + polled_files,
            rescans: self.full_rescans,
            writes_seen: self.write_finish.as_ref().map_or(0, WriteFinish::writes_seen),
        }
    }
}

/// Files on different devices may have the same identity, so one name on each device is asked about.
fn ask_kernel_for_writer(index: &Index, identity: Identity) -> Writer {
    let (tree, mut asked_devices) = (index.tree(), HashSet::new());
    let names = tree.with_inode(identity.inode).filter(|&id| tree.node(id).meta().identity() == identity);
    let mut writer = Writer::Closed;
    for id in names.filter(|&id| index.parent_device(id).is_none_or(|device| asked_devices.insert(device))) {
        match sys::writer_of(&tree.path(id)) {
            Writer::Open => return Writer::Open,
            Writer::Closed => {}
            Writer::Unknown => writer = Writer::Unknown,
        }
    }
    writer
}
