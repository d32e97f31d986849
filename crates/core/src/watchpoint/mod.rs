//! Watchpoints: named directories through which processes signal and lock each other.
//!
//! docs/watchpoints.md has the protocol, which other programs and other releases share. `point` is the directory, and
//! `wait` waits for it. `lock_file` is the protocol for one attempt at a lock, `lock` is a lock that is held, and
//! `acquire` repeats attempts, with `queue` to order the callers of one process and `futex` to wake those of others.

mod acquire;
mod futex;
mod lock;
mod lock_file;
mod point;
mod queue;
mod wait;

pub use acquire::{lock, try_lock};
pub use lock::Lock;
pub use point::Point;
pub use wait::{Change, Goal, Need, State, changes, wait};
