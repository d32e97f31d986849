//! Waiting for something to happen at a few paths, for watchpoints and `tail`.
//!
//! It uses the watcher's source, and its watches on the way to a path, but it has no index and watches nothing below
//! the paths. It only says when they deserve another look; the caller does the looking.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hashbrown::HashSet;

use super::ancestors::{Ancestors, PathId, Role};
use super::options::Backend;
pub use super::source::Inbox;
use super::source::{Consumer, Hint, Latency, Mask, Source, Subscription};
use crate::job::Job;

/// How often a path is looked at where events can't be relied on.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// A directory was created or removed at one of the paths.
pub struct DirectoryChange {
    /// The path's position among those given.
    pub index: usize,
    pub exists: bool,
}

pub struct PathWatcher {
    paths: Vec<Vec<u8>>,
    inbox: Arc<Inbox>,
    source: Source,
    ancestors: Ancestors,
    /// The paths that may resolve differently now, and so need new watches.
    stale: HashSet<PathId>,
}

impl PathWatcher {
    /// Like [`Self::new`], with an inbox of its own that is woken when `job` is cancelled.
    pub fn for_job(paths: Vec<Vec<u8>>, job: &Job) -> Self {
        let inbox = Arc::<Inbox>::default();
        let woken_on_cancel = Arc::clone(&inbox);
        job.on_cancel(move || woken_on_cancel.wake());
        Self::new(paths, inbox)
    }

    /// It is listening when this returns. If no inotify instance or watch is to be had, it polls.
    pub fn new(paths: Vec<Vec<u8>>, inbox: Arc<Inbox>) -> Self {
        let subscription = Subscription { mask: Mask::CHANGES, latency: Latency::Lowest, consumer: Consumer::Checking };
        let source = Source::start(Backend::Auto, &inbox, subscription, &[]).unwrap_or_else(|_| Source::polling());
        let stale = (0..paths.len() as PathId).collect();
        let mut watcher = Self { paths, inbox, source, ancestors: Ancestors::default(), stale };
        watcher.watch_stale_paths();
        watcher
    }

    /// Waking it ends a wait.
    pub fn inbox(&self) -> &Arc<Inbox> {
        &self.inbox
    }

    fn watch_stale_paths(&mut self) {
        for id in self.stale.drain() {
            self.ancestors.watch(&self.source, id, &self.paths[id as usize], Vec::new);
        }
    }

    /// Returns when the paths deserve another look, at `deadline`, or when the inbox is woken.
    ///
    /// It also gives the changes that inotify has reported meanwhile, in order, since a look would miss brief ones.
    pub fn wait(&mut self, deadline: Option<Instant>) -> Vec<DirectoryChange> {
        let mut changes = Vec::new();
        if !self.stale.is_empty() {
            self.watch_stale_paths();
            return changes;
        }
        let poll_at = self.ancestors.has_polled().then(|| Instant::now() + POLL_INTERVAL);
        let wake_at = deadline.into_iter().chain(poll_at).min();
        let has_come = |moment: Option<Instant>| moment.is_some_and(|at| at <= Instant::now());
        loop {
            let batch = self.source.next_hints(&self.inbox, wake_at);
            let mut needs_look = batch.hints.is_empty() || batch.was_woken || has_come(wake_at);
            for hint in &batch.hints {
                needs_look |= self.read_hint(hint, &mut changes);
            }
            if needs_look || !self.stale.is_empty() {
                if has_come(poll_at) {
                    self.stale.extend(self.ancestors.polled());
                }
                return changes;
            }
        }
    }

    /// Returns whether the hint concerns one of the paths.
    fn read_hint(&mut self, hint: &Hint, changes: &mut Vec<DirectoryChange>) -> bool {
        if hint.has(Mask::OVERFLOW | Mask::MOUNT) {
            self.source.forget_devices();
            self.stale.extend(self.ancestors.paths());
        }
        let mut is_relevant = false;
        for affected in self.ancestors.affected_by(hint) {
            is_relevant = true;
            // Only inotify's masks can be trusted: FSEvents repeats old flags.
            if affected.role == Role::Target && hint.has(Mask::IS_DIRECTORY) && self.source.is_exact() {
                changes.push(DirectoryChange { index: affected.path as usize, exists: hint.has(Mask::NAME_ADDED) });
            } else if hint.has(Mask::NAME_CHANGED | Mask::WATCH_LOST) {
                self.stale.insert(affected.path);
            }
        }
        is_relevant
    }
}
