//! Taking a lock, at once or by waiting for it.
//!
//! A waiter first waits for its turn within the process, and then repeats attempts. Between two it sleeps on the lock
//! file's futex. Where that can't be used it pauses for longer and longer, and watches for the directory's removal.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::lock::Lock;
use super::lock_file::{ACTION, Attempt, LockFile};
use super::point::Point;
use super::queue::QueuePlace;
use crate::error::{Error, Result};
use crate::job::{self, Job, Receiver};
use crate::pool;
use crate::watch::path_watcher::PathWatcher;

/// The first pause between attempts without the futex. It doubles each time.
const FIRST_PAUSE: Duration = Duration::from_micros(100);
/// Once the pause has grown to this, it pays to set up a watch on the directory.
const WATCH_FROM: Duration = Duration::from_millis(3);
/// No sleep is longer than this, since a holder's death raises no event that can be relied on.
const LONGEST_PAUSE: Duration = Duration::from_millis(20);

/// `None` if it is not free now.
pub fn try_lock(point: &Point) -> Result<Option<Lock>> {
    let mut file = LockFile::open(point)?;
    Ok((file.attempt()? == Attempt::Won).then(|| Lock::new(file)))
}

pub fn lock(point: &Point, timeout: Option<Duration>) -> Receiver<Lock> {
    let place = QueuePlace::join(point.path());
    let deadline = job::deadline(timeout);
    if place.has_head_start()
        && let Some(result) = try_lock(point).transpose()
    {
        let (output, receiver) = job::channel();
        output.reply(result);
        return receiver;
    }
    let point = point.clone();
    pool::WAITERS.start(move |output| {
        let inbox = Arc::clone(place.inbox());
        output.on_cancel(move || inbox.wake());
        let mut waiter = Waiter { job: output, point: &point, deadline, pause: FIRST_PAUSE, watcher: None };
        let won = waiter.wait(&place)?;
        place.leave_as_winner();
        // The result goes out before the watcher is dropped, which can take the kernel milliseconds.
        output.finish_with(Lock::new(won));
        Ok(())
    })
}

struct Waiter<'a> {
    job: &'a Job,
    point: &'a Point,
    deadline: Option<Instant>,
    pause: Duration,
    watcher: Option<PathWatcher>,
}

impl Waiter<'_> {
    fn wait(&mut self, place: &QueuePlace) -> Result<LockFile> {
        while !place.is_first() {
            self.check_may_go_on(Attempt::Held)?;
            place.inbox().take(self.deadline);
        }
        let mut file = LockFile::open(self.point)?;
        loop {
            let attempt = file.attempt()?;
            if attempt == Attempt::Won {
                return Ok(file);
            }
            self.check_may_go_on(attempt)?;
            let has_slept = attempt == Attempt::Held && file.wait_for_release(self.wake_time(LONGEST_PAUSE));
            if has_slept {
                continue;
            }
            if file.is_remote() {
                // No event tells of another machine, and each attempt is a request to the server.
                place.inbox().take(Some(self.wake_time(LONGEST_PAUSE)));
            } else {
                self.pause(place);
            }
        }
    }

    fn wake_time(&self, pause: Duration) -> Instant {
        let after_pause = Instant::now() + pause;
        self.deadline.map_or(after_pause, |deadline| deadline.min(after_pause))
    }

    fn pause(&mut self, place: &QueuePlace) {
        let wake_at = Some(self.wake_time(self.pause));
        self.pause = LONGEST_PAUSE.min(self.pause * 2);
        if self.watcher.is_none() && self.pause < WATCH_FROM {
            place.inbox().take(wake_at);
            return;
        }
        let start_watching = || PathWatcher::new(vec![self.point.path().to_vec()], Arc::clone(place.inbox()));
        // The directory goes just before the kernel lock does, so the next attempts should come quickly.
        if self.watcher.get_or_insert_with(start_watching).wait(wake_at).last().is_some_and(|change| !change.exists) {
            self.pause = FIRST_PAUSE;
        }
    }

    fn check_may_go_on(&self, last: Attempt) -> Result<()> {
        if self.deadline.is_none_or(|deadline| Instant::now() < deadline) {
            return self.job.check();
        }
        let cause = match last {
            Attempt::Signalled => {
                "timed out, since the directory was not made by a lock; it counts until it is removed"
            }
            _ => "timed out while another caller held it",
        };
        Err(Error::new("ETIMEDOUT", ACTION, self.point.path(), cause))
    }
}
