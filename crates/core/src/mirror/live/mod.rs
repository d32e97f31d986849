//! A mirror that follows its source. One thread takes batches from a [`Watcher`], and makes a pass for each.
//!
//! It asks for the next batch only after a pass, so changes merge in the watcher while the destination is slow. The
//! thread sleeps until the watcher has something, a caller drains, or postponed work is due.

mod events;
mod paths;
mod renamer;
mod state;

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use state::{MirrorState, Occasion};

use super::request::{MirrorRequest, MirrorResult};
use super::roots::Roots;
use crate::alias::Aliases;
use crate::error::{Error, Result};
use crate::index::diff::{Event, EventKind};
use crate::job::{self, Message, Receiver, Sender};
use crate::scan;
use crate::sync::wait_until;
use crate::watch::{Output, WatchOptions, Watcher};

/// Postponed work is tried again after this long, and each time that some is left, after twice as long.
const FIRST_RETRY: Duration = Duration::from_millis(500);
const LONGEST_RETRY: Duration = Duration::from_secs(60);

#[derive(Default)]
struct Inbox {
    /// The watcher has a message, or the job was cancelled.
    is_woken: bool,
    drains: Vec<Sender<()>>,
    has_ended: bool,
}

#[derive(Default)]
struct Shared {
    inbox: Mutex<Inbox>,
    changed: Condvar,
}

impl Shared {
    fn wake(&self) {
        self.inbox.lock().is_woken = true;
        self.changed.notify_all();
    }
}

/// Controls a live mirror. Cancelling or dropping the receiver that came with it ends the mirror.
pub struct LiveMirror(Arc<Shared>);

impl LiveMirror {
    /// The receiver gets the result of the first full mirror, and then that of each pass which has anything to say.
    ///
    /// Of `watch`, the options that choose which events are reported are replaced, since a mirror needs them all.
    pub fn start(request: MirrorRequest, watch: WatchOptions) -> (Self, Receiver<MirrorResult>) {
        let shared = Arc::<Shared>::default();
        let handle = Self(Arc::clone(&shared));
        let results = job::stream(move |output| {
            let outcome = job::guarded(|| run(&request, watch, &shared, output));
            let mut inbox = shared.inbox.lock();
            inbox.has_ended = true;
            // Dropping a drain ends it with an error.
            inbox.drains.clear();
            if output.is_cancelled() { Ok(()) } else { outcome }
        });
        (handle, results)
    }

    /// Answers once every change made before this call has been mirrored, or has failed.
    pub fn drain(&self) -> Receiver<()> {
        let (reply, receiver) = job::channel();
        let mut inbox = self.0.inbox.lock();
        if !inbox.has_ended {
            inbox.drains.push(reply);
            self.0.changed.notify_all();
        }
        receiver
    }
}

fn run(
    request: &MirrorRequest,
    watch: WatchOptions,
    shared: &Arc<Shared>,
    output: &Sender<MirrorResult>,
) -> Result<()> {
    let allows_missing = watch.allow_missing;
    let is_awaited = |error: &Error| allows_missing && error.code == "ENOENT" && error.path == request.source;
    match Roots::find(&request.source, &request.destination, "mirror", "mirror to") {
        Err(error) if is_awaited(&error) => {}
        found => found?.check_apart(&Aliases::default())?,
    }
    let all_events = WatchOptions {
        filter: Arc::clone(&request.filter),
        kinds: EventKind::ALL.to_vec(),
        ignore_directories: false,
        attributes: true,
        initial: false,
        since: None,
        ..watch
    };
    let (watcher, messages) = Watcher::start(vec![request.source.clone()], all_events);
    let (watcher_job, sleeper) = (Arc::clone(messages.job()), Arc::clone(shared));
    output.on_cancel(move || {
        watcher_job.cancel();
        sleeper.wake();
    });
    let mut follower = Follower {
        output,
        shared,
        watcher,
        messages,
        handed_out: 0,
        state: MirrorState::new(output, request),
        last_refusal: None,
    };
    let outcome = follower.start(is_awaited).and_then(|()| follower.follow());
    // Closing promises that the kernel's watches are gone.
    follower.messages.job().cancel();
    follower.messages.job().wait_for_end(Instant::now() + Duration::from_secs(10));
    outcome
}

