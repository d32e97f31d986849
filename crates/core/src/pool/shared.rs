//! Threads that are kept from one job to the next, for a few milliseconds. Each job has one to itself while it runs.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::error::Result;
use crate::job::{self, Job, Receiver, Sender};
use crate::sync::{spin_until, wait_until};

/// A shared pool's thread waits this long for the next job before it ends. Starting one costs more than a small job does.
const IDLE_TIMEOUT: Duration = Duration::from_millis(5);

/// Threads for jobs that tend to come one after another or by the thousand.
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
/// For jobs that may wait for each other or for their consumers, and so must all run at once.
pub static WAITERS: SharedPool = SharedPool::new(usize::MAX);

/// Starts a job with one result that waits for nothing but the disk.
pub fn call<T: Send + 'static>(work: impl FnOnce(&Job) -> Result<T> + Send + 'static) -> Receiver<T> {
    DISK.start(|sender| work(sender).map(|item| sender.send_now(item)))
}

/// Starts a job that streams items, and is often small.
pub fn stream<T: Send + 'static>(work: impl FnOnce(&Sender<T>) -> Result<()> + Send + 'static) -> Receiver<T> {
    WAITERS.start(work)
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
            let is_only_idle_thread = {
                let mut state = self.state.lock();
                state.idle_threads += 1;
                state.idle_threads == 1
            };
            if is_only_idle_thread {
                // In a loop of small calls the next one comes at once.
                spin_until(|| !self.state.lock().waiting_jobs.is_empty());
            }
            state = self.state.lock();
            let deadline = Some(Instant::now() + IDLE_TIMEOUT);
            state = wait_until(&self.job_arrived, state, deadline, |state| !state.waiting_jobs.is_empty());
            state.idle_threads -= 1;
        }
        state.threads -= 1;
    }
}
