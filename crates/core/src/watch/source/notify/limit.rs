//! What the source does when the OS's watches or descriptors run out.
//!
//! A stream that could not watch all of its tree is of no use, so the streams are given up and the watcher polls.
//! Each poll asks for watches again. Starting a stream may walk its whole tree only to fail again, so that is tried
//! only after a pause, which doubles with each failure.

use std::time::{Duration, Instant};

const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Limit {
    /// The limit was reached, and the streams have not been given up yet.
    has_incomplete_streams: bool,
    /// When the latest pause ends or has ended.
    retry_at: Option<Instant>,
    pause: Duration,
}

impl Limit {
    /// Returns `false` if that was known.
    pub fn mark_reached(&mut self) -> bool {
        !std::mem::replace(&mut self.has_incomplete_streams, true)
    }

    /// Begins a pause if the limit was reached since this was last called. The caller must then drop all streams.
    pub fn begin_pause_if_reached(&mut self) -> bool {
        if !std::mem::take(&mut self.has_incomplete_streams) {
            return false;
        }
        if !self.is_pausing() {
            let has_retry_failed = self.retry_at.is_some_and(|at| at.elapsed() < LONGEST_PAUSE);
            self.pause = if has_retry_failed { LONGEST_PAUSE.min(self.pause * 2) } else { FIRST_PAUSE };
            self.retry_at = Some(Instant::now() + self.pause);
        }
        true
    }

    pub fn is_pausing(&self) -> bool {
        self.retry_at.is_some_and(|at| Instant::now() < at)
    }
}
