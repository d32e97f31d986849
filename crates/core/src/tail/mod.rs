//! Following a growing file line by line, through rotation and truncation.
//!
//! One thread does it all. It opens the files to begin with (`start`), and then lets the `follower` take steps, sleeping
//! in between until a [`PathWatcher`] says that the log's name deserves a look. Bytes go from a `file` through a `log`
//! and its `splitter` to the `output`. `siblings` finds rotated files, `missed` picks those that came and went between
//! two looks, `rotated` decides when to close them, and `position` is the stored form of how far it has come.

mod file;
mod follower;
mod log;
mod missed;
mod names;
mod output;
mod position;
mod rotated;
mod siblings;
mod splitter;
mod start;

use std::sync::Arc;
use std::time::Instant;

use follower::{Follower, Next};
use missed::KnownFiles;
use output::Output;
pub use output::{Batch, Event};
pub use position::{Position, TERMINATOR as POSITION_END};
pub use start::{IfMissing, Start, TailOptions};

use crate::job::{self, Receiver};
use crate::sys::uncached;
use crate::watch::path_watcher::PathWatcher;

/// It runs until it is cancelled or fails. Lines that could not be delivered are problems of the job.
pub fn tail(options: TailOptions) -> Receiver<Event> {
    job::stream(move |sender| {
        // The watch comes before the first look, so that no write falls between the two.
        let mut watcher = PathWatcher::for_job(vec![options.path.clone()], sender);
        let output = Output::new(sender, Arc::clone(watcher.inbox()));
        uncached::revalidate_name(&options.path);
        let known = KnownFiles::list(&options.path);
        let mut follower = Follower::new(&options, &output, known, start::open(&options, &output, sender)?)?;
        loop {
            sender.check()?;
            if let Next::Wait(longest) = follower.step()? {
                watcher.wait(longest.map(|longest| Instant::now() + longest));
            }
        }
    })
}