struct Follower<'a> {
    output: &'a Sender<MirrorResult>,
    shared: &'a Arc<Shared>,
    watcher: Watcher,
    messages: Receiver<Output>,
    /// How many of the watcher's events have been taken.
    handed_out: u64,
    state: MirrorState<'a>,
    /// Why the last pass failed as a whole, so that the same is not reported again.
    last_refusal: Option<Error>,
}

impl Follower<'_> {
    /// The watcher is ready before the first scan, so that no change falls between the two.
    fn start(&mut self, is_awaited: impl Fn(&Error) -> bool) -> Result<()> {
        while !matches!(self.next_output(None)?, Some(Output::Ready)) {}
        let first = match self.pass(&[], Occasion::Batch) {
            Err(error) if is_awaited(&error) => {
                self.last_refusal = Some(error);
                MirrorResult::default()
            }
            other => other?,
        };
        self.output.send_now(first);
        Ok(())
    }

    fn follow(&mut self) -> Result<()> {
        let (mut retry_after, mut retry_at) = (FIRST_RETRY, None);
        loop {
            if self.state.has_postponed_work() {
                retry_at.get_or_insert_with(|| Instant::now() + retry_after);
            } else {
                (retry_after, retry_at) = (FIRST_RETRY, None);
            }
            self.watcher.request_batch(self.handed_out);
            let drains = self.sleep(retry_at);
            self.output.check()?;
            let is_retry_due = retry_at.take_if(|at| *at <= Instant::now()).is_some();
            if is_retry_due {
                retry_after = (retry_after * 2).min(LONGEST_RETRY);
            }
            let occasion = match () {
                () if !drains.is_empty() => Occasion::Drain,
                () if is_retry_due => Occasion::Retry,
                () => Occasion::Batch,
            };
            if occasion != Occasion::Batch {
                self.watcher.drain(self.handed_out).collect()?;
            }
            self.mirror_batches(occasion)?;
            for drain in drains {
                drain.reply(Ok(()));
            }
        }
    }

    /// Returns the drains that are waiting.
    fn sleep(&self, until: Option<Instant>) -> Vec<Sender<()>> {
        let sleeper = Arc::clone(self.shared);
        self.messages.wake_with(move || sleeper.wake());
        let is_due = |inbox: &Inbox| inbox.is_woken || !inbox.drains.is_empty();
        let mut inbox = wait_until(&self.shared.changed, self.shared.inbox.lock(), until, is_due);
        inbox.is_woken = false;
        std::mem::take(&mut inbox.drains)
    }

    /// Makes a pass for each batch that has come, and one for the occasion in any case.
    fn mirror_batches(&mut self, occasion: Occasion) -> Result<()> {
        let mut batches = Vec::new();
        while let Some(Output::Events(events)) = self.next_output(Some(Instant::now()))? {
            batches.push(events);
        }
        if batches.is_empty() && occasion != Occasion::Batch {
            batches.push(Arc::new([]));
        }
        for (index, events) in batches.iter().enumerate() {
            self.handed_out += events.len() as u64;
            match self.pass(events, if index + 1 == batches.len() { occasion } else { Occasion::Batch }) {
                Ok(result) => {
                    self.last_refusal = None;
                    if result.has_news() {
                        self.output.send_now(result);
                    }
                }
                Err(error) if scan::is_fatal(&error) || matches!(error.code, "ENOSPC" | "EDQUOT") => return Err(error),
                Err(error) if self.last_refusal.as_ref() == Some(&error) => {}
                Err(error) => self.output.problem(self.last_refusal.insert(error).clone()),
            }
        }
        Ok(())
    }

    fn pass(&mut self, events: &[Event], occasion: Occasion) -> Result<MirrorResult> {
        let watched = || self.watcher.snapshot(self.handed_out).collect()?.pop().ok_or_else(Error::aborted);
        self.state.pass(events, occasion, &watched)
    }

    /// The watcher's next batch, or `None` at the deadline. Its problems are passed on, and its end is an error.
    fn next_output(&self, deadline: Option<Instant>) -> Result<Option<Output>> {
        loop {
            match self.messages.take(deadline) {
                None => return Ok(None),
                Some(Message::Item(output)) => return Ok(Some(output)),
                Some(Message::Problem(error)) => self.output.problem(error),
                Some(Message::End(result)) => return result.and(Err(Error::aborted())),
                // The mirror's own scan gives the same hints.
                Some(Message::Hint(_) | Message::Progress(_)) => {}
            }
        }
    }
}
