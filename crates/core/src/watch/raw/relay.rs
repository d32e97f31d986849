//! A raw watcher's thread: it gives each hint its path, and sends the events on as fast as the consumer takes them.

use std::time::{Duration, Instant};

use super::event::{EventType, READING, RawEvent};
use super::tree_watches::TreeWatches;
use super::watches::{Subject, Watch};
use crate::error::Result;
use crate::job::Sender;
use crate::path;
use crate::watch::messages::Recursion;
use crate::watch::source::{Hint, Inbox, Mask, Source};

/// Beyond this many events that the consumer has not taken, the rest become one overflow.
const MOST_UNSENT: usize = 1 << 16;
const LARGEST_BATCH: usize = 1024;
/// While the consumer is behind, this is how often to see whether it has room again.
const RETRY_INTERVAL: Duration = Duration::from_millis(10);
/// Listing a directory raises events too. If those are reported, rescanning this many would overflow again, for ever.
const TOO_MANY_TO_RESCAN: usize = 1000;

#[derive(Debug, Clone, Copy)]
pub enum RootChange {
    Add,
    Remove,
}

pub struct Command {
    pub change: RootChange,
    pub paths: Vec<Vec<u8>>,
    pub reply: Sender<()>,
}

pub struct Relay<'a> {
    output: &'a Sender<Vec<RawEvent>>,
    source: &'a Source,
    trees: TreeWatches<'a>,
    wanted: Mask,
    unsent: Vec<RawEvent>,
}

impl<'a> Relay<'a> {
    pub fn new(output: &'a Sender<Vec<RawEvent>>, source: &'a Source, wanted: Mask, recursion: Recursion) -> Self {
        Self { output, source, trees: TreeWatches::new(output, source, recursion), wanted, unsent: Vec::new() }
    }

    /// Runs until the job is cancelled.
    pub fn run(&mut self, roots: &[Vec<u8>], inbox: &Inbox, take_commands: impl Fn() -> Vec<Command>) -> Result<()> {
        self.trees.add_roots(roots)?;
        // What has happened so far is not reported, least of all our own listings, but new directories need watches.
        self.source.flush();
        for hint in inbox.take_now().hints.iter().filter(|hint| !(hint.has(READING) && hint.has(Mask::IS_DIRECTORY))) {
            self.read(hint);
        }
        self.unsent.clear();
        self.output.send_now(Vec::new());
        loop {
            self.output.check()?;
            let retry_at = (!self.unsent.is_empty()).then(|| Instant::now() + RETRY_INTERVAL);
            for hint in &inbox.take(retry_at).hints {
                self.output.check()?;
                self.read(hint);
            }
            for command in take_commands() {
                self.execute(command);
            }
            while !self.unsent.is_empty() && !self.output.is_full() {
                self.output.send_now(self.unsent.drain(..self.unsent.len().min(LARGEST_BATCH)).collect());
            }
        }
    }

    fn execute(&mut self, Command { change, paths, reply }: Command) {
        match change {
            RootChange::Add => reply.reply(self.trees.add_roots(&paths)),
            RootChange::Remove => {
                self.trees.remove_roots(&paths);
                reply.reply(Ok(()));
            }
        }
    }

    fn read(&mut self, hint: &Hint) {
        let watches = self.trees.watches();
        if hint.has(Mask::OVERFLOW) {
            let may_rescan = !self.wanted.intersects(READING) || watches.count() < TOO_MANY_TO_RESCAN;
            let overflow = watches.all().find(|watch| watch.is_for_root()).map(|watch| self.overflow_event(watch));
            self.unsent.extend(overflow.filter(|_| !self.has_overflowed()));
            if may_rescan {
                self.trees.rescan();
            }
            return;
        }
        let concerns = |watch: &&Watch| match &watch.subject {
            Subject::EntryOf(name) => **name == *hint.name,
            // All else that happens to the file comes from its own watch.
            Subject::ParentOf(name) => **name == *hint.name && hint.has(Mask::NAME_ADDED),
            Subject::Directory | Subject::File => true,
        };
        let events = watches.with_id(hint.watch).iter().find(concerns).map(|watch| self.events_for(hint, watch));
        self.unsent.extend(events.into_iter().flatten());
        self.trees.follow(hint);
    }

    /// The consumer is so far behind that events are dropped, and the overflow that says so is queued.
    fn has_overflowed(&self) -> bool {
        self.unsent.len() >= MOST_UNSENT && self.unsent.last().is_some_and(|last| last.kind.is_overflow())
    }

    fn events_for(&self, hint: &Hint, watch: &Watch) -> Vec<RawEvent> {
        if !hint.has(self.wanted) || self.has_overflowed() {
            return Vec::new();
        }
        if self.unsent.len() >= MOST_UNSENT {
            return vec![self.overflow_event(watch)];
        }
        let event = |kind| RawEvent {
            kind,
            path: if watch.subject == Subject::Directory {
                path::join(&watch.path, &hint.name)
            } else {
                watch.root.clone()
            },
            watched_path: if watch.is_for_root() { watch.root.clone() } else { watch.path.clone() },
            is_directory: hint.has(Mask::IS_DIRECTORY) || hint.name.is_empty() && watch.subject == Subject::Directory,
            cookie: hint.cookie,
            mask: self.native_mask(hint.mask),
        };
        EventType::all_in(hint.mask & self.wanted).map(event).collect()
    }

    fn overflow_event(&self, watch: &Watch) -> RawEvent {
        RawEvent {
            kind: EventType::OVERFLOW,
            path: watch.root.clone(),
            watched_path: watch.root.clone(),
            is_directory: false,
            cookie: 0,
            mask: self.native_mask(Mask::OVERFLOW),
        }
    }

    /// Only on Linux is the mask the OS's own.
    fn native_mask(&self, mask: Mask) -> u32 {
        if self.source.is_exact() { mask.bits() } else { 0 }
    }
}
