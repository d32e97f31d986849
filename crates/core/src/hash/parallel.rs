//! Reading many files on many threads, with the results in the order of the input.
//!
//! Each worker claims a run of consecutive files, and puts its results into their slots of a shared window. The calling
//! thread takes finished results off the front of the window and delivers them. Workers that get too far ahead of it
//! wait, so a slow consumer bounds the memory.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::buffer::Open;
use super::file::Reader;
use crate::error::{Context, Result};
use crate::job::{self, Job};
use crate::pool;
use crate::progress::Meter;
use crate::sync::wait_until;
use crate::sys::{self, Links};

/// How many files the workers may be ahead of the first result that is not yet delivered.
const WINDOW: usize = 8192;
/// Results are delivered this often, so that the host is woken once for hundreds of small files.
const DELIVER_EVERY: Duration = Duration::from_millis(4);
const LARGEST_DELIVERY: usize = 2048;
/// While files are small a worker claims up to this many in a row. They mostly share a directory, which it keeps open.
const LONGEST_RUN: usize = 64;

/// One file, as a worker gets it.
pub struct Task<'a> {
    /// Its place in the input.
    pub index: usize,
    /// The file, or why it could not be opened.
    pub opened: Result<Open<'a>>,
    /// How many threads it may use. The last files share those that have run out of work.
    pub threads: usize,
}

struct Window<T> {
    /// The place in the input of the first slot.
    first: usize,
    slots: VecDeque<Option<T>>,
    workers_have_ended: bool,
}

struct Shared<'a, T> {
    paths: &'a [&'a [u8]],
    threads: usize,
    window: Mutex<Window<T>>,
    window_changed: Condvar,
    /// The first file that no worker has claimed.
    unclaimed: AtomicUsize,
    is_stopped: AtomicBool,
}

/// Begins the progress stage for `paths`. That takes a stat of each, so call it only if progress is wanted.
pub fn begin_stage(meter: &Meter, paths: &[&[u8]], threads: usize) -> Result<()> {
    let totals = pool::run(threads, paths.chunks(256).collect(), |total: &mut u64, paths: &[&[u8]], _| {
        let stats = paths.iter().filter_map(|path| sys::stat(path, Links::Follow).ok());
        *total = stats.fold(*total, |total, stat| total.saturating_add(stat.size));
        meter.job.check()
    })?;
    meter.stage("hash", paths.len() as u64, totals.into_iter().fold(0, u64::saturating_add));
    Ok(())
}

/// Opens each path and calls `work` for it on some thread. `deliver` gets the results in order, a few at a time, on
/// this thread. If it fails, the job is cancelled.
pub fn for_each_file<T: Send>(
    job: &Job,
    paths: &[&[u8]],
    threads: usize,
    work: impl Fn(&mut Reader, Task) -> T + Sync,
    deliver: impl FnMut(Vec<T>) -> Result<()>,
) -> Result<()> {
    let shared = Shared {
        paths,
        threads,
        window: Mutex::new(Window { first: 0, slots: VecDeque::new(), workers_have_ended: false }),
        window_changed: Condvar::new(),
        unclaimed: AtomicUsize::new(0),
        is_stopped: AtomicBool::new(false),
    };
    let run_workers = || {
        let outcome = pool::run(threads, vec![(); threads.min(paths.len())], |reader: &mut Reader, (), _| {
            shared.run_worker(reader, &work);
            Ok(())
        });
        shared.window.lock().workers_have_ended = true;
        shared.window_changed.notify_all();
        outcome.map(drop)
    };
    std::thread::scope(|scope| {
        let workers = std::thread::Builder::new().spawn_scoped(scope, run_workers);
        let workers = workers.at("start a thread for", b"watchpoint")?;
        let delivered = job::guarded(|| shared.deliver_in_order(job, deliver));
        shared.stop();
        if delivered.is_err() {
            // A large file that is under way must not delay the error.
            job.cancel();
        }
        delivered.and(workers.join().unwrap_or(Ok(())))
    })
}

impl<T> Shared<'_, T> {
    fn run_worker(&self, reader: &mut Reader, work: &impl Fn(&mut Reader, Task) -> T) {
        let is_stopped = || self.is_stopped.load(Ordering::Relaxed);
        let mut run_length = 1;
        loop {
            let start = self.unclaimed.fetch_add(run_length, Ordering::Relaxed).min(self.paths.len());
            let run = &self.paths[start..self.paths.len().min(start + run_length)];
            let may_begin = |window: &Window<T>| start < window.first + WINDOW || is_stopped();
            drop(wait_until(&self.window_changed, self.window.lock(), None, may_begin));
            if run.is_empty() || is_stopped() {
                return;
            }

            let began = Instant::now();
            let files_left = self.paths.len() - start;
            let threads = self.threads / files_left.min(self.threads);
            let mut directory = sys::NearbyFiles::default();
            let results = run.iter().enumerate().map(|(place, &path)| {
                let file = sys::regular("hash", path, directory.open(path, run.get(place + 1).copied()));
                let opened = file.as_ref().map(|(file, stat)| Open { file, stat, path }).map_err(Clone::clone);
                work(reader, Task { index: start + place, opened, threads })
            });
            self.store(start, results.collect());

            // Runs shrink towards the end, so that the workers finish together.
            let longest = LONGEST_RUN.min(files_left / (8 * self.threads)).max(1);
            run_length = if began.elapsed() < DELIVER_EVERY { longest.min(run_length * 2) } else { 1 };
        }
    }

    fn store(&self, start: usize, results: Vec<T>) {
        let mut window = self.window.lock();
        let first_slot = start - window.first;
        if window.slots.len() < first_slot + results.len() {
            window.slots.resize_with(first_slot + results.len(), || None);
        }
        for (slot, result) in window.slots.range_mut(first_slot..).zip(results) {
            *slot = Some(result);
        }
    }

    fn deliver_in_order(&self, job: &Job, mut deliver: impl FnMut(Vec<T>) -> Result<()>) -> Result<()> {
        let is_due = |window: &Window<T>| {
            window.workers_have_ended || window.slots.len() > LARGEST_DELIVERY && window.slots[0].is_some()
        };
        loop {
            let deadline = Instant::now() + DELIVER_EVERY;
            let mut window = wait_until(&self.window_changed, self.window.lock(), Some(deadline), is_due);
            let count = window.slots.iter().take(LARGEST_DELIVERY).take_while(|slot| slot.is_some()).count();
            let results: Vec<T> = window.slots.drain(..count).flatten().collect();
            window.first += count;
            let workers_have_ended = window.workers_have_ended;
            drop(window);
            self.window_changed.notify_all();
            job.check()?;
            if count > 0 {
                deliver(results)?;
            } else if workers_have_ended {
                return Ok(());
            }
        }
    }

    fn stop(&self) {
        self.is_stopped.store(true, Ordering::Relaxed);
        // Taking the lock makes sure that no worker is between testing the flag and falling asleep.
        drop(self.window.lock());
        self.window_changed.notify_all();
    }
}
