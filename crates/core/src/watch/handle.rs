//! The public handle of a watcher. Its methods queue a command for the engine, and return where the answer will come.

use std::sync::Arc;

use super::control::Control;
use super::lifecycle;
use super::messages::{AddRequest, Command, Output, Stats};
use super::options::{Backend, WatchOptions};
use super::source::NATIVE_NAME;
use crate::error::Result;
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
        let (output, receiver) = job::channel();
        lifecycle::spawn(roots, options, &control, output);
        (Self { control }, receiver)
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

    /// Adds roots in one pass. The answer has a result for each request, since each fails or succeeds by itself.
    pub fn add(&self, requests: Vec<AddRequest>) -> Receiver<Vec<Result<()>>> {
        self.request(|reply| Command::Add { requests, reply })
    }

    /// Removes roots, without events. A path that is not a root is passed over.
    pub fn remove(&self, paths: Vec<Vec<u8>>) -> Receiver<()> {
        self.request(|reply| Command::Remove { paths, reply })
    }

    /// Replaces the filter. What it newly hides is reported as deleted, and what it newly shows as created.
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
