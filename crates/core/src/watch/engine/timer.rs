//! A timer for work that repeats, such as polling. It takes the time as an argument.
//!
//! The interval is the pause between the end of one round and the start of the next. So rounds that take longer than
//! the interval never pile up.

use std::time::{Duration, Instant};

pub struct Timer {
    interval: Duration,
    deadline: Option<Instant>,
}

impl Timer {
    /// It is stopped at first.
    pub fn new(interval: Duration) -> Self {
        Self { interval, deadline: None }
    }

    /// Starts it. If it is running, its deadline stays, so that frequent calls can't keep it from firing.
    pub fn start(&mut self, now: Instant) {
        self.deadline.get_or_insert(now + self.interval);
    }

    pub fn stop(&mut self) {
        self.deadline = None;
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// Whether its deadline has come. If so it stops, and must be started again after the round.
    pub fn fire(&mut self, now: Instant) -> bool {
        self.deadline.take_if(|deadline| *deadline <= now).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn it_fires_once_at_its_deadline() {
        let (start, mut timer) = (Instant::now(), Timer::new(SECOND * 2));
        assert!(!timer.fire(start + SECOND * 9));
        timer.start(start);
        assert_eq!([1, 2, 3].map(|seconds| timer.fire(start + SECOND * seconds)), [false, true, false]);
    }

    #[test]
    fn starting_it_again_does_not_put_it_off() {
        let (start, mut timer) = (Instant::now(), Timer::new(SECOND * 2));
        timer.start(start);
        timer.start(start + SECOND);
        assert_eq!(timer.deadline(), Some(start + SECOND * 2));
        timer.stop();
        timer.start(start + SECOND);
        assert_eq!(timer.deadline(), Some(start + SECOND * 3));
    }
}
