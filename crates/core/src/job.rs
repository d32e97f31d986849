//! How every operation runs: on its own threads, sending messages that the host pulls, until it ends or is cancelled.
//!
//! The work holds a [`Sender`] and the host a [`Receiver`]. Between them stands the [`Job`], which has the queue of
//! messages and the flag for cancelling. Code that reports problems or progress needs only the job, so the job knows
//! nothing of the items' type: its queue has a marker for each item, and the items wait in a typed queue beside it.
//!
//! crossbeam-channel is not used. A channel can't replace a message that is waiting, or let some senders past its
//! bound; `only_the_newest_progress_waits` and `a_full_queue_holds_back_only_those_who_wait_for_room` need both.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::error::{Context, Error, Result};
use crate::sync::{spin_until, wait_until};

/// How many messages may wait for the host before [`Sender::send`] blocks.
const BACKLOG: usize = 16;
/// The least time between two reports of progress that reach the host.
const PROGRESS_SPACING: Duration = Duration::from_millis(100);

pub enum Message<T> {
    Item(T),
    /// A path met on the way failed, and the work goes on.
    Problem(Error),
    /// Advice for the user, such as on a filter that can't be what was meant. Nothing has failed.
    Hint(String),
    Progress(Progress),
    /// Always the last message.
    End(Result<()>),
}

/// How far the current stage of a job has come.
#[derive(Debug, Clone, Default)]
pub struct Progress {
    pub stage: &'static str,
    pub files_done: u64,
    pub files_total: u64,
    pub bytes_done: u64,
    pub bytes_total: u64,
    pub path: Vec<u8>,
    pub is_last: bool,
}

/// Stands in the job's queue for the next of the typed items.
struct NextItem;

type Items<T> = Arc<Mutex<VecDeque<T>>>;
type Hook = Box<dyn FnOnce() + Send>;

#[derive(Default)]
struct State {
    queue: VecDeque<Message<NextItem>>,
    ended: bool,
    /// The host's next wait for a message is to return at once.
    is_interrupted: bool,
    waker: Option<Hook>,
    on_cancel: Option<Hook>,
    last_progress: Option<Instant>,
}

/// The part of a running job that does not depend on what it produces.
#[derive(Default)]
pub struct Job {
    state: Mutex<State>,
    changed: Condvar,
    cancelled: AtomicBool,
}

impl Job {
    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }

    /// Fails once the job is cancelled. Work calls it between small steps.
    pub fn check(&self) -> Result<()> {
        if self.is_cancelled() { Err(Error::aborted()) } else { Ok(()) }
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
        let hook = self.state.lock().on_cancel.take();
        self.changed.notify_all();
        if let Some(hook) = hook {
            hook();
        }
    }

    /// For work that sleeps on something else: `hook` must wake it. It replaces an earlier hook.
    pub fn on_cancel(&self, hook: impl FnOnce() + Send + 'static) {
        self.state.lock().on_cancel = Some(Box::new(hook));
        if self.is_cancelled() {
            self.cancel();
        }
    }

    pub fn problem(&self, error: Error) {
        self.push(Message::Problem(error));
    }

    pub fn hint(&self, text: String) {
        self.push(Message::Hint(text));
    }

    pub fn hint_all(&self, hints: Vec<String>) {
        for text in hints {
            self.hint(text);
        }
    }

    /// Makes [`Receiver::take`] return without waiting any longer, because the host has something else to attend to.
    pub fn interrupt_host(&self) {
        self.state.lock().is_interrupted = true;
        self.changed.notify_all();
    }

    /// It takes the place of a report that is still waiting.
    pub(crate) fn progress(&self, progress: Progress) {
        self.state.lock().queue.retain(|message| !matches!(message, Message::Progress(_)));
        self.push(Message::Progress(progress));
    }

    /// The host is behind, and [`Sender::send`] would block.
    pub fn is_full(&self) -> bool {
        self.state.lock().queue.len() >= BACKLOG
    }

    /// Waits for the work to stop, and says whether it has.
    pub fn wait_for_end(&self, deadline: Instant) -> bool {
        wait_until(&self.changed, self.state.lock(), Some(deadline), |state| state.ended).ended
    }

    /// Gives a small job the moment that it needs to end, so that the host need not be woken for its messages.
    pub fn wait_briefly_for_end(&self) {
        spin_until(|| self.state.lock().ended);
    }

    fn push(&self, message: Message<NextItem>) {
        let mut state = self.state.lock();
        if state.ended {
            return;
        }
        state.ended = matches!(message, Message::End(_));
        state.queue.push_back(message);
        let spent_hook = if state.ended { state.on_cancel.take() } else { None };
        let waker = state.waker.take();
        drop((state, spent_hook));
        self.changed.notify_all();
        if let Some(waker) = waker {
            waker();
        }
    }
}

