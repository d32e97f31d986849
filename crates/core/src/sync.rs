//! Locking that survives a panic elsewhere: the panic has already ended its job with an error.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn into_inner<T>(mutex: Mutex<T>) -> T {
    mutex.into_inner().unwrap_or_else(PoisonError::into_inner)
}

/// Sleeps until `done` holds or `deadline` has passed.
pub fn wait_until<'a, T>(
    signal: &Condvar,
    guard: MutexGuard<'a, T>,
    deadline: Option<Instant>,
    mut done: impl FnMut(&T) -> bool,
) -> MutexGuard<'a, T> {
    match deadline.map(|at| at.saturating_duration_since(Instant::now())) {
        None => signal.wait_while(guard, |value| !done(value)).unwrap_or_else(PoisonError::into_inner),
        Some(left) if left.is_zero() => guard,
        Some(left) => {
            signal.wait_timeout_while(guard, left, |value| !done(value)).unwrap_or_else(PoisonError::into_inner).0
        }
    }
}
