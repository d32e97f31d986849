//! The events that were sent to the consumer, and that its loop may not have been handed yet.
//!
//! Events are sent in batches but handed out one at a time. A checkpoint must describe the tree as the loop knows it,
//! so it needs the events that are still on their way. The consumer says how far it has come as a running count.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::index::diff::Event;

#[derive(Default)]
pub struct Outbox {
    batches: VecDeque<Arc<[Event]>>,
    /// How many events were sent before the first of `batches`.
    forgotten: u64,
}

impl Outbox {
    pub fn push(&mut self, batch: Arc<[Event]>) {
        self.batches.push_back(batch);
    }

    /// Forgets the batches that lie wholly within the first `handed_out` events.
    pub fn acknowledge(&mut self, handed_out: u64) {
        while let Some(batch) = self.batches.front().filter(|batch| self.forgotten + batch.len() as u64 <= handed_out) {
            self.forgotten += batch.len() as u64;
            self.batches.pop_front();
        }
    }

    /// The events after the first `handed_out`, oldest first.
    pub fn after(&self, handed_out: u64) -> Vec<&Event> {
        let kept = self.batches.iter().flat_map(|batch| batch.iter());
        kept.skip(handed_out.saturating_sub(self.forgotten) as usize).collect()
    }
}
