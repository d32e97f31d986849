//! A watcher's main loop, which decides when each step of its [`Pipeline`] is taken.
//!
//! It sleeps on the inbox until a hint or a command comes, or until a timer is due. Hints go into the dirty set at
//! once. When the debounce window ends, a pass checks them against the disk. The changes are then sent as one batch of
//! events, as soon as the consumer asks for one; until it does, later changes merge with them.

mod debouncer;
mod timer;

use std::sync::Arc;
use std::time::{Duration, Instant};

use debouncer::Debouncer;
use timer::Timer;

use super::control::Control;
use super::index::Reporting;
use super::messages::{Command, Output, Recursion};
use super::options::{Backend, WatchOptions};
use super::pipeline::Pipeline;
use super::reconcile::NewRoot;
use super::source::{Consumer, HintBatch, Latency, Mask, Source, Subscription};
use crate::error::{self, Context, Result};
use crate::job::Sender;
use crate::path;
use crate::scan::{self, Scanner};
use crate::sys::{self, Links};

/// With more dirty names than this a pass runs without waiting for the window to end, which bounds their memory.
const MOST_DIRTY: usize = 1 << 16;
/// A watcher that debounces for less than this wants its hints without the source's batching.
const LOW_LATENCY_BELOW: Duration = Duration::from_millis(10);

pub struct Engine<'a> {
    options: &'a WatchOptions,
    control: &'a Control,
    output: &'a Sender<Output>,
    pipeline: Pipeline,
    debouncer: Debouncer,
    poll_timer: Timer,
    verify_timer: Option<Timer>,
    /// A window has ended, so the pending changes may be sent.
    is_batch_due: bool,
    /// The consumer is waiting for a batch.
    is_batch_requested: bool,
}

impl<'a> Engine<'a> {
    /// Scans the roots, and returns once no change can be missed.
    pub fn start(
        roots: &[Vec<u8>],
        options: &'a WatchOptions,
        control: &'a Control,
        output: &'a Sender<Output>,
    ) -> Result<Self> {
        if let Some(checkpoint) = &options.since {
            checkpoint.check_roots(roots.iter().map(Vec::as_slice))?;
        }
        let mut engine = Self {
            options,
            control,
            output,
            pipeline: Pipeline::new(start_source(roots, options, control, output)?, options),
            debouncer: Debouncer::new(options.debounce, options.max_wait),
            poll_timer: Timer::new(options.poll_interval),
            verify_timer: options.verify_interval.map(Timer::new),
            is_batch_due: true,
            is_batch_requested: false,
        };
        let reporting = if options.initial && options.since.is_none() { Reporting::On } else { Reporting::Off };
        engine.add_roots(roots, options.recursion, reporting)?;
        // A caller who insists on native events is told at the start that there are not enough watches.
        if let Some(error) = engine.pipeline.watch_limit_error().filter(|_| options.backend == Backend::Native) {
            return Err(error.clone());
        }
        if let Some(checkpoint) = &options.since {
            engine.pipeline.resume(checkpoint);
            options.filter.check()?;
        }
        engine.pipeline.guard_against_missed_writes();
        engine.after_pass();
        output.send_now(Output::Ready);
        Ok(engine)
    }

    /// Runs until the job is cancelled.
    pub fn run(&mut self) -> Result<()> {
        loop {
            self.output.check()?;
            while let Some(command) = self.control.next_command() {
                self.execute(command)?;
            }
            self.run_timers()?;
            if self.is_batch_due && self.is_batch_requested {
                self.send_batch();
            }
            let hints = self.pipeline.source().next_hints(self.control.inbox(), self.next_deadline());
            self.read_hints(&hints)?;
        }
    }

    /// Stops watching. A write that was hinted at and not reported stays marked, so that a last checkpoint has it.
    pub fn stop(mut self) -> Pipeline {
        self.prepare_checkpoint();
        self.pipeline.stop_watching();
        self.pipeline
    }

    fn next_deadline(&self) -> Option<Instant> {
        let verify = self.verify_timer.as_ref().and_then(Timer::deadline);
        let deadlines =
            [self.debouncer.deadline(), self.poll_timer.deadline(), verify, self.pipeline.next_write_review()];
        deadlines.into_iter().flatten().min()
    }

