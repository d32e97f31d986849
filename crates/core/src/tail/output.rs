//! What a tail sends to its host, and the bound on how much of it may be waiting.
//!
//! The tail reads ahead of a slow host, because lines that are in memory survive a truncation. Each batch counts
//! towards the backlog until the host has taken it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::file::ACTION;
use super::position::{Position, Role};
use super::splitter::Lines;
use crate::error::Error;
use crate::job::Sender;
use crate::path;
use crate::watch::path_watcher::Inbox;

/// How many bytes of lines may wait for the host.
const READ_AHEAD: usize = 16 << 20;
/// What a batch costs besides its lines, roughly.
const BATCH_OVERHEAD: usize = 256;

pub enum Event {
    /// Reading goes on from here. It is the first event, and comes again whenever the set of files changes.
    Moved {
        offset: u64,
        position: String,
    },
    Lines(Batch),
    /// The text after the last line end, once the file has stopped growing. The next event supersedes it.
    Unfinished(Vec<u8>),
}

/// Lines of one file.
pub struct Batch {
    /// UTF-8, in which each line ends in LF.
    pub text: Vec<u8>,
    /// The file offset after each line.
    pub ends: Vec<u64>,
    /// This, one of `ends` in decimal and [`POSITION_END`](super::POSITION_END) make the position after that line.
    pub position_start: String,
    /// The lines were added to a file that had been rotated away and finished, so `ends` are not the log's offsets.
    pub is_late: bool,
    _share: BacklogShare,
}

struct Backlog {
    bytes: AtomicUsize,
    /// Woken when there is room again.
    reader: Arc<Inbox>,
}

/// Counts towards the backlog until it is dropped.
struct BacklogShare {
    backlog: Arc<Backlog>,
    bytes: usize,
}

impl Drop for BacklogShare {
    fn drop(&mut self) {
        let before = self.backlog.bytes.fetch_sub(self.bytes, Ordering::Relaxed);
        if before >= READ_AHEAD && before - self.bytes < READ_AHEAD {
            self.backlog.reader.wake();
        }
    }
}

pub struct Output<'a> {
    sender: &'a Sender<Event>,
    backlog: Arc<Backlog>,
}

impl<'a> Output<'a> {
    pub fn new(sender: &'a Sender<Event>, reader: Arc<Inbox>) -> Self {
        Self { sender, backlog: Arc::new(Backlog { bytes: AtomicUsize::new(0), reader }) }
    }

    pub fn has_room(&self) -> bool {
        self.backlog.bytes.load(Ordering::Relaxed) < READ_AHEAD
    }

    /// The last cursor of `position` is that of the file which the lines came from.
    pub fn send_lines(&self, lines: Lines, position: &Position) {
        let Lines { mut text, ends, .. } = lines;
        text.shrink_to_fit();
        let position_start = position.text_before_last_offset();
        let bytes = text.len() + ends.capacity() * size_of::<u64>() + position_start.len() + BATCH_OVERHEAD;
        self.backlog.bytes.fetch_add(bytes, Ordering::Relaxed);
        let is_late = position.cursors.last().is_some_and(|cursor| cursor.role != Role::Current);
        let share = BacklogShare { backlog: Arc::clone(&self.backlog), bytes };
        self.sender.send_now(Event::Lines(Batch { text, ends, position_start, is_late, _share: share }));
    }

    pub fn send_moved(&self, position: &Position) {
        let current = position.cursors.iter().find(|cursor| cursor.role == Role::Current);
        let offset = current.map_or(0, |cursor| cursor.offset);
        self.sender.send_now(Event::Moved { offset, position: position.text() });
    }

    pub fn send_unfinished(&self, text: Vec<u8>) {
        self.sender.send_now(Event::Unfinished(text));
    }

    /// Says whether the host has taken nearly everything.
    pub fn is_keeping_up(&self) -> bool {
        !self.sender.is_full()
    }

    pub fn report(&self, error: Error) {
        self.sender.problem(error);
    }

    pub fn report_unreadable_rotation(&self, log: &[u8], rotated: &[u8]) {
        let name = path::display(rotated);
        let cause =
            format!("lines may be missing: '{name}' was rotated away meanwhile, and is compressed or can't be read");
        self.report_missing_lines(log, &cause);
    }

    pub fn report_missing_lines(&self, log: &[u8], cause: &str) {
        self.report(Error::new("ERR_LINES_MISSING", &format!("{ACTION} all of"), log, cause));
    }
}
