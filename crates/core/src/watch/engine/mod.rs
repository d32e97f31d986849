//! A watcher's main loop, which decides when each step of its [`Pipeline`] is taken.
//!
//! It sleeps on the inbox until a hint or a command comes, or until a timer is due. Hints go into the dirty set at
//! once. When the debouncer finds that they have gone quiet, a pass checks them against the disk. The changes are then sent as one batch of
//! events, as soon as the consumer asks for one; until it does, later changes merge with them.

mod debouncer;
pub mod idle;
mod setup;
mod timer;

use std::sync::Arc;
use std::time::{Duration, Instant};

use debouncer::{Debouncer, Due};
use idle::Residency;
use timer::Timer;

use super::control::Control;
use super::delivery::Selection;
use super::hints::{HintSummary, Touched};
use super::index::Reporting;
use super::messages::{AddRequest, Command, Output};
use super::options::{Backend, WatchOptions};
use super::pipeline::Pipeline;
use super::reconcile::NewRoot;
use super::source::HintBatch;
use crate::error::Result;
use crate::index::tree::NodeId;
use crate::job::Sender;
use crate::{path, pool};

/// With more dirty names than this a pass runs without waiting for the window to end, which bounds their memory.
const MOST_DIRTY: usize = 1 << 16;
/// A watcher that may not keep its thread gives it up after this long with nothing to do.
const IDLE_AFTER: Duration = Duration::from_millis(20);
/// New roots are checked on several threads, this many requests at a time.
const REQUESTS_PER_TASK: usize = 256;
/// The debouncer's key for changes that have no path of their own.
const NO_PATH: Vec<u8> = Vec::new();

pub struct Engine {
    options: WatchOptions,
    control: Arc<Control>,
    output: Arc<Sender<Output>>,
    pipeline: Pipeline,
    /// Its keys are paths.
    debouncer: Debouncer<Vec<u8>>,
    poll_timer: Timer,
    verify_timer: Option<Timer>,
    /// The consumer is waiting for a batch.
    is_batch_requested: bool,
    residency: Option<Residency>,
}

impl Engine {
    /// Scans the roots, and returns once no change can be missed.
    pub fn start(
        roots: &[Vec<u8>],
        options: WatchOptions,
        control: Arc<Control>,
        output: Arc<Sender<Output>>,
    ) -> Result<Self> {
        if let Some(checkpoint) = &options.since {
            checkpoint.check_roots(roots.iter().map(Vec::as_slice))?;
        }
        let mut pipeline = Pipeline::new(setup::start_source(roots, &options, control.inbox(), &output)?, &options);
        setup::check_roots(roots, &options)?;
        let reporting = if options.initial && options.since.is_none() { Reporting::On } else { Reporting::Off };
        let max_depth = options.max_depth(options.recursion);
        let added = pipeline.add_roots(&output, roots.iter().map(|path| NewRoot { path, max_depth, reporting }))?;
        // A caller who insists on native events is told at the start that there are not enough watches.
        if let Some(error) = pipeline.watch_limit_error().filter(|_| options.backend == Backend::Native) {
            return Err(error.clone());
        }
        if let Some(checkpoint) = &options.since {
            pipeline.resume(checkpoint);
            options.filter.check()?;
        }
        let mut engine = Self {
            debouncer: Debouncer::new(options.debounce, options.max_wait()),
            poll_timer: Timer::new(options.poll_interval),
            verify_timer: options.verify_interval.map(Timer::new),
            is_batch_requested: false,
            residency: None,
            options,
            control,
            output,
            pipeline,
        };
        engine.finish_adding(&added)?;
        engine.output.send_now(Output::Ready);
        Ok(engine)
    }

