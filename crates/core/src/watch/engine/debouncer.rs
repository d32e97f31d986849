//! Deciding when a burst of activity is over. It knows nothing of files, and takes the time as an argument.
//!
//! The first activity opens a window. The window ends after a quiet period, or after the longest wait at the latest.

use std::time::{Duration, Instant};

#[derive(Clone, Copy)]
struct Window {
    opened: Instant,
    last_activity: Instant,
}

pub struct Debouncer {
    quiet: Duration,
    max_wait: Duration,
    window: Option<Window>,
}

impl Debouncer {
    pub fn new(quiet: Duration, max_wait: Duration) -> Self {
        Self { quiet, max_wait, window: None }
    }

    pub fn record(&mut self, now: Instant) {
        self.window = Some(Window { opened: self.window.map_or(now, |window| window.opened), last_activity: now });
    }

    pub fn is_window_open(&self) -> bool {
        self.window.is_some()
    }

    /// When the open window ends, unless there is more activity.
    pub fn deadline(&self) -> Option<Instant> {
        self.window.map(|window| (window.last_activity + self.quiet).min(window.opened + self.max_wait))
    }

    pub fn close_window(&mut self) {
        self.window = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const fn ms(count: u64) -> Duration {
        Duration::from_millis(count)
    }

    #[test]
    fn activity_extends_the_window_up_to_the_longest_wait() {
        let (start, mut debouncer) = (Instant::now(), Debouncer::new(ms(50), ms(100)));
        assert_eq!(debouncer.deadline(), None);
        debouncer.record(start);
        debouncer.record(start + ms(30));
        assert_eq!(debouncer.deadline(), Some(start + ms(80)));
        debouncer.record(start + ms(70));
        assert_eq!(debouncer.deadline(), Some(start + ms(100)));
        debouncer.close_window();
        assert_eq!(debouncer.deadline(), None);
    }
}
