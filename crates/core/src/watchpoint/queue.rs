//! The order among callers in one process who want the same lock.
//!
//! Each takes a place in a queue for the lock's path. Only the first competes with other processes, and the next is woken
//! when it leaves.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::watch::path_watcher::Inbox;

/// By the lock's path, the inboxes on which its callers sleep, in order.
static QUEUES: Mutex<BTreeMap<Vec<u8>, VecDeque<Arc<Inbox>>>> = Mutex::new(BTreeMap::new());

/// For this long after it has won a lock by waiting, a process may take it again ahead of other processes. Handing a lock
/// to another process costs as much as ten short turns, and the bound keeps the others from starving.
const HEAD_START: Duration = Duration::from_millis(1);

struct Win {
    path: Vec<u8>,
    at: Instant,
}

static LAST_WIN: Mutex<Option<Win>> = Mutex::new(None);

/// One caller's place in the queue. Dropping it leaves the queue.
pub struct QueuePlace {
    path: Vec<u8>,
    inbox: Arc<Inbox>,
}

impl QueuePlace {
    pub fn join(path: &[u8]) -> Self {
        let inbox = Arc::<Inbox>::default();
        QUEUES.lock().entry(path.to_vec()).or_default().push_back(Arc::clone(&inbox));
        Self { path: path.to_vec(), inbox }
    }

    /// It is woken when this place becomes the first.
    pub fn inbox(&self) -> &Arc<Inbox> {
        &self.inbox
    }

    pub fn leave_as_winner(self) {
        *LAST_WIN.lock() = Some(Win { path: self.path.clone(), at: Instant::now() });
    }

    /// See [`HEAD_START`].
    pub fn has_head_start(&self) -> bool {
        self.is_first()
            && LAST_WIN.lock().as_ref().is_some_and(|win| win.path == self.path && win.at.elapsed() < HEAD_START)
    }

    pub fn is_first(&self) -> bool {
        QUEUES.lock().get(&self.path).and_then(VecDeque::front).is_none_or(|first| Arc::ptr_eq(first, &self.inbox))
    }
}

impl Drop for QueuePlace {
    fn drop(&mut self) {
        let mut queues = QUEUES.lock();
        let Some(queue) = queues.get_mut(&self.path) else { return };
        queue.retain(|inbox| !Arc::ptr_eq(inbox, &self.inbox));
        match queue.front() {
            Some(first) => first.wake(),
            None => drop(queues.remove(&self.path)),
        }
    }
}
