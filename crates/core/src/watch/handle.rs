//! The public handle of a watcher. Its methods queue a command for the engine, and return where the answer will come.

use std::sync::Arc;

use super::control::{Control, FinalState};
use super::engine::Engine;
use super::messages::{Command, Output, Recursion, Stats, closed};
use super::options::{Backend, WatchOptions};
use super::source::NATIVE_NAME;
use crate::filter::Filter;
use crate::index::snapshot::Snapshot;
use crate::job::{self, Receiver, Sender};

/// Controls a watcher. Cancelling or dropping the receiver that came with it closes the watcher.
///
/// Several methods take `handed_out`, which is how many events the consumer has dealt with since the start.
pub struct Watcher {
    control: Arc<Control>,
}

impl Watcher {
    /// The receiver gets [`Output::Ready`], and then a batch of events for each [`Self::request_batch`].
    pub fn start(roots: Vec<Vec<u8>>, options: WatchOptions) -> (Self, Receiver<Output>) {
        let backend = if options.backend == Backend::Poll { "poll" } else { NATIVE_NAME };
        let control = Arc::new(Control::new(Stats { backend, ..Stats::default() }));
        let (watcher, inbox) = (Self { control: Arc::clone(&control) }, Arc::clone(control.inbox()));
        let receiver = job::stream(move |output| {
            output.on_cancel(move || inbox.wake());
            let (state, outcome) = match job::guarded(|| Engine::start(&roots, &options, &control, output)) {
                Ok(mut engine) => {
                    let outcome = job::guarded(|| engine.run());
                    (FinalState::Stopped(Box::new(engine.stop())), outcome)
                }
                Err(error) => {
                    let nothing = || Snapshot::new(roots.iter().map(|root| root[..].into()).collect(), Vec::new());
                    let start = options.since.clone().or_else(|| options.initial.then(|| Arc::new(nothing())));
                    let why_not = if output.is_cancelled() { closed() } else { error.clone() };
                    (FinalState::NeverReady(start.ok_or(why_not)), Err(error))
                }
            };
            control.end(state);
            if output.is_cancelled() { Ok(()) } else { outcome }
        });
        (watcher, receiver)
    }

    fn request<T>(&self, command: impl FnOnce(Sender<T>) -> Command) -> Receiver<T> {
        let (reply, receiver) = job::channel();
        self.control.send(command(reply));
        receiver
    }

    /// Asks for one batch, to be sent when there is one. Until it is asked for, changes merge.
    pub fn request_batch(&self, handed_out: u64) {
        self.control.send(Command::RequestBatch { handed_out });
    }

    /// Answers once every change made before this call has been sent.
    pub fn drain(&self, handed_out: u64) -> Receiver<()> {
        self.request(|reply| Command::Drain { handed_out, reply })
    }

    /// The tree as the first `handed_out` events describe it. It works after closing too.
    pub fn snapshot(&self, handed_out: u64) -> Receiver<Arc<Snapshot>> {
        self.request(|reply| Command::Snapshot { handed_out, reply })
    }

    /// Adds all of `paths` as roots, or none. Without `recursion`, the watcher's own applies.
    pub fn add(&self, paths: Vec<Vec<u8>>, recursion: Option<Recursion>) -> Receiver<()> {
        self.request(|reply| Command::Add { paths, recursion, reply })
    }

    /// Removes roots, without events. A path that is not a root is passed over.
    pub fn remove(&self, paths: Vec<Vec<u8>>) -> Receiver<()> {
        self.request(|reply| Command::Remove { paths, reply })
    }

    /// Replaces the filter's `ignore`. What it newly hides is reported as deleted, and what it newly shows as created.
    pub fn set_filter(&self, filter: Arc<Filter>) -> Receiver<()> {
        self.request(|reply| Command::SetFilter { filter, reply })
    }

    pub fn stats(&self) -> Stats {
        self.control.stats()
    }

    #[cfg(test)]
    pub(super) fn control(&self) -> &Control {
        &self.control
    }
}