/// The working side of a job. Dropping it ends the job, so the host never waits for nothing.
pub struct Sender<T> {
    job: Arc<Job>,
    items: Items<T>,
}

impl<T: Send + 'static> Sender<T> {
    /// Blocks while the host is behind. The threads belong to this job alone, so nobody else waits for them.
    pub fn send(&self, item: T) -> Result<()> {
        self.wait_for_room().map(|()| self.send_now(item))
    }

    /// Blocks as [`Self::send`] does, for a stream in which every path may fail.
    pub fn send_problem(&self, error: Error) {
        if self.wait_for_room().is_ok() {
            self.problem(error);
        }
    }

    fn wait_for_room(&self) -> Result<()> {
        drop(wait_until(&self.changed, self.state.lock(), None, |state| {
            state.queue.len() < BACKLOG || self.is_cancelled()
        }));
        self.check()
    }

    /// For a job that bounds its output itself.
    pub fn send_now(&self, item: T) {
        self.items.lock().push_back(item);
        self.push(Message::Item(NextItem));
    }

    /// Sends the only item and ends.
    pub fn reply(self, result: Result<T>) {
        self.run(|sender| result.map(|item| sender.send_now(item)));
    }

    /// Sends the only item and ends, for work that still has slow tidying to do.
    pub fn finish_with(&self, item: T) {
        self.send_now(item);
        self.push(Message::End(Ok(())));
    }

    /// Does the work on this thread and ends the job with its result. A panic becomes an error.
    pub fn run(self, work: impl FnOnce(&Self) -> Result<()>) {
        self.push(Message::End(guarded(|| work(&self))));
    }

    /// Like [`Self::run`], on a new thread.
    pub fn spawn(self, work: impl FnOnce(&Self) -> Result<()> + Send + 'static) {
        let job = Arc::clone(&self.job);
        // Kept here too, so that a failure to start is reported before the drop reports an abort.
        let slot = Arc::new(Mutex::new(Some(self)));
        let theirs = Arc::clone(&slot);
        let started = spawn_thread(move || {
            let sender = theirs.lock().take();
            if let Some(sender) = sender {
                sender.run(work);
            }
        });
        if let Err(error) = started {
            job.push(Message::End(Err(error)));
        }
    }
}

impl<T> std::ops::Deref for Sender<T> {
    type Target = Arc<Job>;
    fn deref(&self) -> &Arc<Job> {
        &self.job
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        self.push(Message::End(Err(Error::aborted())));
    }
}

/// The host's side of a job. Dropping it cancels the job.
pub struct Receiver<T> {
    job: Arc<Job>,
    items: Items<T>,
}

