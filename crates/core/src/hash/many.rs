//! Many files hashed in parallel, with their results in the order of the input.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::buffer::Open;
use super::digest::{Algorithm, Digest};
use super::file::{Hashed, Reader};
use crate::error::{Context, Result};
use crate::job::{self, Sender};
use crate::pool;
use crate::progress::{Effort, Meter};
use crate::sync::wait_until;
use crate::sys::{self, Links};

/// How far the threads may run ahead of the first result that is not yet sent.
const LEAD: usize = 8192;
/// Results are sent this often, so that the host is woken for hundreds and not for each.
const SEND_EVERY: Duration = Duration::from_millis(4);
const BATCH: usize = 2048;
/// While files are small a thread takes up to this many in a row, which mostly share a directory.
const LONGEST_RUN: usize = 64;

pub struct FileHash {
    /// Its place in the input.
    pub index: usize,
    pub digest: Digest,
    pub size: u64,
}

#[derive(Default)]
struct Results {
    /// The place in the input of the first of `slots`.
    first: usize,
    slots: VecDeque<Option<Result<Hashed>>>,
    workers_left: bool,
}

/// A file that fails ends the job after the results before it; with `keep_going` it is a problem instead.
pub fn hash_files(
    output: &Sender<Vec<FileHash>>,
    paths: &[&[u8]],
    algorithm: Algorithm,
    effort: Effort,
    keep_going: bool,
) -> Result<()> {
    let (meter, threads) = (Meter::new(output, effort.progress), effort.threads());
    if effort.progress {
        let sizes = pool::run(threads, paths.chunks(256).collect(), |total: &mut u64, paths: &[&[u8]], _| {
            let sizes = paths.iter().filter_map(|path| sys::stat(path, Links::Follow).ok());
            *total = sizes.fold(*total, |total, stat| total.saturating_add(stat.size));
            output.check()
        })?;
        meter.stage("hash", paths.len() as u64, sizes.into_iter().fold(0, u64::saturating_add));
    }
    let (results, changed) = (Mutex::new(Results::default()), Condvar::new());
    let (next, stopped) = (AtomicUsize::new(0), AtomicBool::new(false));
    let work = |reader: &mut Reader, (), _: &mut Vec<()>| {
        let mut run_length = 1;
        let is_stopped = || stopped.load(Ordering::Relaxed);
        loop {
            let start = next.fetch_add(run_length, Ordering::Relaxed).min(paths.len());
            let run = &paths[start..paths.len().min(start + run_length)];
            drop(wait_until(&changed, results.lock(), None, |results| start < results.first + LEAD || is_stopped()));
            if run.is_empty() || is_stopped() {
                return Ok(());
            }
            // The last files share the threads that have run out of others.
            let (began, left) = (Instant::now(), paths.len() - start);
            let (share, mut directory) = (threads / left.min(threads), sys::NearbyFiles::default());
            let hash = |index: usize| {
                let path = run[index];
                let (file, stat) = sys::regular("hash", path, directory.open(path, run.get(index + 1).copied()))?;
                reader.hash_open(&Open { file: &file, stat: &stat, path }, algorithm, share, &meter)
            };
            let hashed: Vec<_> = (0..run.len()).map(hash).collect();
            let is_quick = began.elapsed() < SEND_EVERY;
            run_length = if is_quick { (run_length * 2).min(LONGEST_RUN).min(left / (8 * threads)).max(1) } else { 1 };

            let mut guard = results.lock();
            let slot = start - guard.first;
            if guard.slots.len() < slot + run.len() {
                guard.slots.resize_with(slot + run.len(), || None);
            }
            guard.slots.range_mut(slot..).zip(hashed).for_each(|(slot, result)| *slot = Some(result));
        }
    };
    std::thread::scope(|scope| {
        let workers = std::thread::Builder::new().spawn_scoped(scope, || {
            let outcome = pool::run(threads, vec![(); threads.min(paths.len())], work);
            results.lock().workers_left = true;
            changed.notify_all();
            outcome.map(drop)
        });
        let workers = workers.at("start a thread for", b"watchpoint")?;
        let sent = job::guarded(|| send_in_order(output, &results, &changed, keep_going));
        stopped.store(true, Ordering::Relaxed);
        drop(results.lock());
        changed.notify_all();
        if sent.is_err() {
            // A large file that is under way must not delay the error.
            output.cancel();
        }
        sent.and(workers.join().unwrap_or(Ok(())))
    })?;
    meter.finish();
    Ok(())
}

fn send_in_order(
    output: &Sender<Vec<FileHash>>,
    results: &Mutex<Results>,
    changed: &Condvar,
    keep_going: bool,
) -> Result<()> {
    loop {
        let is_full = |results: &Results| {
            results.workers_left || results.slots.get(BATCH).is_some() && results.slots[0].is_some()
        };
        let mut guard = wait_until(changed, results.lock(), Some(Instant::now() + SEND_EVERY), is_full);
        let count = guard.slots.iter().take(BATCH).take_while(|slot| slot.is_some()).count();
        let ready: Vec<_> = (guard.first..).zip(guard.slots.drain(..count).flatten()).collect();
        guard.first += count;
        let is_last = guard.workers_left && count == 0;
        drop(guard);
        changed.notify_all();
        output.check()?;
        let mut batch = Vec::with_capacity(count);
        let send = |batch: Vec<FileHash>| if batch.is_empty() { Ok(()) } else { output.send(batch) };
        for (index, result) in ready {
            match result {
                Ok(Hashed { digest, size }) => batch.push(FileHash { index, digest, size }),
                Err(error) => {
                    send(std::mem::take(&mut batch))?;
                    if keep_going { output.send_problem(error) } else { return Err(error) }
                }
            }
        }
        send(batch)?;
        if is_last {
            return Ok(());
        }
    }
}
