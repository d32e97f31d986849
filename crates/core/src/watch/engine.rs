//! The watcher's thread: when to look, and when to deliver.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::ledger::Ledger;
use super::options::{Backend, WatchOptions};
use super::source::{self, Mail, Sensor, Subscription, mask};
use super::tracker::{Tracker, has_writer};
use super::writes::Writes;
use super::{Command, Output, Shared, Stats};
use crate::error::Result;
use crate::index::diff::{self, Change, Event, EventKind};
use crate::job::Sender;

/// With this many names dirty they are looked at without waiting for the window to end, which bounds their memory.
const MOST_DIRTY: usize = 1 << 16;

pub struct Engine<'a> {
    options: &'a WatchOptions,
    shared: &'a Shared,
    output: &'a Sender<Output>,
    tracker: Tracker,
    /// When the open debounce window began, and its latest activity.
    window: Option<(Instant, Instant)>,
    /// A window has ended, so what is pending may go out.
    is_due: bool,
    /// The host has asked for a batch.
    is_wanted: bool,
    next_poll: Option<Instant>,
    next_verify: Option<Instant>,
}

impl<'a> Engine<'a> {
    /// Returns once nothing can be missed.
    pub fn start(
        roots: &[Vec<u8>],
        options: &'a WatchOptions,
        shared: &'a Shared,
        output: &'a Sender<Output>,
    ) -> Result<Self> {
        options.since.iter().try_for_each(|since| since.check_roots(roots.iter().map(Vec::as_slice)))?;
        let subscription = Subscription {
            mask: mask::CHANGES | options.await_write_finish.map_or(0, |_| mask::CLOSE_WRITE),
            eager: options.debounce.min(options.max_wait) < Duration::from_millis(10),
            raw: false,
        };
        let sensor = Sensor::start(options.backend, &shared.inbox, subscription).or_else(|error| {
            let error = source::start_error(roots.first().map_or(&[], Vec::as_slice), &error);
            if options.backend != Backend::Auto {
                return Err(error);
            }
            output.problem(error);
            Ok(Sensor::polling())
        })?;
        let mut ledger = Ledger::default();
        ledger.filter = Arc::clone(&options.filter);
        let mut tracker = Tracker::new(ledger, sensor, options.await_write_finish.map(Writes::new));
        let first = WatchOptions { initial: options.initial && options.since.is_none(), ..options.clone() };
        tracker.add_roots(output, roots, options.recursive, &first)?;
        tracker.check_native(options.backend)?;
        options.since.iter().for_each(|since| tracker.resume(since));
        let next_verify = options.verify_interval.map(|interval| Instant::now() + interval);
        let (window, next_poll) = (None, None);
        let mut engine =
            Self { options, shared, output, tracker, window, is_due: true, is_wanted: false, next_poll, next_verify };
        engine.settle_if_unhinted();
        engine.publish();
        output.send_now(Output::Ready);
        Ok(engine)
    }

    /// Runs until cancelled.
    pub fn run(&mut self) -> Result<()> {
        loop {
            self.output.check()?;
            while let Some(command) = self.shared.next_command() {
                self.obey(command)?;
            }
            self.keep_time()?;
            if self.is_due && self.is_wanted {
                self.deliver();
            }
            let review = self.tracker.writes.as_ref().and_then(Writes::next_review);
            let wake_at = [self.window_end(), self.next_poll, self.next_verify, review].into_iter().flatten().min();
            if self.take(self.tracker.sensor.next_mail(&self.shared.inbox, wake_at)) {
                self.reconcile()?;
            }
        }
    }

    /// Stops watching. A write that was heard of and not reported leaves its doubt in the ledger.
    pub fn into_ledger(mut self) -> Ledger {
        self.tracker.settle();
        self.catch_up_with_source();
        self.tracker.ledger
    }

    /// Says whether to look at once.
    fn take(&mut self, mail: Mail) -> bool {
        let mut matters = mail.lost_since.is_some();
        let mut has_new_directory = false;
        for hint in &mail.hints {
            if self.tracker.take_hint(hint) {
                matters = true;
                has_new_directory |= hint.has(mask::ARRIVED) && hint.has(mask::IS_DIRECTORY);
            }
        }
        matters |= self.tracker.check_filtered_writes();
        mail.lost_since.into_iter().for_each(|since| self.tracker.take_overflow(since));
        if matters {
            self.extend_window();
        }
        // The sooner a new directory is watched, the more of the closes in it are seen.
        self.tracker.dirty.size() > MOST_DIRTY || has_new_directory && self.tracker.writes.is_some()
    }

    fn catch_up_with_source(&mut self) {
        self.tracker.sensor.flush();
        self.take(self.shared.inbox.take_now());
    }

    fn extend_window(&mut self) {
        let now = Instant::now();
        self.window = Some((self.window.map_or(now, |(began, _)| began), now));
    }

    fn window_end(&self) -> Option<Instant> {
        self.window.map(|(began, latest)| (latest + self.options.debounce).min(began + self.options.max_wait))
    }

    fn keep_time(&mut self) -> Result<()> {
        let now = Instant::now();
        let has_come = |moment: Option<Instant>| moment.is_some_and(|moment| moment <= now);
        let (polls, verifies) = (has_come(self.next_poll), has_come(self.next_verify));
        if polls || verifies {
            self.catch_up_with_source();
            if verifies {
                self.tracker.mark_everything()
            } else {
                self.tracker.mark_polled()
            }
            let revision = self.tracker.ledger.revision;
            self.next_poll = None;
            self.reconcile()?;
            if self.tracker.ledger.revision != revision {
                self.extend_window();
            }
            if verifies {
                self.next_verify = self.options.verify_interval.map(|interval| Instant::now() + interval);
            }
        }
        if has_come(self.tracker.writes.as_ref().and_then(Writes::next_review)) {
            self.review_writes(now)?;
        }
        if has_come(self.window_end()) {
            self.end_window()?;
        }
        Ok(())
    }

