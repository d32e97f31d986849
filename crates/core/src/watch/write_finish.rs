//! `awaitWriteFinish`: the files whose events are held back because they are still being written.
//!
//! A file is held from the moment that a pass finds it changed. If inotify has shown its writer, it is released when
//! the writer closes it and does not come back. Otherwise it is released once it has not changed for the quiet period,
//! unless the kernel says that it is open for writing. Files are known by their inode, so renaming one does not
//! release it. The time is always an argument, and nothing here touches the disk.

use std::time::{Duration, Instant};

use hashbrown::HashMap;

use super::options::WriteFinishOptions;
use crate::index::meta::{Identity, Meta};
use crate::stat::Kind;
use crate::sys::Writer;

/// `truncate(2)` and `utimes(2)` raise `IN_MODIFY`, and no close follows. If the kernel won't say whether such a file
/// has a writer, it is released after this long without a change.
const LONGEST_UNCONFIRMED_HOLD: Duration = Duration::from_secs(60);
/// Reviews are at least this far apart, so that many files with many deadlines cost few of them.
const LEAST_REVIEW_SPACING: Duration = Duration::from_millis(10);

struct HeldFile {
    writer: Writer,
    last_change: Instant,
    review_at: Instant,
}

pub struct WriteFinish {
    quiet: Duration,
    after_close: Duration,
    files: HashMap<Identity, HeldFile>,
    /// The held files for which the current pass has a close.
    closed: Vec<Identity>,
    /// No file needs a review before this.
    next_review: Option<Instant>,
    writes_seen: u64,
}

impl WriteFinish {
    pub fn new(WriteFinishOptions { quiet, after_close }: WriteFinishOptions) -> Self {
        // A writer whose close can't be seen gets as long to come back as any other.
        let quiet = quiet.max(after_close);
        Self { quiet, after_close, files: HashMap::new(), closed: Vec::new(), next_review: None, writes_seen: 0 }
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

    /// Releases the files that were closed, or starts their wait for the writer to come back, unless another writer has
    /// them open. This is left to the end of the pass,
    /// because a pass that finds a file's other hard links changed holds the file again.
    pub fn end_pass(&mut self, now: Instant, ask_kernel: impl Fn(Identity) -> Writer) {
        for identity in self.closed.drain(..) {
            match self.files.get_mut(&identity) {
                Some(file) if ask_kernel(identity) == Writer::Open => file.writer = Writer::Open,
                Some(file) if !self.after_close.is_zero() => {
                    file.review_at = now + self.after_close;
                    self.next_review = Some(self.next_review.map_or(file.review_at, |at| at.min(file.review_at)));
                }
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
            match ask_kernel(*identity) {
                Writer::Open => true,
                Writer::Closed => false,
                Writer::Unknown => {
                    file.writer == Writer::Open
                        && now.saturating_duration_since(file.last_change) < LONGEST_UNCONFIRMED_HOLD
                }
            }
        });
        let shortest_wait = if self.after_close.is_zero() { self.quiet } else { self.after_close };
        let earliest = now + LEAST_REVIEW_SPACING.max(shortest_wait / 20);
        self.next_review = self.files.values().map(|file| file.review_at.max(earliest)).min();
        count_before - self.files.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const fn ms(count: u64) -> Duration {
        Duration::from_millis(count)
    }

    fn holding(after_close: Duration) -> (WriteFinish, Meta, Instant) {
        let (file, start) = (Meta { inode: 1, ..Meta::default() }, Instant::now());
        let mut write_finish = WriteFinish::new(WriteFinishOptions { quiet: ms(500), after_close });
        write_finish.hold(&file, start);
        (write_finish, file, start)
    }

    #[test]
    fn a_closed_file_waits_for_its_writer_to_come_back() {
        let (mut write_finish, file, start) = holding(ms(100));
        for closed_at in [start, start + ms(90)] {
            write_finish.note_writer(&file, Writer::Closed);
            write_finish.end_pass(closed_at, |_| Writer::Closed);
        }
        assert_eq!([189, 190].map(|time| write_finish.review(start + ms(time), |_| Writer::Closed)), [0, 1]);
    }

    #[test]
    fn a_quiet_file_is_held_while_the_kernel_knows_of_a_writer() {
        let (mut write_finish, _, start) = holding(Duration::ZERO);
        assert_eq!(write_finish.review(start + ms(500), |_| Writer::Open), 0);
        assert_eq!(write_finish.review(start + ms(1000), |_| Writer::Closed), 1);
    }

    #[test]
    fn a_write_without_a_close_is_not_held_for_ever() {
        let (mut write_finish, file, start) = holding(Duration::ZERO);
        write_finish.note_writer(&file, Writer::Open);
        assert_eq!([59_000, 60_000].map(|time| write_finish.review(start + ms(time), |_| Writer::Unknown)), [0, 1]);
    }
}
