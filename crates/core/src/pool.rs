//! The threads that jobs run on. They are started only when there is work for them, and end when there is none.
//!
//! [`run`] spreads the tasks of one job over threads that belong to that job alone. A [`SharedPool`] runs many small
//! jobs, each on one thread.
//!
//! rayon is not used. On a pool that jobs share, one whose consumer has paused would keep its threads from all others;
//! the test of a paused loop in `__test__/walk.test.ts` checks that it blocks nobody and leaves no thread behind. A rayon
//! pool for each job starts all its threads at once, where most jobs need none (see `one_task_needs_no_other_thread`).

use std::collections::VecDeque;
use std::sync::{Arc, LazyLock};
use std::thread::Scope;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::error::{Error, Result};
use crate::job::{self, Job, Receiver, Sender};
use crate::sync::wait_until;

/// The threads for a call: what was asked for, or one a core.
pub fn threads(concurrency: Option<usize>) -> usize {
    static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    concurrency.unwrap_or(*CORES).clamp(1, 256)
}

/// Runs `work` on each task, and on each task that it adds to its last argument, newest first.
///
/// The calling thread takes part. Each thread has a state `S`, and all of them are returned. The first error or panic
/// stops the rest.
pub fn run<T: Send, S: Default + Send>(
    threads: usize,
    tasks: Vec<T>,
    work: impl Fn(&mut S, T, &mut Vec<T>) -> Result<()> + Sync,
) -> Result<Vec<S>> {
    run_batches(threads, 1, tasks, |state, batch, added| batch.drain(..).try_for_each(|task| work(state, task, added)))
}

/// Like [`run`], but `work` gets up to `batch_size` tasks at a time, as many as are waiting.
pub fn run_batches<T: Send, S: Default + Send>(
    threads: usize,
    batch_size: usize,
    mut tasks: Vec<T>,
    work: impl Fn(&mut S, &mut Vec<T>, &mut Vec<T>) -> Result<()> + Sync,
) -> Result<Vec<S>> {
    tasks.reverse();
    let shared = Mutex::new(Shared { tasks, started_threads: 1, busy_threads: 0, failure: None, states: Vec::new() });
    let pool = JobPool { shared, changed: Condvar::new(), max_threads: threads.max(1), batch_size, work };
    std::thread::scope(|scope| pool.serve(scope));
    let shared = pool.shared.into_inner();
    shared.failure.map_or(Ok(shared.states), Err)
}

/// The threads of one call of [`run_batches`].
struct JobPool<T, S, F> {
    shared: Mutex<Shared<T, S>>,
    changed: Condvar,
    max_threads: usize,
    batch_size: usize,
    work: F,
}

struct Shared<T, S> {
    /// The next one is last.
    tasks: Vec<T>,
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
        let mut shared = self.shared.lock();
        loop {
            shared = wait_until(&self.changed, shared, None, |shared| {
                !shared.tasks.is_empty() || shared.busy_threads == 0 || shared.failure.is_some()
            });
            if shared.tasks.is_empty() || shared.failure.is_some() {
                break;
            }
            // A fair share is left for the other threads.
            let left = shared.tasks.len() - shared.tasks.len().div_ceil(self.max_threads).min(self.batch_size);
            batch.extend(shared.tasks.drain(left..).rev());
            shared.busy_threads += 1;
            let has_idle_thread = shared.started_threads > shared.busy_threads;
            let needs_thread = left > 0 && !has_idle_thread && shared.started_threads < self.max_threads;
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
            shared = self.shared.lock();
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

/// A shared pool's thread waits this long for the next job before it ends. Starting one costs more than a small job does.
const IDLE_TIMEOUT: Duration = Duration::from_millis(5);

/// Threads for jobs with one result, which tend to come one after another or by the thousand.
pub struct SharedPool {
    state: Mutex<SharedPoolState>,
    job_arrived: Condvar,
    max_threads: usize,
}

struct SharedPoolState {
    waiting_jobs: VecDeque<Box<dyn FnOnce() + Send>>,
    threads: usize,
    idle_threads: usize,
}

/// For jobs that wait for nothing but the disk. Its size bounds threads and open files under a large `Promise.all`.
static DISK: SharedPool = SharedPool::new(64);
/// For jobs that may wait for each other, and so must all run at once.
pub static WAITERS: SharedPool = SharedPool::new(usize::MAX);

/// Starts a job with one result that waits for nothing but the disk.
pub fn call<T: Send + 'static>(work: impl FnOnce(&Job) -> Result<T> + Send + 'static) -> Receiver<T> {
    DISK.start(|sender| work(sender).map(|item| sender.send_now(item)))
}

impl SharedPool {
    const fn new(max_threads: usize) -> Self {
        let state = SharedPoolState { waiting_jobs: VecDeque::new(), threads: 0, idle_threads: 0 };
        Self { state: Mutex::new(state), job_arrived: Condvar::new(), max_threads }
    }

    /// A job that is cancelled before its turn ends at once.
    pub fn start<T: Send + 'static>(
        &'static self,
        work: impl FnOnce(&Sender<T>) -> Result<()> + Send + 'static,
    ) -> Receiver<T> {
        // The sender goes to whichever comes first: the job's turn, its cancellation, or a failure to start a thread.
        let (sender, receiver) = job::channel();
        let slot = Arc::new(Mutex::new(Some(sender)));
        let take_sender = move || slot.lock().take();
        let (take_to_cancel, take_to_run) = (take_sender.clone(), take_sender.clone());
        receiver.job().on_cancel(move || drop(take_to_cancel()));

        let mut state = self.state.lock();
        state.waiting_jobs.push_back(Box::new(move || {
            if let Some(sender) = take_to_run() {
                sender.run(work);
            }
        }));
        if state.waiting_jobs.len() <= state.idle_threads {
            drop(state);
            self.job_arrived.notify_one();
        } else if state.threads < self.max_threads {
            match job::spawn_thread(|| self.serve()) {
                Ok(_) => state.threads += 1,
                Err(error) => {
                    if let Some(sender) = take_sender() {
                        sender.reply(Err(error));
                    }
                }
            }
        }
        receiver
    }

    fn serve(&self) {
        let mut state = self.state.lock();
        while let Some(run_job) = state.waiting_jobs.pop_front() {
            drop(state);
            run_job();
            state = self.state.lock();
            state.idle_threads += 1;
            let deadline = Some(Instant::now() + IDLE_TIMEOUT);
            state = wait_until(&self.job_arrived, state, deadline, |state| !state.waiting_jobs.is_empty());
            state.idle_threads -= 1;
        }
        state.threads -= 1;
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Barrier, mpsc};
    use std::thread;

    use super::*;

    #[test]
    fn every_added_task_runs_once() {
        for batch_size in [1, 7] {
            let counts = run_batches(4, batch_size, vec![12u32], |count: &mut usize, depths, added| {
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
