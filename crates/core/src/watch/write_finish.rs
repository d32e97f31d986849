//! `awaitWriteFinish`: the files whose events are held back because they are still being written.
//!
//! A file is held from the moment that a pass finds it changed. If inotify has shown its writer, it is released when
//! the writer closes it. Otherwise it is released once it has not changed for the quiet period. Files are known by
//! their inode, so renaming one does not release it. The time is always an argument, and nothing here touches the disk.

use std::time::{Duration, Instant};

use hashbrown::HashMap;

use crate::index::meta::{Identity, Meta};
use crate::stat::Kind;

/// `truncate(2)` and `utimes(2)` raise `IN_MODIFY`, and no close follows. If the kernel won't say whether such a file
/// has a writer, it is released after this long without a change.
const LONGEST_UNCONFIRMED_HOLD: Duration = Duration::from_secs(60);
/// Reviews are at least this far apart, so that many files with many deadlines cost few of them.
const LEAST_REVIEW_SPACING: Duration = Duration::from_millis(10);

/// Whether a file is open for writing, going by the latest hint or by asking the kernel.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Writer {
    Open,
    Closed,
    #[default]
    Unknown,
}

struct HeldFile {
    writer: Writer,
    last_change: Instant,
    review_at: Instant,
}

pub struct WriteFinish {
    quiet: Duration,
    files: HashMap<Identity, HeldFile>,
    /// The held files for which the current pass has a close.
    closed: Vec<Identity>,
    /// No file needs a review before this.
    next_review: Option<Instant>,
    writes_seen: u64,
}

impl WriteFinish {
    pub fn new(quiet: Duration) -> Self {
        Self { quiet, files: HashMap::new(), closed: Vec::new(), next_review: None, writes_seen: 0 }
    }

    /// Holds a file whose content has changed.
    pub fn hold(&mut self, meta: &Meta, now: Instant) {
        if meta.kind != Kind::File {
            return;
        }
        let review_at = now + self.quiet;
        let writer = self.files.get(&meta.identity()).map_or(Writer::Unknown, |file| file.writer);
        self.files.insert(meta.identity(), HeldFile { writer, last_change: now, review_at });
        self.next_review.get_or_insert(review_at);
        self.writes_seen += 1;
    }

    /// Records what the hints say of a held file's writer.
    pub fn note_writer(&mut self, meta: &Meta, writer: Writer) {
        let Some(file) = self.files.get_mut(&meta.identity()).filter(|_| writer != Writer::Unknown) else { return };
        file.writer = writer;
        if writer == Writer::Closed {
            self.closed.push(meta.identity());
        }
    }

    /// Releases the files that were closed, unless another writer has them open. This waits for the end of the pass,
    /// because a pass that finds a file's other hard links changed holds the file again.
    pub fn end_pass(&mut self, ask_kernel: impl Fn(Identity) -> Writer) {
        for identity in self.closed.drain(..) {
            match self.files.get_mut(&identity) {
                Some(file) if ask_kernel(identity) == Writer::Open => file.writer = Writer::Open,
                _ => _ = self.files.remove(&identity),
            }
        }
        self.next_review = self.next_review.filter(|_| !self.files.is_empty());
    }

    /// After an overflow a close may have been lost, so the hints no longer say anything of writers.
    pub fn forget_writers(&mut self) {
        for file in self.files.values_mut() {
            file.writer = Writer::Unknown;
        }
    }

    pub fn is_held(&self, meta: &Meta) -> bool {
        meta.kind == Kind::File && self.files.contains_key(&meta.identity())
    }

    /// A number that grows with each write to a held file.
    pub fn writes_seen(&self) -> u64 {
        self.writes_seen
    }

    pub fn next_review(&self) -> Option<Instant> {
        self.next_review
    }

    /// The files that seem to have been quiet for long enough. Check each against the disk before [`Self::review`].
    pub fn due(&self, now: Instant) -> Vec<Identity> {
        self.files.iter().filter(|(_, file)| file.review_at <= now).map(|(identity, _)| *identity).collect()
    }

    /// Releases the files that are quiet and not known to be open, and returns how many there were.
    pub fn review(&mut self, now: Instant, ask_kernel: impl Fn(Identity) -> Writer) -> usize {
        let count_before = self.files.len();
        self.files.retain(|identity, file| {
            if file.review_at > now {
                return true;
            }
            file.review_at = now + self.quiet;
            file.writer == Writer::Open
                && match ask_kernel(*identity) {
                    Writer::Open => true,
                    Writer::Closed => false,
                    Writer::Unknown => now.saturating_duration_since(file.last_change) < LONGEST_UNCONFIRMED_HOLD,
                }
        });
        let earliest = now + LEAST_REVIEW_SPACING.max(self.quiet / 20);
        self.next_review = self.files.values().map(|file| file.review_at.max(earliest)).min();
        count_before - self.files.len()
    }
}
