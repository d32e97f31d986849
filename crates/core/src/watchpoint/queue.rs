//! Callers in one process who want the same lock take turns in order, and only the first competes for it.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::watch::path_watcher::Inbox;

static QUEUES: Mutex<BTreeMap<Vec<u8>, VecDeque<Arc<Inbox>>>> = Mutex::new(BTreeMap::new());

/// Having won a lock, a process may take it again for this long without queueing. Passing it to another process costs
/// ten short turns, and the bound keeps that from starving anyone.
const STREAK: Duration = Duration::from_millis(1);
static LAST_WIN: Mutex<Option<(Vec<u8>, Instant)>> = Mutex::new(None);

/// A place in the queue. Its inbox is woken when it becomes the first.
pub struct Ticket {
    path: Vec<u8>,
    pub inbox: Arc<Inbox>,
}

impl Ticket {
    pub fn take(path: &[u8]) -> Self {
        let inbox = Arc::<Inbox>::default();
        QUEUES.lock().entry(path.to_vec()).or_default().push_back(Arc::clone(&inbox));
        Self { path: path.to_vec(), inbox }
    }

    pub fn note_win(self) {
        *LAST_WIN.lock() = Some((self.path.clone(), Instant::now()));
    }

    pub fn may_go_straight_in(&self) -> bool {
        self.is_first()
            && LAST_WIN.lock().as_ref().is_some_and(|(path, at)| *path == self.path && at.elapsed() < STREAK)
    }

    pub fn is_first(&self) -> bool {
        QUEUES.lock().get(&self.path).and_then(VecDeque::front).is_none_or(|first| Arc::ptr_eq(first, &self.inbox))
    }
}

impl Drop for Ticket {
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