    /// Runs until the job is cancelled, which is an error, or until the watcher should give up its thread. It then
    /// returns when it must be run again even if nothing comes to its inbox.
    pub fn run_until_idle(&mut self) -> Result<Option<Instant>> {
        loop {
            self.output.check()?;
            while let Some(command) = self.control.next_command() {
                self.execute(command)?;
            }
            self.run_timers()?;
            if self.is_batch_requested {
                self.send_due_events()?;
            }
            self.residency = self.residency.take().or_else(Residency::try_acquire);
            let deadline = self.next_deadline();
            let idle_at = self.residency.is_none().then(|| Instant::now() + IDLE_AFTER);
            let idle_at = idle_at.filter(|&idle_at| deadline.is_none_or(|deadline| idle_at + IDLE_AFTER < deadline));
            let hints = self.pipeline.source().next_hints(self.control.inbox(), idle_at.or(deadline));
            if hints.is_empty() && idle_at.is_some() {
                return Ok(deadline);
            }
            let summary = self.read_hints(&hints);
            // The sooner a new directory is watched, the more of the closes in it are seen.
            let is_urgent = summary.has_new_directory && self.options.await_write_finish.is_some();
            if is_urgent || self.pipeline.dirty_count() > MOST_DIRTY {
                self.reconcile()?;
            }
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

    fn read_hints(&mut self, hints: &HintBatch) -> HintSummary {
        let (summary, now) = (self.pipeline.read_hints(hints), Instant::now());
        for Touched { child, was_temporary } in &summary.touched {
            let full = || path::join(&self.pipeline.path_of(child.directory), &child.name);
            // Even a name that is withdrawn opens a window, so that a pass takes it out of the dirty set.
            self.debouncer.record(full, now);
            if *was_temporary {
                self.debouncer.withdraw(&full());
            }
        }
        if summary.has_other_changes {
            self.debouncer.record(|| NO_PATH, now);
        }
        summary
    }

    /// Reads every hint that the OS has queued so far, without waiting for more.
    fn catch_up_with_source(&mut self) {
        self.pipeline.source().flush();
        self.read_hints(&self.control.inbox().take_now());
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
            if self.pipeline.review_held_files(&self.output, now)? > 0 {
                self.debouncer.release_now_or_with_window();
            }
            self.after_pass();
        }
        if self.debouncer.deadline().is_some_and(|at| at <= now) {
            // A hint that is still on its way may show that it is not quiet after all.
            self.catch_up_with_source();
            if self.debouncer.release(Instant::now()) != Due::Nothing {
                self.reconcile_for_batch()?;
            }
        }
        Ok(())
    }

    /// Looks at what `mark` makes dirty. Changes that are found this way are debounced like those from hints.
    fn poll(&mut self, mark: fn(&mut Pipeline)) -> Result<()> {
        self.catch_up_with_source();
        mark(&mut self.pipeline);
        let revision = self.pipeline.changes().revision();
        self.reconcile()?;
        let (changes, now) = (self.pipeline.changes(), Instant::now());
        if changes.revision() != revision {
            for full in changes.paths_since(revision) {
                self.debouncer.record(|| full.to_vec(), now);
            }
        }
        Ok(())
    }

    fn reconcile_for_batch(&mut self) -> Result<()> {
        self.reconcile()?;
        // A file that vanished during the pass may have been moved, and the hint that says where has come by now.
        if self.pipeline.changes().has_deletions() {
            self.catch_up_with_source();
            self.reconcile()?;
        }
        if self.pipeline.changes().is_empty() {
            self.debouncer.mark_delivered();
        }
        Ok(())
    }

    /// Makes every change so far due, without waiting for quiet.
    fn release_everything(&mut self) -> Result<()> {
        self.catch_up_with_source();
        self.reconcile_for_batch()?;
        self.debouncer.release_all();
        Ok(())
    }

    fn reconcile(&mut self) -> Result<()> {
        self.pipeline.reconcile(&self.output)?;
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

    fn send_due_events(&mut self) -> Result<()> {
        let is_busy = |full: &Vec<u8>| self.debouncer.is_holding(full);
        let selection = match self.debouncer.due() {
            Due::Nothing => return Ok(()),
            Due::BusyKeys => Selection::Only(self.debouncer.released_keys().collect()),
            Due::Everything => Selection::AllExcept(&is_busy),
        };
        if let Some(batch) = self.pipeline.take_events(&self.output, &self.options, &selection)? {
            self.output.send_now(Output::Events(batch));
            self.is_batch_requested = false;
        }
        self.debouncer.mark_delivered();
        Ok(())
    }

    fn prepare_checkpoint(&mut self) {
        self.pipeline.sleep_past_tick();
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
            Command::Add { requests, reply } => answer(reply, self.add_roots(&requests))?,
            Command::Remove { paths, reply } => answer(reply, self.remove_roots(&paths))?,
            Command::SetFilter { filter, reply } => {
                self.pipeline.set_filter(filter);
                answer(reply, self.release_everything())?;
            }
        }
        Ok(())
    }

    fn remove_roots(&mut self, paths: &[Vec<u8>]) -> Result<()> {
        self.catch_up_with_source();
        self.reconcile()?;
        self.pipeline.remove_roots(paths);
        self.after_pass();
        self.debouncer.release_now_or_with_window();
        self.pipeline.filter().check()
    }

    fn drain(&mut self) -> Result<()> {
        self.pipeline.mark_for_drain(&self.options);
        self.release_everything()?;
        self.send_due_events()
    }

    /// Each request has all of its paths added, or none.
    fn add_roots(&mut self, requests: &[AddRequest]) -> Result<Vec<Result<()>>> {
        let (options, mut results) = (&self.options, vec![Ok(()); requests.len()]);
        let tasks = requests.chunks(REQUESTS_PER_TASK).zip(results.chunks_mut(REQUESTS_PER_TASK)).collect();
        pool::run(pool::threads(None), tasks, |(), (requests, results): (&[AddRequest], &mut [Result<()>]), _| {
            for (request, result) in requests.iter().zip(results) {
                *result = setup::check_roots(&request.paths, options);
            }
            Ok(())
        })?;
        let accepted = requests.iter().zip(&results).filter(|(_, result)| result.is_ok());
        let reporting = if self.options.initial { Reporting::On } else { Reporting::Off };
        let roots = accepted.flat_map(|(request, _)| {
            let max_depth = self.options.max_depth(request.recursion.unwrap_or(self.options.recursion));
            request.paths.iter().map(move |path| NewRoot { path, max_depth, reporting })
        });
        // What is queued for other watchers of the same directories happened before these roots were added.
        self.pipeline.source().flush();
        let added = self.pipeline.add_roots(&self.output, roots)?;
        self.finish_adding(&added)?;
        Ok(results)
    }

    fn finish_adding(&mut self, roots: &[NodeId]) -> Result<()> {
        for &root in roots {
            setup::warn_of_mistakes(&self.pipeline.path_of(root), self.pipeline.filter(), &self.output);
        }
        self.pipeline.sleep_past_tick_unless_exact();
        self.pipeline.hash_known_files(&self.output, roots)?;
        self.after_pass();
        if self.options.list_new_roots {
            self.pipeline.list(roots, |part| self.output.send_now(Output::Listing(part)));
        }
        self.debouncer.release_now_or_with_window();
        Ok(())
    }
}

/// Gives a command its result. A failure is returned too, since it ends the watcher.
fn answer<T: Send + 'static>(reply: Sender<T>, result: Result<T>) -> Result<()> {
    let failure = result.as_ref().err().cloned();
    reply.reply(result);
    failure.map_or(Ok(()), Err)
}
