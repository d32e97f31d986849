//! Letting idle watchers give up their threads, so that a process can have thousands of them.
//!
//! The first few watchers keep their threads, which gives them the lowest latency. Any other that has nothing to do is
//! suspended here, until its inbox has something or its next timer is due. One thread waits for all of those: that of
//! the first watcher to be suspended. It starts a thread for each watcher that must go on, and runs the last itself.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::job;
use crate::watch::source::Inbox;

const MOST_RESIDENT: usize = 4;
/// If the OS refuses a thread, this is when to ask again. Hints wait in the inbox meanwhile.
const RETRY_AFTER: Duration = Duration::from_millis(100);

/// The right to keep a thread while idle.
pub struct Residency(());

static RESIDENT: AtomicUsize = AtomicUsize::new(0);

impl Residency {
    pub fn try_acquire() -> Option<Self> {
        let add_one = |count| (count < MOST_RESIDENT).then_some(count + 1);
        RESIDENT.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add_one).ok().map(|_| Self(()))
    }
}

impl Drop for Residency {
    fn drop(&mut self) {
        RESIDENT.fetch_sub(1, Ordering::Relaxed);
    }
}

/// Work that runs until it is idle or has ended.
pub trait Task: Send {
    /// `None` means that it has ended.
    fn run_until_idle(self: Box<Self>) -> Option<Suspended>;
}

pub struct Suspended {
    pub task: Box<dyn Task>,
    pub inbox: Arc<Inbox>,
    /// When it must go on even if nothing has come.
    pub deadline: Option<Instant>,
}

type TaskId = u64;

struct Waiting {
    tasks: BTreeMap<TaskId, Suspended>,
    deadlines: BTreeSet<(Instant, TaskId)>,
    last_id: TaskId,
    has_dispatcher: bool,
}

static WAITING: Mutex<Waiting> =
    Mutex::new(Waiting { tasks: BTreeMap::new(), deadlines: BTreeSet::new(), last_id: 0, has_dispatcher: false });
static CHANGED: Condvar = Condvar::new();

impl Waiting {
    fn set_deadline(&mut self, id: TaskId, deadline: Option<Instant>) {
        let Some(suspended) = self.tasks.get_mut(&id) else { return };
        if let Some(old) = std::mem::replace(&mut suspended.deadline, deadline) {
            self.deadlines.remove(&(old, id));
        }
        self.deadlines.extend(deadline.map(|at| (at, id)));
        CHANGED.notify_one();
    }

    fn take(&mut self, id: TaskId) -> Option<Box<dyn Task>> {
        self.set_deadline(id, None);
        let suspended = self.tasks.remove(&id)?;
        suspended.inbox.clear_waker();
        Some(suspended.task)
    }
}

/// Runs a task on this thread, and returns when the thread is no longer needed. The task may go on on another.
pub fn run(first: Box<dyn Task>) {
    let mut next = Some(first);
    while let Some(suspended) = next.and_then(Task::run_until_idle) {
        next = suspend(suspended);
    }
}

/// Returns the task that this thread is to run next, if any.
fn suspend(suspended: Suspended) -> Option<Box<dyn Task>> {
    let mut waiting = WAITING.lock();
    waiting.last_id += 1;
    let (id, deadline) = (waiting.last_id, suspended.deadline);
    if !suspended.inbox.set_waker(move || WAITING.lock().set_deadline(id, Some(Instant::now()))) {
        return Some(suspended.task);
    }
    waiting.tasks.insert(id, suspended);
    waiting.set_deadline(id, deadline);
    let is_dispatcher = !std::mem::replace(&mut waiting.has_dispatcher, true);
    drop(waiting);
    if is_dispatcher { dispatch() } else { None }
}

/// Resumes each task in its time, until none is suspended. It returns the last one, to be run on this thread.
fn dispatch() -> Option<Box<dyn Task>> {
    let mut waiting = WAITING.lock();
    while !waiting.tasks.is_empty() {
        match waiting.deadlines.first().copied() {
            None => CHANGED.wait(&mut waiting),
            Some((at, _)) if at > Instant::now() => _ = CHANGED.wait_until(&mut waiting, at),
            Some((_, id)) if waiting.tasks.len() == 1 => {
                waiting.has_dispatcher = false;
                return waiting.take(id);
            }
            Some((_, id)) => {
                let resume = move || {
                    let task = WAITING.lock().take(id);
                    if let Some(task) = task {
                        run(task);
                    }
                };
                let retry_at = job::spawn_thread(resume).err().map(|_| Instant::now() + RETRY_AFTER);
                waiting.set_deadline(id, retry_at);
            }
        }
    }
    waiting.has_dispatcher = false;
    None
}
