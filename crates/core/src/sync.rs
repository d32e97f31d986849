//! Waiting for another thread: on a condition variable, with a deadline that may be absent, or briefly without sleeping.
//!
//! The locks are parking_lot's, which a panic does not poison. That is what is wanted here: a panic has already ended
//! its own job with an error, and other jobs that share the lock must go on.

use std::time::{Duration, Instant};

use parking_lot::{Condvar, MutexGuard};

/// About what it costs to put a thread to sleep and wake it again, there and back.
const LONGEST_SPIN: Duration = Duration::from_micros(100);

/// Waits a moment for `done` without sleeping, for something that is likely to come sooner than a wake-up would. Other
/// threads get the core in the meantime if they want it.
pub fn spin_until(mut done: impl FnMut() -> bool) {
    let began = Instant::now();
    while !done() && began.elapsed() < LONGEST_SPIN {
        std::thread::yield_now();
    }
}

/// Sleeps until `done` holds or `deadline` has passed, and gives the guard back.
pub fn wait_until<'a, T>(
    signal: &Condvar,
    mut guard: MutexGuard<'a, T>,
    deadline: Option<Instant>,
    mut done: impl FnMut(&T) -> bool,
) -> MutexGuard<'a, T> {
    match deadline {
        None => signal.wait_while(&mut guard, |value| !done(value)),
        Some(at) if at <= Instant::now() => {}
        Some(at) => _ = signal.wait_while_until(&mut guard, |value| !done(value), at),
    }
    guard
}
