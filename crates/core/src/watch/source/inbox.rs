//! The queue between the thread that reads the OS's events and the one watcher that they are for.
//!
//! It is bounded, like the kernel's own queue: hints that don't fit are dropped, and an overflow takes their place.
//! Other threads also use it to wake the watcher, for a command or for cancelling.

use std::time::Instant;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::hint::{Hint, Mask};
use crate::sync::wait_until;

/// How many hints may wait.
const CAPACITY: usize = 1 << 17;

/// All that has come since the inbox was last emptied.
#[derive(Default)]
pub struct HintBatch {
    pub hints: Vec<Hint>,
    /// Set after an overflow. No lost hint is older than this time, in nanoseconds since 1970.
    pub lost_since: Option<i64>,
    /// [`Inbox::wake`] was called.
    pub was_woken: bool,
}

impl HintBatch {
    pub fn is_empty(&self) -> bool {
        !self.was_woken && self.hints.is_empty()
    }
}

#[derive(Default)]
struct State {
    batch: HintBatch,
    waker: Option<Box<dyn FnOnce() + Send>>,
}

#[derive(Default)]
pub struct Inbox {
    state: Mutex<State>,
    arrived: Condvar,
}

impl Inbox {
    /// Adds hints. `since` is a time before all of them, which is kept in case they are lost.
    pub fn post(&self, hints: impl IntoIterator<Item = Hint>, since: i64) {
        let mut state = self.state.lock();
        let batch = &mut state.batch;
        for hint in hints {
            if batch.hints.len() > CAPACITY {
                break;
            }
            let hint = if batch.hints.len() == CAPACITY { Hint::overflow() } else { hint };
            if hint.has(Mask::OVERFLOW) {
                batch.lost_since.get_or_insert(since);
            }
            batch.hints.push(hint);
        }
        self.notify(state);
    }

    /// Ends the current or the next [`Self::take`].
    pub fn wake(&self) {
        let mut state = self.state.lock();
        state.batch.was_woken = true;
        self.notify(state);
    }

    fn notify(&self, mut state: MutexGuard<State>) {
        let waker = state.waker.take();
        drop(state);
        match waker {
            Some(waker) => waker(),
            None => _ = self.arrived.notify_one(),
        }
    }

    /// For an owner that does not sleep in [`Self::take`]: `waker` is called once, at the next hint or wake-up.
    ///
    /// If something has come already, it returns `false` and `waker` is never called.
    pub fn set_waker(&self, waker: impl FnOnce() + Send + 'static) -> bool {
        let mut state = self.state.lock();
        let is_empty = state.batch.is_empty();
        if is_empty {
            state.waker = Some(Box::new(waker));
        }
        is_empty
    }

    pub fn clear_waker(&self) {
        self.state.lock().waker = None;
    }

    /// Waits for a hint, a wake-up or `deadline`, and empties the inbox.
    pub fn take(&self, deadline: Option<Instant>) -> HintBatch {
        let mut state = wait_until(&self.arrived, self.state.lock(), deadline, |state| !state.batch.is_empty());
        std::mem::take(&mut state.batch)
    }

    /// How many hints are waiting to be taken.
    pub fn hint_count(&self) -> usize {
        self.state.lock().batch.hints.len()
    }

    /// Takes the hints that are there without waiting. A wake-up stays for the next [`Self::take`].
    pub fn take_now(&self) -> HintBatch {
        let batch = &mut self.state.lock().batch;
        HintBatch { hints: std::mem::take(&mut batch.hints), lost_since: batch.lost_since.take(), was_woken: false }
    }
}
