//! A raw watcher's thread: it gives each hint its path, and sends the events on as fast as the consumer takes them.

use std::time::{Duration, Instant};

use super::event::{EventType, READING, RawEvent};
use super::handovers::Handovers;
use super::tree_watches::{Listing, TreeWatches};
use super::watches::{Subject, Watch};
use crate::error::Result;
use crate::job::Sender;
use crate::path;
use crate::watch::options::Recursion;
use crate::watch::source::{Hint, Inbox, Mask, Source};

/// Beyond this many events that the consumer has not taken, the rest become one overflow.
const MOST_UNSENT: usize = 1 << 16;
const LARGEST_BATCH: usize = 1024;
/// While the consumer is behind, this is how often to see whether it has room again.
const RETRY_INTERVAL: Duration = Duration::from_millis(10);
/// Listing a directory raises events too. If those are reported, rescanning this many would overflow again, for ever.
const TOO_MANY_TO_RESCAN: usize = 1000;
/// The first batch that is sent. It is the only empty one, and tells the consumer that the OS is listening.
const READY: Vec<RawEvent> = Vec::new();
/// What can happen to a file without a change to its name. Both its own watch and its directory's report these.
const FILE_EVENTS: Mask = READING.union(Mask::MODIFY).union(Mask::ATTRIB).union(Mask::CLOSE_WRITE);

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
    inbox: &'a Inbox,
    trees: TreeWatches<'a>,
    handovers: Handovers,
    wanted: Mask,
    unsent: Vec<RawEvent>,
}

impl<'a> Relay<'a> {
    pub fn new(
        output: &'a Sender<Vec<RawEvent>>,
        source: &'a Source,
        inbox: &'a Inbox,
        wanted: Mask,
        recursion: Recursion,
    ) -> Self {
        let trees = TreeWatches::new(output, source, recursion);
        Self { output, source, inbox, trees, handovers: Handovers::default(), wanted, unsent: Vec::new() }
    }

    /// Runs until the job is cancelled.
    pub fn run(&mut self, roots: &[Vec<u8>], take_commands: impl Fn() -> Vec<Command>) -> Result<()> {
        self.trees.add_roots(roots)?;
        // What has happened so far is not reported, least of all our own listings, but new directories need watches.
        self.source.flush();
        let mut hints = self.inbox.take_now().hints;
        hints.retain(|hint| !(hint.has(READING) && hint.has(Mask::IS_DIRECTORY)));
        self.read_all(&hints)?;
        self.unsent.clear();
        self.output.send_now(READY);
        loop {
            self.output.check()?;
            let retry_at = (!self.unsent.is_empty()).then(|| Instant::now() + RETRY_INTERVAL);
            self.read_all(&self.inbox.take(retry_at).hints)?;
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
            RootChange::Add => {
                // What is queued for other watchers of the same directories happened before these roots were added.
                self.source.flush();
                reply.reply(self.trees.add_roots(&paths));
            }
            RootChange::Remove => {
                self.trees.remove_roots(&paths);
                self.handovers.forget(&paths);
                reply.reply(Ok(()));
            }
        }
    }

    fn read_all(&mut self, hints: &[Hint]) -> Result<()> {
        for (index, hint) in hints.iter().enumerate() {
            self.output.check()?;
            self.handovers.count_hint();
            if hint.has(Mask::OVERFLOW) {
                self.read_overflow();
            } else {
                self.report(hint);
                self.trees.follow(hint);
            }
            self.begin_handovers(hints.len() - index - 1);
        }
        Ok(())
    }

    /// Begins a handover for each file that has just got a new watch. `unread` hints are left in the current batch.
    fn begin_handovers(&mut self, unread: usize) {
        let roots = self.trees.take_replaced_files();
        if roots.is_empty() {
            return;
        }
        self.source.flush();
        let queued = unread + self.inbox.hint_count();
        for root in roots {
            self.handovers.begin(root, queued);
        }
    }

    fn read_overflow(&mut self) {
        let watches = self.trees.watches();
        let may_list = !self.wanted.intersects(READING) || watches.count() < TOO_MANY_TO_RESCAN;
        let overflow = watches.all().find(|watch| watch.is_for_root()).map(|watch| self.overflow_event(watch));
        self.unsent.extend(overflow.filter(|_| !self.has_overflowed()));
        self.trees.rescan(if may_list { Listing::Allowed } else { Listing::Avoided });
    }

    fn report(&mut self, hint: &Hint) {
        let watches = self.trees.watches().with_id(hint.watch);
        let Some(watch) = watches.iter().find(|watch| self.concerns(hint, watch)) else { return };
        match watch.subject {
            Subject::ReplacementOfFile(_) => self.handovers.expect_echo(&watch.root, hint.mask),
            Subject::File if self.handovers.take_echo(&watch.root, hint.mask) => return,
            _ => {}
        }
        self.unsent.extend(self.events_for(hint, watch));
    }

    fn concerns(&self, hint: &Hint, watch: &Watch) -> bool {
        match &watch.subject {
            Subject::StandInForFile(name) => **name == *hint.name,
            Subject::ReplacementOfFile(name) => {
                **name == *hint.name
                    && (hint.has(Mask::NAME_ADDED) || hint.has(FILE_EVENTS) && !self.is_file_watched(&watch.root))
            }
            Subject::Directory | Subject::File => true,
        }
    }

    /// Whether a root that is a file had a watch of its own when the current hint was raised.
    fn is_file_watched(&self, root: &[u8]) -> bool {
        !self.handovers.is_under_way(root)
            && self.trees.watches().for_file(root).any(|watch| watch.subject == Subject::File)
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
