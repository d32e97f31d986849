//! How many threads a job gets, and when.
//!
//! Work that the processor bounds is fastest with one thread a core. A scan of a tree that is not in the cache is bound
//! by the disk instead, which answers many requests at once about as quickly as one. So a scan watches whether its
//! threads wait, and takes more of them if they do.

use std::sync::LazyLock;
use std::time::Duration;

use crate::sys::Waits;

/// The most threads that a scan grows to while it waits for a disk or a server.
const MOST_WHILE_WAITING: usize = 32;
/// A scan has no second thread for this long. Starting one costs more than reading a few directories does.
const SMALL_SCAN: Duration = Duration::from_micros(250);
/// A thread looks at its waits after this many tasks, since that costs a system call.
const TASKS_PER_LOOK: u64 = 16;

/// The threads for a call: what was asked for, or one a core.
pub fn threads(concurrency: Option<usize>) -> usize {
    static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    concurrency.unwrap_or(*CORES).clamp(1, 256)
}

#[derive(Debug, Clone, Copy)]
pub struct Threads {
    usual: usize,
    while_waiting: usize,
    alone_for: Duration,
}

impl Threads {
    /// Up to `count` threads, each started as soon as there is a task for it.
    pub fn up_to(count: usize) -> Self {
        Self { usual: count.max(1), while_waiting: count.max(1), alone_for: Duration::ZERO }
    }

    /// For many short tasks that never wait for each other. A `concurrency` that the user gave is never exceeded.
    pub fn for_scan(concurrency: Option<usize>) -> Self {
        let usual = threads(concurrency);
        let while_waiting = if concurrency.is_some() { usual } else { usual.max(MOST_WHILE_WAITING) };
        Self { usual, while_waiting, alone_for: SMALL_SCAN }
    }

    /// The limit for as long as nothing waits.
    pub fn usual(&self) -> usize {
        self.usual
    }

    /// How long the calling thread works by itself.
    pub(super) fn alone_for(&self) -> Duration {
        self.alone_for
    }

    /// The limit that follows `limit` when a thread has been waiting.
    pub(super) fn raised(&self, limit: usize) -> usize {
        self.while_waiting.min(limit * 2)
    }
}

/// Tells one thread whether its latest tasks have waited for a disk or a server.
#[derive(Default)]
pub(super) struct WaitDetector {
    tasks: u64,
    earlier: Option<Waits>,
}

impl WaitDetector {
    /// Call it after each task.
    pub fn has_waited(&mut self) -> bool {
        self.tasks += 1;
        if self.tasks % TASKS_PER_LOOK != 2 {
            return false;
        }
        let now = Waits::of_this_thread();
        self.earlier.replace(now).is_some_and(|earlier| {
            // A server's answers are not counted as blocks, but each costs a sleep. Locks cause far fewer.
            now.blocks_read > earlier.blocks_read || now.sleeps.saturating_sub(earlier.sleeps) >= TASKS_PER_LOOK
        })
    }
}