    fn read_hints(&mut self, hints: &HintBatch) -> Result<()> {
        let activity = self.pipeline.read_hints(hints);
        if activity.is_relevant {
            self.debouncer.record(Instant::now());
        }
        // The sooner a new directory is watched, the more of the closes in it are seen.
        let is_urgent = activity.has_new_directory && self.options.await_write_finish.is_some();
        if is_urgent || self.pipeline.dirty_count() > MOST_DIRTY { self.reconcile() } else { Ok(()) }
    }

    /// Reads every hint that the OS has queued so far, without waiting for more.
    fn catch_up_with_source(&mut self) {
        self.pipeline.source().flush();
        if self.pipeline.read_hints(&self.control.inbox().take_now()).is_relevant {
            self.debouncer.record(Instant::now());
        }
    }

    fn run_timers(&mut self) -> Result<()> {
        let now = Instant::now();
        if self.verify_timer.as_mut().is_some_and(|timer| timer.fire(now)) {
            self.poll_timer.stop();
            self.poll(Pipeline::mark_everything)?;
        } else if self.poll_timer.fire(now) {
            self.poll(Pipeline::mark_polled)?;
        }
        if self.pipeline.next_write_review().is_some_and(|at| at <= now) {
            self.catch_up_with_source();
            if self.pipeline.review_held_files(self.output, now)? > 0 {
                self.deliver_unless_debouncing();
            }
            self.after_pass();
        }
        if self.debouncer.deadline().is_some_and(|at| at <= now) {
            self.end_window()?;
        }
        Ok(())
    }

    /// Looks at what `mark` makes dirty. Changes that are found this way are debounced like those from hints.
    fn poll(&mut self, mark: fn(&mut Pipeline)) -> Result<()> {
        self.catch_up_with_source();
        mark(&mut self.pipeline);
        let revision = self.pipeline.changes().revision();
        self.reconcile()?;
        if self.pipeline.changes().revision() != revision {
            self.debouncer.record(Instant::now());
        }
        Ok(())
    }

    fn end_window(&mut self) -> Result<()> {
        self.catch_up_with_source();
        self.reconcile()?;
        // A file that vanished during the pass may have been moved, and the hint that says where has come by now.
        if self.pipeline.changes().has_deletions() {
            self.catch_up_with_source();
            self.reconcile()?;
        }
        self.debouncer.close_window();
        self.is_batch_due = true;
        Ok(())
    }

    /// If a window is open, the changes go out at its end along with the rest.
    fn deliver_unless_debouncing(&mut self) {
        self.is_batch_due |= !self.debouncer.is_window_open();
    }

    fn reconcile(&mut self) -> Result<()> {
        self.pipeline.reconcile(self.output)?;
        self.after_pass();
        Ok(())
    }

    /// Passes on the statistics and the errors of a pass, and starts the timers that are needed now.
    fn after_pass(&mut self) {
        self.control.set_stats(self.pipeline.stats());
        for error in self.pipeline.take_problems() {
            self.output.problem(error);
        }
        let now = Instant::now();
        if self.pipeline.needs_polling() {
            self.poll_timer.start(now);
        } else {
            self.poll_timer.stop();
        }
        if let Some(timer) = &mut self.verify_timer {
            timer.start(now);
        }
    }

    fn send_batch(&mut self) {
        self.is_batch_due = false;
        if let Some(batch) = self.pipeline.take_events(self.options) {
            self.output.send_now(Output::Events(batch));
            self.is_batch_requested = false;
        }
    }

    fn prepare_checkpoint(&mut self) {
        self.pipeline.guard_checkpoint();
        self.catch_up_with_source();
        self.pipeline.keep_hinted_writes();
    }

