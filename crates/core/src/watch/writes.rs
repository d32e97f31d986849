//! `awaitWriteFinish`: which files are still being written. They are known by inode, so a rename changes nothing.

use std::time::{Duration, Instant};

use hashbrown::HashMap;

use crate::index::meta::Meta;
use crate::stat::Kind;

/// `truncate(2)` and `utimes(2)` look like a write, and no close follows. Where the kernel won't say whether a writer
/// is left, a file that has been quiet this long is taken to have none.
const PATIENCE: Duration = Duration::from_secs(60);

/// The last that the OS said of a file's writer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Writer {
    Open,
    Closed,
}

/// Inode and birth.
pub type Identity = (u64, u32);

struct Write {
    writer: Option<Writer>,
    active: Instant,
    review_at: Instant,
}

pub struct Writes {
    quiet: Duration,
    files: HashMap<Identity, Write>,
    closed: Vec<Identity>,
    /// No review is due before this.
    next_review: Option<Instant>,
    pub touches: u64,
}

impl Writes {
    pub fn new(quiet: Duration) -> Self {
        Self { quiet, files: HashMap::new(), closed: Vec::new(), next_review: None, touches: 0 }
    }

    /// The file's content changed.
    pub fn touch(&mut self, meta: &Meta) {
        if meta.kind == Kind::File {
            let (active, review_at) = (Instant::now(), Instant::now() + self.quiet);
            let write = self.files.entry((meta.inode, meta.birth)).or_insert(Write { writer: None, active, review_at });
            (write.active, write.review_at) = (active, review_at);
            self.next_review.get_or_insert(review_at);
            self.touches += 1;
        }
    }

    pub fn saw(&mut self, meta: &Meta, writer: Writer) {
        if let Some(write) = self.files.get_mut(&(meta.inode, meta.birth)) {
            write.writer = Some(writer);
            self.closed.extend((writer == Writer::Closed).then_some((meta.inode, meta.birth)));
        }
    }

    /// Lets closed files go, unless another writer has them open. Not before, since looking at their other names
    /// touches them again.
    pub fn end_pass(&mut self, has_writer: impl Fn(Identity) -> Option<bool>) {
        for identity in self.closed.drain(..) {
            match self.files.get_mut(&identity) {
                Some(write) if has_writer(identity) == Some(true) => write.writer = Some(Writer::Open),
                _ => drop(self.files.remove(&identity)),
            }
        }
        self.next_review = self.next_review.filter(|_| !self.files.is_empty());
    }

    /// A close may have been lost, so only quiet can tell.
    pub fn forget_writers(&mut self) {
        self.files.values_mut().for_each(|write| write.writer = None);
    }

    pub fn holds(&self, meta: &Meta) -> bool {
        meta.kind == Kind::File && self.files.contains_key(&(meta.inode, meta.birth))
    }

    pub fn next_review(&self) -> Option<Instant> {
        self.next_review
    }

    /// The files that seem quiet at `now`. Each needs one more look before [`Self::review`].
    pub fn due(&self, now: Instant) -> Vec<Identity> {
        self.files.iter().filter(|(_, write)| write.review_at <= now).map(|(identity, _)| *identity).collect()
    }

    /// Lets go of the files that are quiet and not known to be open, and says whether there were any.
    pub fn review(&mut self, now: Instant, has_writer: impl Fn(Identity) -> Option<bool>) -> bool {
        // Reviews are spaced, so that many files with many deadlines cost few of them.
        let (count, spacing) = (self.files.len(), Duration::from_millis(10).max(self.quiet / 20));
        self.files.retain(|identity, write| {
            if write.review_at > now {
                return true;
            }
            write.review_at = now + self.quiet;
            write.writer == Some(Writer::Open) && has_writer(*identity).unwrap_or(write.active.elapsed() < PATIENCE)
        });
        self.next_review = self.files.values().map(|write| write.review_at.max(now + spacing)).min();
        self.files.len() < count
    }
}
