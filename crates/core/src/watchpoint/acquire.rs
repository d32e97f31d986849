//! Taking a lock, at once or by waiting for it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Point;
use super::lock::{ACTION, Attempt, Lock, LockFile};
use super::queue::Ticket;
use crate::error::{Error, Result};
use crate::job::{self, Receiver};
use crate::pool;
use crate::watch::path_watcher::PathWatcher;

/// Where the bell can't tell them, waiters try again after this pause, doubling it each time...
const FIRST_PAUSE: Duration = Duration::from_micros(100);
/// ...start to listen for the directory's removal once it has grown to this...
const LISTEN_FROM: Duration = Duration::from_millis(3);
/// ...and never pause for longer than this, since a holder's death raises no event that can be relied on.
const LONGEST_PAUSE: Duration = Duration::from_millis(20);

impl Point {
    fn timed_out(&self, attempt: Attempt) -> Error {
        let cause = match attempt {
            Attempt::Signalled => {
                "timed out, since the directory was not made by a lock; it counts until it is removed"
            }
            _ => "timed out while another caller held it",
        };
        Error::new("ETIMEDOUT", ACTION, &self.0, cause)
    }

    pub fn try_lock(&self) -> Result<Option<Lock>> {
        let mut file = LockFile::open(self)?;
        Ok((file.attempt()? == Attempt::Won).then(|| file.into()))
    }

    pub fn lock(&self, timeout: Option<Duration>) -> Receiver<Lock> {
        let (point, ticket, deadline) = (self.clone(), Ticket::take(&self.0), job::deadline(timeout));
        if let Some(result) = ticket.may_go_straight_in().then(|| self.try_lock().transpose()).flatten() {
            let (output, receiver) = job::channel();
            output.reply(result);
            return receiver;
        }
        pool::WAITERS.start(move |output| {
            let inbox = Arc::clone(&ticket.inbox);
            output.on_cancel(move || inbox.wake());
            let may_go_on = |attempt| match deadline {
                Some(at) if at <= Instant::now() => Err(point.timed_out(attempt)),
                _ => output.check(),
            };
            while !ticket.is_first() {
                may_go_on(Attempt::Held)?;
                ticket.inbox.take(deadline);
            }
            let (mut file, mut pause, mut watcher) = (LockFile::open(&point)?, FIRST_PAUSE, None);
            loop {
                let attempt = file.attempt()?;
                if attempt == Attempt::Won {
                    break;
                }
                may_go_on(attempt)?;
                if attempt == Attempt::Held
                    && file.bell.wait(deadline.into_iter().chain([Instant::now() + LONGEST_PAUSE]).min())
                {
                    continue;
                }
                let wake_at = deadline.into_iter().chain([Instant::now() + pause]).min();
                pause = LONGEST_PAUSE.min(pause * 2);
                if watcher.is_none() && pause < LISTEN_FROM {
                    ticket.inbox.take(wake_at);
                    continue;
                }
                let watcher =
                    watcher.get_or_insert_with(|| PathWatcher::new(vec![point.0.clone()], Arc::clone(&ticket.inbox)));
                // The directory goes just before the kernel lock does.
                if watcher.wait(wake_at).last().is_some_and(|(_, exists)| !exists) {
                    pause = FIRST_PAUSE;
                }
            }
            ticket.note_win();
            output.finish_with(file.into());
            Ok(())
        })
    }
}
