//! The watcher. docs/architecture.md shows how its parts fit.
//!
//! source -> inbox -> dirty set -> (debounce) -> tracker's pass -> ledger -> events

mod anchors;
mod coverage;
mod dirty;
mod engine;
mod ledger;
mod listing;
mod options;
pub(crate) mod path_watcher;
pub mod raw;
#[cfg(test)]
mod replay;
mod resume;
mod roots;
mod source;
mod tracker;
mod writes;

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;

use engine::Engine;
use ledger::Ledger;
pub use options::{Backend, QUIET, WatchOptions};
use source::Inbox;

use crate::error::{Error, Result};
use crate::index::diff::Event;
use crate::index::snapshot::Snapshot;
use crate::job::{self, Receiver, Sender};

pub enum Output {
    /// From here on, nothing is missed.
    Ready,
    Events(Arc<[Event]>),
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Stats {
    pub backend: &'static str,
    pub entries: usize,
    pub watches: usize,
    pub polled_directories: usize,
    pub rescans: usize,
    /// Grows while files that `await_write_finish` holds are being written.
    pub writes_seen: u64,
}

/// `handed` is how many events the host has handed out so far.
enum Command {
    Ask { handed: u64 },
    Drain { handed: u64, reply: Sender<()> },
    Snapshot { handed: u64, reply: Sender<Arc<Snapshot>> },
    Add { paths: Vec<Vec<u8>>, recursive: Option<bool>, reply: Sender<()> },
    Remove { paths: Vec<Vec<u8>>, reply: Sender<()> },
    SetIgnore { globs: Vec<String>, reply: Sender<()> },
}

/// What is left of a watcher that has ended, for a last checkpoint.
enum Remains {
    Ledger(Box<Ledger>),
    /// It never became ready; the checkpoint is where it would have started from.
    Unstarted(Result<Arc<Snapshot>>),
}

#[derive(Default)]
struct Shared {
    inbox: Arc<Inbox>,
    orders: Mutex<(VecDeque<Command>, Option<Arc<Remains>>)>,
    stats: Mutex<Stats>,
}

fn closed() -> Error {
    Error { code: "ERR_WATCHER_CLOSED", path: Vec::new(), message: "the watcher is closed".into() }
}

impl Shared {
    fn next_command(&self) -> Option<Command> {
        self.orders.lock().0.pop_front()
    }

    fn order(&self, command: Command) {
        let mut orders = self.orders.lock();
        let Some(remains) = orders.1.clone() else {
            orders.0.push_back(command);
            drop(orders);
            return self.inbox.wake();
        };
        match command {
            Command::Ask { .. } => {}
            Command::Drain { reply, .. } | Command::Remove { reply, .. } => reply.reply(Ok(())),
            Command::Add { reply, .. } | Command::SetIgnore { reply, .. } => reply.reply(Err(closed())),
            Command::Snapshot { handed, reply } => reply.spawn(move |reply| {
                reply.send(match &*remains {
                    Remains::Ledger(ledger) => Arc::new(ledger.snapshot(handed)),
                    Remains::Unstarted(start) => start.clone()?,
                })
            }),
        }
    }

    fn end(&self, remains: Remains) {
        let mut orders = self.orders.lock();
        orders.1 = Some(Arc::new(remains));
        let unanswered = std::mem::take(&mut orders.0);
        drop(orders);
        unanswered.into_iter().for_each(|command| self.order(command));
        let mut stats = self.stats.lock();
        (stats.watches, stats.polled_directories) = (0, 0);
    }
}

/// Controls a watcher. Cancelling or dropping the receiver that came with it closes the watcher.
pub struct Watcher(Arc<Shared>);

impl Watcher {
    pub fn start(roots: Vec<Vec<u8>>, options: WatchOptions) -> (Self, Receiver<Output>) {
        let shared = Arc::<Shared>::default();
        shared.stats.lock().backend = if options.backend == Backend::Poll { "poll" } else { source::NATIVE };
        let (watcher, inbox) = (Self(Arc::clone(&shared)), Arc::clone(&shared.inbox));
        let receiver = job::stream(move |output| {
            output.on_cancel(move || inbox.wake());
            let (remains, outcome) = match job::guarded(|| Engine::start(&roots, &options, &shared, output)) {
                Ok(mut engine) => {
                    let outcome = job::guarded(|| engine.run());
                    (Remains::Ledger(Box::new(engine.into_ledger())), outcome)
                }
                Err(error) => {
                    let nothing = || Snapshot::new(roots.iter().map(|root| root[..].into()).collect(), Vec::new());
                    let start = options.since.clone().or_else(|| options.initial.then(|| Arc::new(nothing())));
                    let why_not = if output.is_cancelled() { closed() } else { error.clone() };
                    (Remains::Unstarted(start.ok_or(why_not)), Err(error))
                }
            };
            shared.end(remains);
            if output.is_cancelled() { Ok(()) } else { outcome }
        });
        (watcher, receiver)
    }

    fn request<T>(&self, command: impl FnOnce(Sender<T>) -> Command) -> Receiver<T> {
        let (reply, receiver) = job::channel();
        self.0.order(command(reply));
        receiver
    }

    /// Asks for one batch, when there is one. Until then changes merge.
    pub fn ask(&self, handed: u64) {
        self.0.order(Command::Ask { handed });
    }

    /// Ends once every change made before this call has been sent.
    pub fn drain(&self, handed: u64) -> Receiver<()> {
        self.request(|reply| Command::Drain { handed, reply })
    }

    /// The tree as the first `handed` events describe it. It works after closing too.
    pub fn snapshot(&self, handed: u64) -> Receiver<Arc<Snapshot>> {
        self.request(|reply| Command::Snapshot { handed, reply })
    }

    pub fn add(&self, paths: Vec<Vec<u8>>, recursive: Option<bool>) -> Receiver<()> {
        self.request(|reply| Command::Add { paths, recursive, reply })
    }

    pub fn remove(&self, paths: Vec<Vec<u8>>) -> Receiver<()> {
        self.request(|reply| Command::Remove { paths, reply })
    }

    pub fn set_ignore(&self, globs: Vec<String>) -> Receiver<()> {
        self.request(|reply| Command::SetIgnore { globs, reply })
    }

    pub fn stats(&self) -> Stats {
        *self.0.stats.lock()
    }
}