    fn end_window(&mut self) -> Result<()> {
        self.catch_up_with_source();
        self.window = None;
        self.reconcile()?;
        // A file that vanished under our eyes has moved somewhere, and the hint that says where has come by now.
        if self.tracker.ledger.pending.values().any(|change| change.after.is_none()) {
            self.catch_up_with_source();
            self.reconcile()?;
            self.window = None;
        }
        self.is_due = true;
        Ok(())
    }

    fn review_writes(&mut self, now: Instant) -> Result<()> {
        self.catch_up_with_source();
        let due = self.tracker.writes.as_ref().map(|writes| writes.due(now)).unwrap_or_default();
        due.into_iter().for_each(|(inode, _)| _ = self.tracker.mark_inode(inode, false));
        self.reconcile()?;
        let has_writer = |identity| has_writer(&self.tracker.ledger.tree, identity);
        // With a window open they go out at its end, along with what else is in it.
        if self.tracker.writes.as_mut().is_some_and(|writes| writes.review(now, has_writer)) {
            self.is_due |= self.window.is_none();
        }
        Ok(())
    }

    fn reconcile(&mut self) -> Result<()> {
        self.tracker.reconcile(self.output)?;
        self.publish();
        Ok(())
    }

    /// Passes on what a pass has found out, other than changes.
    fn publish(&mut self) {
        let tracker = &mut self.tracker;
        let files = tracker.ledger.roots.keys().filter(|&&id| tracker.ledger.tree[id].directory().is_none());
        let (polled_files, watched_files): (Vec<&u32>, Vec<&u32>) =
            files.partition(|id| tracker.anchors.polled.contains(*id));
        *self.shared.stats.lock() = Stats {
            backend: tracker.sensor.name(),
            entries: tracker.entries,
            watches: tracker.coverage.watches() + watched_files.len(),
            polled_directories: tracker.coverage.polled.len() + polled_files.len(),
            rescans: tracker.rescans,
            writes_seen: tracker.writes.as_ref().map_or(0, |writes| writes.touches),
        };
        tracker.coverage.problems.drain(..).for_each(|error| self.output.problem(error));
        let next = || self.next_poll.unwrap_or_else(|| Instant::now() + self.options.poll_interval);
        self.next_poll = tracker.needs_polling().then(next);
    }

    /// Without exact hints, a write in the same clock step as the one before would never be seen. So the event for
    /// the first goes out only after that step, and stands for both.
    fn settle_if_unhinted(&mut self) {
        let tracker = &mut self.tracker;
        if !(tracker.sensor.is_exact() && tracker.coverage.polled.is_empty() && tracker.anchors.polled.is_empty()) {
            tracker.settle();
        }
    }

    fn obey(&mut self, command: Command) -> Result<()> {
        match command {
            Command::Ask { handed } => {
                self.tracker.ledger.note_handed(handed);
                self.is_wanted = true;
            }
            Command::Drain { handed, reply } => {
                self.tracker.ledger.note_handed(handed);
                // Only inotify can hand over all that it has seen. For the rest, the disk itself is asked.
                if self.tracker.sensor.is_exact() || self.options.backend == Backend::Poll {
                    self.tracker.mark_polled();
                } else {
                    self.tracker.mark_everything();
                }
                self.end_window()?;
                self.deliver();
                reply.reply(Ok(()));
            }
            Command::Snapshot { handed, reply } => {
                self.tracker.settle();
                self.catch_up_with_source();
                reply.reply(Ok(Arc::new(self.tracker.ledger.snapshot(handed))));
            }
            Command::Add { paths, recursive, reply } => {
                let recursive = recursive.unwrap_or(self.options.recursive);
                let added = self.tracker.add_roots(self.output, &paths, recursive, self.options);
                self.settle_if_unhinted();
                self.publish();
                self.is_due |= self.window.is_none();
                reply.reply(added);
            }
            Command::Remove { paths, reply } => {
                self.catch_up_with_source();
                self.reconcile()?;
                self.tracker.remove_roots(&paths);
                self.is_due |= self.window.is_none();
                self.publish();
                reply.reply(Ok(()));
            }
            Command::SetIgnore { globs, reply } => {
                let changed = self.tracker.set_ignore(globs);
                self.end_window()?;
                reply.reply(changed);
            }
        }
        Ok(())
    }

    fn deliver(&mut self) {
        self.is_due = false;
        if self.tracker.ledger.pending.is_empty() {
            return;
        }
        self.settle_if_unhinted();
        let (options, Tracker { ledger, writes, .. }) = (self.options, &mut self.tracker);
        let pair_moves = options.kinds.contains(&EventKind::Moved);
        let rules = diff::Rules { pair_moves, attributes: options.attributes, content_differs: &|_, _| None };
        let mut events = diff::events(std::mem::take(&mut ledger.pending).into_iter().collect(), &rules);
        let is_held = |event: &mut Event| {
            event.kind != EventKind::Moved
                && writes.as_ref().zip(event.after).is_some_and(|(writes, new)| writes.holds(&new))
        };
        for Event { path, root, before, after, .. } in events.extract_if(.., is_held) {
            ledger.merge(path, Change { root, before, after, written: before.is_some() });
        }
        events
            .retain(|event| options.kinds.contains(&event.kind) && !(options.ignore_directories && event.is_directory));
        if !events.is_empty() {
            let batch: Arc<[Event]> = events.into();
            ledger.note_sent(Arc::clone(&batch));
            self.output.send_now(Output::Events(batch));
            self.is_wanted = false;
        }
    }
}
