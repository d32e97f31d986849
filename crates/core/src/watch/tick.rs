//! Guarding against two writes within one tick of the file system's clock.
//!
//! File timestamps advance in steps of some milliseconds. If a file is written again in the step in which we read its
//! metadata, and keeps its size, then no later `stat` shows the second write. With inotify the hint says that there
//! was one. Without it, the watcher sleeps past the step before it reports the file, so that one event covers both.

use crate::stat;

#[derive(Default)]
pub struct TickGuard {
    /// The latest ctime that has gone into the index since the last [`Self::wait`].
    newest_ctime: i64,
}

impl TickGuard {
    pub fn note(&mut self, ctime: i64) {
        self.newest_ctime = self.newest_ctime.max(ctime);
    }

    /// Sleeps past the current timestamp tick if need be, so that any later write changes the ctimes in the index.
    pub fn wait(&mut self) {
        stat::wait_past_tick(std::mem::take(&mut self.newest_ctime));
    }
}