    fn execute(&mut self, command: Command) -> Result<()> {
        match command {
            Command::RequestBatch { handed_out } => {
                self.pipeline.acknowledge(handed_out);
                self.is_batch_requested = true;
            }
            Command::Drain { handed_out, reply } => {
                self.pipeline.acknowledge(handed_out);
                answer(reply, self.drain())?;
            }
            Command::Snapshot { handed_out, reply } => {
                self.prepare_checkpoint();
                reply.reply(Ok(Arc::new(self.pipeline.checkpoint(handed_out))));
            }
            Command::Add { paths, recursion, reply } => {
                let reporting = if self.options.initial { Reporting::On } else { Reporting::Off };
                let added = self.add_roots(&paths, recursion.unwrap_or(self.options.recursion), reporting);
                self.pipeline.guard_against_missed_writes();
                self.after_pass();
                self.deliver_unless_debouncing();
                answer(reply, added)?;
            }
            Command::Remove { paths, reply } => {
                answer(reply, self.remove_roots(&paths))?;
            }
            Command::SetFilter { filter, reply } => {
                self.pipeline.set_filter(filter);
                answer(reply, self.end_window())?;
            }
        }
        Ok(())
    }

    fn drain(&mut self) -> Result<()> {
        // Only inotify can hand over all that it has seen. With the other sources, only the disk can tell.
        if self.pipeline.source().is_exact() || self.options.backend == Backend::Poll {
            self.pipeline.mark_polled();
        } else {
            self.pipeline.mark_everything();
        }
        self.end_window()?;
        self.send_batch();
        Ok(())
    }

    /// Adds all of `paths`, or none.
    fn add_roots(&mut self, paths: &[Vec<u8>], recursion: Recursion, reporting: Reporting) -> Result<()> {
        paths.iter().try_for_each(|root| check_root(root, self.options))?;
        let max_depth = self.options.max_depth(recursion);
        self.pipeline.add_roots(self.output, paths.iter().map(|path| NewRoot { path, max_depth, reporting }))?;
        for root in paths {
            self.give_hints(root);
        }
        Ok(())
    }

    fn remove_roots(&mut self, paths: &[Vec<u8>]) -> Result<()> {
        self.catch_up_with_source();
        self.reconcile()?;
        self.pipeline.remove_roots(paths);
        self.after_pass();
        self.deliver_unless_debouncing();
        self.pipeline.filter().check()
    }

    fn give_hints(&self, root: &[u8]) {
        let filter = self.pipeline.filter();
        if path::looks_like_glob(root) && sys::stat(root, Links::Follow).is_err() {
            self.output.hint(format!("waiting for '{}' to exist{}", path::display(root), error::GLOB_REMEDY));
        } else if filter.can_skip() && sys::stat(root, Links::Follow).is_ok_and(|stat| stat.is_directory()) {
            // The pass has reported any problem with the root's rules.
            let scanner = Scanner { filter: Arc::clone(filter), stat: false };
            let mut scope = scanner.root(root, &mut drop);
            scanner.enter(&mut scope, &mut drop);
            self.output.hint_all(scanner.hints(&scope));
        }
    }
}

/// Gives a command its result. An error that ends a scan is returned too, since it must end the watcher.
fn answer(reply: Sender<()>, result: Result<()>) -> Result<()> {
    reply.reply(result.clone());
    result.or_else(|error| if scan::is_fatal(&error) { Err(error) } else { Ok(()) })
}

/// With `Backend::Auto`, a source that can't start is reported, and everything is polled.
fn start_source(
    roots: &[Vec<u8>],
    options: &WatchOptions,
    control: &Control,
    output: &Sender<Output>,
) -> Result<Source> {
    let is_in_a_hurry = options.debounce.min(options.max_wait) < LOW_LATENCY_BELOW;
    let subscription = Subscription {
        mask: Mask::CHANGES | options.await_write_finish.map_or(Mask::empty(), |_| Mask::CLOSE_WRITE),
        latency: if is_in_a_hurry { Latency::Lowest } else { Latency::Batched },
        consumer: Consumer::Checking,
    };
    match Source::start(options.backend, control.inbox(), subscription, roots.first().map_or(&[], Vec::as_slice)) {
        Err(error) if options.backend == Backend::Auto => {
            output.problem(error);
            Ok(Source::polling())
        }
        started => started,
    }
}

/// A path that the caller names must be readable from the start. Later failures go to `onError` instead.
fn check_root(root: &[u8], options: &WatchOptions) -> Result<()> {
    let readable = sys::stat(root, Links::Follow)
        .and_then(|stat| if stat.is_directory() { sys::list(root, Links::Follow, |_, _, _| false) } else { Ok(()) });
    match readable.at("watch", root) {
        Err(error) if error.is_missing() && options.allow_missing => Ok(()),
        other => other,
    }
}
