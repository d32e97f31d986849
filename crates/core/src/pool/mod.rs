//! The threads that jobs run on. They are started only when there is work for them, and end when there is none.
//!
//! [`run`] spreads the tasks of one job over threads that belong to that job alone. A [`SharedPool`] runs many small
//! jobs, each on one thread.
//!
//! rayon is not used. On a pool that jobs share, one whose consumer has paused would keep its threads from all others;
//! the test of a paused loop in `__test__/walk.test.ts` checks that it blocks nobody and leaves no thread behind. A rayon
//! pool for each job starts all its threads at once, where most jobs need none (see `one_task_needs_no_other_thread`).

mod shared;
mod tasks;
mod threads;

pub use shared::{SharedPool, WAITERS, call, stream};
pub use tasks::{run, run_batches};
pub use threads::{Threads, threads};