impl<T: 'static> Receiver<T> {
    pub fn job(&self) -> &Arc<Job> {
        &self.job
    }

    /// The next message, or `None` once `deadline` has passed or the wait was interrupted.
    pub fn take(&self, deadline: Option<Instant>) -> Option<Message<T>> {
        let mut state = self.job.state.lock();
        loop {
            state =
                wait_until(&self.job.changed, state, deadline, |state| state.is_interrupted || !state.queue.is_empty());
            state.is_interrupted = false;
            if state.queue.len() >= BACKLOG {
                self.job.changed.notify_all();
            }
            return Some(match state.queue.pop_front()? {
                Message::Item(NextItem) => Message::Item(self.items.lock().pop_front()?),
                Message::Hint(text) => Message::Hint(text),
                Message::Problem(error) => Message::Problem(error),
                Message::End(result) => Message::End(result),
                Message::Progress(progress) => {
                    // Spaced here and not where it is sent, so that a busy host never gets two in a row.
                    if !progress.is_last && state.last_progress.is_some_and(|at| at.elapsed() < PROGRESS_SPACING) {
                        continue;
                    }
                    state.last_progress = Some(Instant::now());
                    Message::Progress(progress)
                }
            });
        }
    }

    /// Calls `waker` once, on any thread, as soon as there is a message or the job has ended.
    pub fn wake_with(&self, waker: impl FnOnce() + Send + 'static) {
        let mut state = self.job.state.lock();
        if state.queue.is_empty() && !state.ended {
            state.waker = Some(Box::new(waker));
        } else {
            drop(state);
            waker();
        }
    }

    /// Blocks until the end. The first problem counts as a failure.
    pub fn collect(self) -> Result<Vec<T>> {
        let mut items = Vec::new();
        loop {
            match self.take(None) {
                Some(Message::Item(item)) => items.push(item),
                Some(Message::Problem(error)) => return Err(error),
                Some(Message::End(result)) => return result.map(|()| items),
                Some(Message::Hint(_) | Message::Progress(_)) | None => {}
            }
        }
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        self.job.cancel();
    }
}

pub fn channel<T>() -> (Sender<T>, Receiver<T>) {
    let (job, items) = (Arc::<Job>::default(), Items::default());
    (Sender { job: Arc::clone(&job), items: Arc::clone(&items) }, Receiver { job, items })
}

/// Starts a job that streams items or may wait for long, on a thread of its own.
pub fn stream<T: Send + 'static>(work: impl FnOnce(&Sender<T>) -> Result<()> + Send + 'static) -> Receiver<T> {
    let (sender, receiver) = channel();
    sender.spawn(work);
    receiver
}

pub(crate) fn spawn_thread(work: impl FnOnce() + Send + 'static) -> Result<std::thread::JoinHandle<()>> {
    std::thread::Builder::new().name("watchpoint".into()).spawn(work).at("start a thread for", b"watchpoint")
}

/// Turns a panic into an error.
pub(crate) fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Error::internal(text.unwrap_or("a panic")))
    })
}

/// A moment `timeout` from now; none if there is no time-out or it is beyond the clock.
pub fn deadline(timeout: Option<Duration>) -> Option<Instant> {
    Instant::now().checked_add(timeout?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_ends_the_job_with_an_error() {
        let error = stream::<()>(|_| panic!("boom")).collect().unwrap_err();
        assert_eq!(error.code, crate::error::INTERNAL);
        assert!(error.message.contains("boom"));
    }

    #[test]
    fn only_the_newest_progress_waits() {
        let (sender, receiver) = channel();
        sender.progress(Progress { files_done: 1, ..Progress::default() });
        sender.send_now("item");
        sender.progress(Progress { files_done: 2, ..Progress::default() });
        assert!(matches!(receiver.take(None), Some(Message::Item("item"))));
        assert!(matches!(receiver.take(None), Some(Message::Progress(Progress { files_done: 2, .. }))));
        assert!(receiver.take(Some(Instant::now())).is_none());
    }

    #[test]
    fn a_full_queue_holds_back_only_those_who_wait_for_room() {
        let (sender, receiver) = channel();
        (0..BACKLOG).try_for_each(|number| sender.send(number)).unwrap();
        assert!(sender.is_full());
        sender.finish_with(BACKLOG);
        assert_eq!(receiver.collect().unwrap(), Vec::from_iter(0..=BACKLOG));
    }

    #[test]
    fn dropping_the_receiver_frees_a_blocked_sender() {
        let receiver = stream(|sender| (0..).try_for_each(|number: u64| sender.send(number)));
        let job = Arc::clone(receiver.job());
        assert!(matches!(receiver.take(None), Some(Message::Item(0))));
        drop(receiver);
        assert!(job.wait_for_end(Instant::now() + Duration::from_secs(30)));
    }
}
