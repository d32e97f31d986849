//! Threads. They are started only when there is work for them, and no call ever waits for another's consumer.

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

struct Queue<T, S> {
    tasks: Vec<T>,
    started: usize,
    busy: usize,
    failure: Option<Error>,
    finished: Vec<S>,
}

struct Pool<T, S, F> {
    queue: Mutex<Queue<T, S>>,
    changed: Condvar,
    threads: usize,
    work: F,
}

/// Runs `work` on each task, and on each task that it adds to its last argument, newest first.
///
/// The calling thread takes part. Each thread has a state `S`, and all of them are returned. The first error stops
/// the rest.
pub fn run<T: Send, S: Default + Send>(
    threads: usize,
    mut tasks: Vec<T>,
    work: impl Fn(&mut S, T, &mut Vec<T>) -> Result<()> + Sync,
) -> Result<Vec<S>> {
    tasks.reverse();
    let queue = Mutex::new(Queue { tasks, started: 1, busy: 0, failure: None, finished: Vec::new() });
    let pool = Pool { queue, changed: Condvar::new(), threads, work };
    std::thread::scope(|scope| pool.serve(scope));
    let queue = pool.queue.into_inner();
    queue.failure.map_or(Ok(queue.finished), Err)
}

impl<T: Send, S: Default + Send, F: Fn(&mut S, T, &mut Vec<T>) -> Result<()> + Sync> Pool<T, S, F> {
    fn serve<'scope>(&'scope self, scope: &'scope Scope<'scope, '_>) {
        let (mut state, mut added) = (S::default(), Vec::new());
        let mut queue = self.queue.lock();
        loop {
            queue = wait_until(&self.changed, queue, None, |queue| {
                !queue.tasks.is_empty() || queue.busy == 0 || queue.failure.is_some()
            });
            let task = if queue.failure.is_none() { queue.tasks.pop() } else { None };
            let Some(task) = task else { break };
            queue.busy += 1;
            let (backlog, idle) = (!queue.tasks.is_empty(), queue.started > queue.busy);
            let hire = backlog && !idle && queue.started < self.threads;
            queue.started += usize::from(hire);
            drop(queue);
            if hire {
                // Without the thread the work only takes longer.
                let _ = std::thread::Builder::new().spawn_scoped(scope, || self.serve(scope));
            } else if backlog && idle {
                self.changed.notify_one();
            }
            let result = job::guarded(|| (self.work)(&mut state, task, &mut added));
            queue = self.queue.lock();
            queue.busy -= 1;
            queue.tasks.append(&mut added);
            if let Err(error) = result {
                queue.failure.get_or_insert(error);
            }
        }
        queue.finished.push(state);
        self.changed.notify_all();
    }
}

/// A thread waits this long for the next call before it ends. Starting one costs more than a small call does.
const LINGER: Duration = Duration::from_millis(5);

type Call = Box<dyn FnOnce() + Send>;

struct Roster {
    waiting: VecDeque<Call>,
    threads: usize,
    idle: usize,
}

/// Threads for jobs with one result, which tend to come one after another or by the thousand.
pub struct Crew {
    roster: Mutex<Roster>,
    arrived: Condvar,
    most: usize,
}

/// For jobs that wait for nothing but the disk. Its size bounds threads and open files under a large `Promise.all`.
static DISK: Crew = Crew::new(64);
/// For jobs that may wait for each other, and so must all run at once.
pub static WAITERS: Crew = Crew::new(usize::MAX);

/// Starts a job with one result that waits for nothing but the disk.
pub fn call<T: Send + 'static>(work: impl FnOnce(&Job) -> Result<T> + Send + 'static) -> Receiver<T> {
    DISK.start(|sender| work(sender).map(|item| sender.send_now(item)))
}

impl Crew {
    const fn new(most: usize) -> Self {
        Self {
            roster: Mutex::new(Roster { waiting: VecDeque::new(), threads: 0, idle: 0 }),
            arrived: Condvar::new(),
            most,
        }
    }

    /// A job that is cancelled before its turn ends at once.
    pub fn start<T: Send + 'static>(
        &'static self,
        work: impl FnOnce(&Sender<T>) -> Result<()> + Send + 'static,
    ) -> Receiver<T> {
        let (sender, receiver) = job::channel();
        let slot = Arc::new(Mutex::new(Some(sender)));
        let take = move || slot.lock().take();
        let (cancelled, unstarted) = (take.clone(), take.clone());
        receiver.job().on_cancel(move || drop(cancelled()));

        let mut roster = self.roster.lock();
        roster.waiting.push_back(Box::new(move || take().map_or((), |sender| sender.run(work))));
        if roster.waiting.len() <= roster.idle {
            drop(roster);
            self.arrived.notify_one();
        } else if roster.threads < self.most {
            match job::spawn_thread(|| self.serve()) {
                Ok(_) => roster.threads += 1,
                Err(error) => unstarted().map_or((), |sender| sender.reply(Err(error))),
            }
        }
        receiver
    }

    fn serve(&self) {
        let mut roster = self.roster.lock();
        while let Some(call) = roster.waiting.pop_front() {
            drop(roster);
            call();
            roster = self.roster.lock();
            roster.idle += 1;
            roster =
                wait_until(&self.arrived, roster, Some(Instant::now() + LINGER), |roster| !roster.waiting.is_empty());
            roster.idle -= 1;
        }
        roster.threads -= 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_added_task_runs_once() {
        let counts = run(4, vec![12u32], |count: &mut u32, depth, more| {
            *count += 1;
            more.extend(depth.checked_sub(1).into_iter().flat_map(|next| [next, next]));
            Ok(())
        });
        assert_eq!(counts.unwrap().iter().sum::<u32>(), (1 << 13) - 1);
    }

    #[test]
    fn a_panic_on_any_thread_is_an_error() {
        let result = run(4, (0..100).collect(), |(), task: u32, _| if task == 50 { panic!("boom") } else { Ok(()) });
        assert!(result.unwrap_err().message.contains("boom"));
    }
}
