//! `watchRaw`: the OS's events as they come, with a path added to each.
//!
//! There is no debouncing and no index, and the only guarantee is that an overflow says when events were lost. This
//! file has the handle. `relay` is the thread, and `tree_watches` adds watches as directories appear.
//! `handovers` covers the moment in which a root that is a file has been replaced and is not yet watched again.

mod event;
mod handovers;
mod relay;
mod tree_watches;
mod watches;

use std::sync::Arc;

pub use event::{EventType, RawEvent};
use parking_lot::Mutex;
pub use relay::RootChange;
use relay::{Command, Relay};

use super::messages::closed;
use super::options::Backend;
use super::options::Recursion;
use super::source::{Consumer, Inbox, Latency, Mask, Source, Subscription};
use crate::error::Result;
use crate::job::{self, Receiver};

/// Controls a raw watcher. Cancelling or dropping the receiver that came with it closes the watcher.
pub struct RawWatcher {
    inbox: Arc<Inbox>,
    /// `None` once the watcher has ended.
    commands: Arc<Mutex<Option<Vec<Command>>>>,
}

impl RawWatcher {
    /// The first batch is empty, and says that the watcher is ready.
    ///
    /// Without `types` it reports all that this system has. An overflow is always reported.
    pub fn start(
        roots: Vec<Vec<u8>>,
        types: Option<&[String]>,
        recursion: Recursion,
    ) -> Result<(Self, Receiver<Vec<RawEvent>>)> {
        let wanted = event::mask_for(types)? - Mask::OVERFLOW;
        let for_following_changes = match recursion {
            Recursion::Recursive => Mask::NAME_CHANGED | Mask::SELF_CHANGED,
            Recursion::NonRecursive => Mask::NAME_ADDED | Mask::DELETE_SELF,
        };
        let mask = wanted | for_following_changes;
        let subscription = Subscription { mask, latency: Latency::Lowest, consumer: Consumer::Raw };
        let watcher = Self { inbox: Arc::default(), commands: Arc::new(Mutex::new(Some(Vec::new()))) };
        let (inbox, commands) = (Arc::clone(&watcher.inbox), Arc::clone(&watcher.commands));
        let events = job::stream(move |output| {
            let take_commands = || commands.lock().as_mut().map(std::mem::take).unwrap_or_default();
            let outcome =
                Source::start(Backend::Native, &inbox, subscription, roots.first().map_or(&[], Vec::as_slice))
                    .and_then(|source| {
                        Relay::new(output, &source, &inbox, wanted, recursion).run(&roots, take_commands)
                    });
            for unanswered in commands.lock().take().unwrap_or_default() {
                unanswered.reply.reply(Err(closed()));
            }
            outcome
        });
        let inbox = Arc::clone(&watcher.inbox);
        events.job().on_cancel(move || inbox.wake());
        Ok((watcher, events))
    }

    pub fn change_roots(&self, change: RootChange, paths: Vec<Vec<u8>>) -> Receiver<()> {
        let (reply, receiver) = job::channel();
        match &mut *self.commands.lock() {
            Some(commands) => commands.push(Command { change, paths, reply }),
            None => reply.reply(Err(closed())),
        }
        self.inbox.wake();
        receiver
    }
}
