//! Gathering what several threads find into batches for the host, in the order in which it is handed in.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::error::Result;
use crate::job::Sender;

/// A batch is sent when it has this many entries.
pub const BATCH_SIZE: usize = 1024;
/// On a slow disk, a smaller batch is sent when the one before is this old.
const MAX_DELAY: Duration = Duration::from_millis(20);

pub trait Batch: Default + Send + 'static {
    /// How many entries it has.
    fn count(&self) -> usize;
    /// Moves all entries of `other` to its end.
    fn append(&mut self, other: &mut Self);
}

pub struct Batcher<'a, B> {
    output: &'a Sender<B>,
    unsent: Mutex<Unsent<B>>,
}

struct Unsent<B> {
    batch: B,
    since: Instant,
}

impl<'a, B: Batch> Batcher<'a, B> {
    pub fn new(output: &'a Sender<B>) -> Self {
        Self { output, unsent: Mutex::new(Unsent { batch: B::default(), since: Instant::now() }) }
    }

    /// Takes all entries out of `part`. It blocks while the host is behind.
    pub fn hand_in(&self, part: &mut B) -> Result<()> {
        let mut unsent = self.unsent.lock();
        unsent.batch.append(part);
        if unsent.batch.count() >= BATCH_SIZE || unsent.since.elapsed() >= MAX_DELAY {
            self.send(&mut unsent)?;
        }
        Ok(())
    }

    pub fn hand_in_if_full(&self, part: &mut B) -> Result<()> {
        if part.count() >= BATCH_SIZE { self.hand_in(part) } else { Ok(()) }
    }

    pub fn finish(self) -> Result<()> {
        self.send(&mut self.unsent.lock())
    }

    fn send(&self, unsent: &mut Unsent<B>) -> Result<()> {
        if unsent.batch.count() > 0 {
            self.output.send(std::mem::take(&mut unsent.batch))?;
            unsent.since = Instant::now();
        }
        Ok(())
    }
}
