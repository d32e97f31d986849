//! Waiting on a condition variable with a deadline that may be absent.
//!
//! The locks are parking_lot's, which a panic does not poison. That is what is wanted here: a panic has already ended
//! its own job with an error, and other jobs that share the lock must go on.

use std::time::Instant;

use parking_lot::{Condvar, MutexGuard};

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
