//! Spreading the tasks of one job over threads that belong to that job alone.
//!
//! The tasks wait on one stack. A thread that takes some and leaves others behind wakes an idle thread, or starts one.

use std::thread::Scope;
use std::time::Instant;

use parking_lot::{Condvar, Mutex};

use super::threads::{Threads, WaitDetector};
use crate::error::{Error, Result};
use crate::job;
use crate::sync::wait_until;

/// Runs `work` on each task, and on each task that it adds to its last argument, newest first.
///
/// The calling thread takes part. Each thread has a state `S`, and all of them are returned. The first error or panic
/// stops the rest.
pub fn run<T: Send, S: Default + Send>(
    threads: usize,
    tasks: Vec<T>,
    work: impl Fn(&mut S, T, &mut Vec<T>) -> Result<()> + Sync,
) -> Result<Vec<S>> {
    run_batches(Threads::up_to(threads), 1, tasks, |state, batch, added| {
        batch.drain(..).try_for_each(|task| work(state, task, added))
    })
}

/// Like [`run`], but `work` gets up to `batch_size` tasks at a time, as many as are waiting.
pub fn run_batches<T: Send, S: Default + Send>(
    threads: Threads,
    batch_size: usize,
    mut tasks: Vec<T>,
    work: impl Fn(&mut S, &mut Vec<T>, &mut Vec<T>) -> Result<()> + Sync,
) -> Result<Vec<S>> {
    tasks.reverse();
    let shared = Mutex::new(Shared {
        tasks,
        max_threads: threads.usual(),
        started_threads: 1,
        busy_threads: 0,
        failure: None,
        states: Vec::new(),
    });
    let pool = JobPool { shared, changed: Condvar::new(), threads, began: Instant::now(), batch_size, work };
    std::thread::scope(|scope| pool.serve(scope));
    let shared = pool.shared.into_inner();
    shared.failure.map_or(Ok(shared.states), Err)
}

/// The threads of one call of [`run_batches`].
struct JobPool<T, S, F> {
    shared: Mutex<Shared<T, S>>,
    changed: Condvar,
    threads: Threads,
    began: Instant,
    batch_size: usize,
    work: F,
}

struct Shared<T, S> {
    /// The next one is last.
    tasks: Vec<T>,
    /// It rises if the tasks turn out to wait.
    max_threads: usize,
    started_threads: usize,
    busy_threads: usize,
    failure: Option<Error>,
    /// Of the threads that have finished.
    states: Vec<S>,
}

impl<T: Send, S: Default + Send, F: Fn(&mut S, &mut Vec<T>, &mut Vec<T>) -> Result<()> + Sync> JobPool<T, S, F> {
    /// Takes tasks until none is left and no thread can add any.
    fn serve<'scope>(&'scope self, scope: &'scope Scope<'scope, '_>) {
        let (mut state, mut batch, mut added) = (S::default(), Vec::new(), Vec::new());
        let mut waits = WaitDetector::default();
        let mut shared = self.shared.lock();
        loop {
            shared = wait_until(&self.changed, shared, None, |shared| {
                !shared.tasks.is_empty() || shared.busy_threads == 0 || shared.failure.is_some()
            });
            if shared.tasks.is_empty() || shared.failure.is_some() {
                break;
            }
            // A fair share is left for the other threads.
            let left = shared.tasks.len() - shared.tasks.len().div_ceil(shared.max_threads).min(self.batch_size);
            batch.extend(shared.tasks.drain(left..).rev());
            shared.busy_threads += 1;
            let has_idle_thread = shared.started_threads > shared.busy_threads;
            let needs_thread = left > 0
                && !has_idle_thread
                && shared.started_threads < shared.max_threads
                && self.began.elapsed() >= self.threads.alone_for();
            shared.started_threads += usize::from(needs_thread);
            drop(shared);
            if needs_thread {
                // If the thread can't be started, the work only takes longer.
                let _ = std::thread::Builder::new().spawn_scoped(scope, || self.serve(scope));
            } else if left > 0 && has_idle_thread {
                self.changed.notify_one();
            }

            let result = job::guarded(|| (self.work)(&mut state, &mut batch, &mut added));
            batch.clear();
            let has_waited = waits.has_waited();
            shared = self.shared.lock();
            if has_waited {
                shared.max_threads = self.threads.raised(shared.max_threads);
            }
            shared.busy_threads -= 1;
            shared.tasks.append(&mut added);
            if let Err(error) = result {
                shared.failure.get_or_insert(error);
            }
        }
        shared.states.push(state);
        self.changed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Barrier, mpsc};
    use std::thread;
    use std::time::Duration;

    use super::*;

    #[test]
    fn every_added_task_runs_once() {
        for batch_size in [1, 7] {
            let counts = run_batches(Threads::up_to(4), batch_size, vec![12u32], |count: &mut usize, depths, added| {
                assert!((1..=batch_size).contains(&depths.len()));
                *count += depths.len();
                added.extend(depths.iter().filter(|&&depth| depth > 0).flat_map(|depth| [depth - 1; 2]));
                Ok(())
            });
            assert_eq!(counts.unwrap().iter().sum::<usize>(), (1 << 13) - 1);
        }
    }

    #[test]
    fn one_task_needs_no_other_thread() {
        let states = run(8, vec![100u32], |(), left, added| {
            added.extend(left.checked_sub(1));
            Ok(())
        });
        assert_eq!(states.unwrap().len(), 1);
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_scan_that_waits_gets_more_threads_unless_a_number_was_asked_for() {
        let threads_used = |concurrency| {
            let slow_server = |(): &mut (), _: &mut Vec<()>, _: &mut Vec<()>| {
                thread::sleep(Duration::from_micros(200));
                thread::sleep(Duration::from_micros(200));
                Ok(())
            };
            run_batches(Threads::for_scan(concurrency), 1, vec![(); 2000], slow_server).unwrap().len()
        };
        assert!(threads_used(None) >= 32);
        assert_eq!(threads_used(Some(3)), 3);
    }

    #[test]
    fn a_panic_on_any_thread_is_an_error() {
        for panics_on_caller in [true, false] {
            // Without the guard the pool may hang, so it gets a thread of its own and a deadline.
            let (sender, receiver) = mpsc::channel();
            thread::spawn(move || {
                // The barrier makes sure that the calling thread and a spawned one get a task each.
                let (caller, both_busy) = (thread::current().id(), Barrier::new(2));
                sender.send(run(2, vec![(); 2], |(), (), _| {
                    both_busy.wait();
                    if (thread::current().id() == caller) == panics_on_caller { panic!("boom") } else { Ok(()) }
                }))
            });
            let result = receiver.recv_timeout(Duration::from_secs(30)).expect("the pool hung or passed the panic on");
            assert!(result.unwrap_err().message.contains("boom"));
        }
    }
}
