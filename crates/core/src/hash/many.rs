//! `hashFiles`: the digests of many files, in the order of their paths.
//!
//! The host adds paths to a [`PathQueue`] while the job runs. The job hashes whatever has arrived, and then comes back
//! for more, until the queue is closed.

use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

use super::cache::{Cache, Coverage};
use super::digest::{Algorithm, Digest};
use super::file::{Hashed, Reader};
use super::parallel::{self, Task};
use crate::error::Result;
use crate::job::{Job, Sender};
use crate::progress::{Effort, Meter};
use crate::sync::wait_until;

pub struct FileHash {
    /// Its place in the input.
    pub index: usize,
    pub digest: Digest,
    pub size: u64,
}

/// What a file that can't be hashed does to the job.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OnFailure {
    /// The job ends with the file's error, after the results that come before it.
    Stop,
    /// The error is sent as a problem, and the job goes on.
    Report,
}

#[derive(Debug, Clone)]
pub struct HashOptions {
    /// The hash cache's file.
    pub cache: Option<Vec<u8>>,
    pub algorithm: Algorithm,
    pub effort: Effort,
    pub on_failure: OnFailure,
}

#[derive(Default)]
struct Queued {
    /// Each list holds paths that end in NUL.
    lists: Vec<Vec<u8>>,
    is_closed: bool,
}

/// Paths on their way from the host to the job.
#[derive(Default)]
pub struct PathQueue {
    queued: Mutex<Queued>,
    changed: Condvar,
}

impl PathQueue {
    /// Each path in `list` ends in NUL.
    pub fn add(&self, list: Vec<u8>) {
        self.queued.lock().lists.push(list);
        self.changed.notify_all();
    }

    /// Says that no more paths will come.
    pub fn close(&self) {
        self.queued.lock().is_closed = true;
        self.changed.notify_all();
    }

    fn wait_until_closed(&self) {
        drop(wait_until(&self.changed, self.queued.lock(), None, |queued| queued.is_closed));
    }

    /// Waits for paths. The result is empty once the queue is closed and all have been taken.
    fn take(&self) -> Vec<Vec<u8>> {
        let has_news = |queued: &Queued| queued.is_closed || !queued.lists.is_empty();
        std::mem::take(&mut wait_until(&self.changed, self.queued.lock(), None, has_news).lists)
    }
}

fn paths_in(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    memchr::memchr_iter(0, list).map(move |end| &list[std::mem::replace(&mut start, end + 1)..end])
}

/// The files of one batch have consecutive places in the input. With progress, hashing begins only when the queue is
/// closed, because the totals must be known.
pub fn hash_files(output: &Sender<Vec<FileHash>>, queue: &Arc<PathQueue>, options: &HashOptions) -> Result<()> {
    Cache::with(output, options.cache.as_deref(), |cache| hash_queue(output, queue, options, cache))
}

fn hash_queue(
    output: &Sender<Vec<FileHash>>,
    queue: &Arc<PathQueue>,
    options: &HashOptions,
    cache: Option<&Cache>,
) -> Result<()> {
    let HashOptions { algorithm, effort, on_failure, .. } = *options;
    let job: &Job = output;
    let meter = Meter::new(job, effort.progress);
    let closed_on_cancel = Arc::clone(queue);
    job.on_cancel(move || closed_on_cancel.close());
    if effort.progress {
        queue.wait_until_closed();
        meter.stage("hash", 0, 0);
    }
    let mut done = 0;
    loop {
        let lists = queue.take();
        job.check()?;
        if lists.is_empty() {
            meter.finish();
            return Ok(());
        }
        let paths: Vec<&[u8]> = lists.iter().flat_map(|list| paths_in(list)).collect();
        if effort.progress {
            parallel::begin_stage(&meter, &paths, effort.threads())?;
        }
        let hash = |reader: &mut Reader, task: Task| {
            let (open, coverage) = (task.opened?, Coverage::Whole(algorithm));
            let mut read = || reader.hash_open(&open, algorithm, task.threads, &meter);
            let hashed = match (cache, cache.and_then(|cache| cache.get(open.path, open.stat, coverage))) {
                (_, Some(digest)) => {
                    meter.advance(open.path, 1, open.stat.size);
                    Hashed { digest, size: open.stat.size }
                }
                (Some(cache), None) => cache.fill(&open, coverage, read)?,
                (None, None) => read()?,
            };
            Ok(FileHash { index: done + task.index, digest: hashed.digest, size: hashed.size })
        };
        parallel::for_each_file(job, &paths, effort.threads(), hash, |results| send(output, results, on_failure))?;
        done += paths.len();
    }
}

fn send(output: &Sender<Vec<FileHash>>, results: Vec<Result<FileHash>>, on_failure: OnFailure) -> Result<()> {
    let send_batch = |batch: Vec<FileHash>| if batch.is_empty() { Ok(()) } else { output.send(batch) };
    let mut batch = Vec::with_capacity(results.len());
    for result in results {
        match result {
            Ok(file) => batch.push(file),
            Err(error) => {
                send_batch(std::mem::take(&mut batch))?;
                match on_failure {
                    OnFailure::Stop => return Err(error),
                    OnFailure::Report => output.send_problem(error),
                }
            }
        }
    }
    send_batch(batch)
}
