//! The bounded queue between a source's thread and the thread that uses its hints.

use std::time::Instant;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::{Key, mask};
use crate::index::tree::Name;
use crate::sync::wait_until;

/// Beyond this many waiting hints, the rest become one overflow.
pub const CAPACITY: usize = 1 << 17;

#[derive(Debug, Clone)]
pub struct Hint {
    pub key: Key,
    /// Empty for the watched directory itself.
    pub name: Name,
    pub mask: u32,
    /// The same for both halves of a rename; otherwise 0.
    pub cookie: u32,
}

impl Hint {
    pub fn new(key: Key, name: &[u8], mask: u32) -> Self {
        Self { key, name: name.into(), mask, cookie: 0 }
    }

    pub fn overflow() -> Self {
        Self::new(-1, &[], mask::OVERFLOW)
    }

    pub fn has(&self, mask: u32) -> bool {
        self.mask & mask != 0
    }
}

#[derive(Default)]
pub struct Mail {
    pub hints: Vec<Hint>,
    /// Hints were lost, none of them older than this time.
    pub lost_since: Option<i64>,
    pub woken: bool,
    /// How to wake the owner, if it sleeps on something other than the inbox.
    bell: Option<Box<dyn FnOnce() + Send>>,
}

impl Mail {
    fn has_news(&self) -> bool {
        self.woken || !self.hints.is_empty()
    }
}

#[derive(Default)]
pub struct Inbox {
    mail: Mutex<Mail>,
    arrived: Condvar,
}

impl Inbox {
    /// `since` is a time before all of these hints happened.
    pub fn post(&self, hints: impl IntoIterator<Item = Hint>, since: i64) {
        let mut mail = self.mail.lock();
        for hint in hints {
            let room = CAPACITY.checked_sub(mail.hints.len());
            if hint.has(mask::OVERFLOW) || room == Some(0) {
                mail.lost_since.get_or_insert(since);
            }
            match room {
                Some(0) => mail.hints.push(Hint::overflow()),
                Some(_) => mail.hints.push(hint),
                None => break,
            }
        }
        self.announce(mail);
    }

    fn announce(&self, mut mail: MutexGuard<Mail>) {
        let bell = mail.bell.take();
        drop(mail);
        bell.map_or_else(|| _ = self.arrived.notify_one(), |ring| ring());
    }

    /// Leaves a bell to be rung at the next news, or takes it away. Says whether there is no news yet.
    #[cfg(target_os = "linux")]
    pub fn sleep_elsewhere(&self, bell: Option<Box<dyn FnOnce() + Send>>) -> bool {
        let mut mail = self.mail.lock();
        mail.bell = bell.filter(|_| !mail.has_news());
        !mail.has_news()
    }

    /// Ends the current or the next [`Self::take`].
    pub fn wake(&self) {
        let mut mail = self.mail.lock();
        mail.woken = true;
        self.announce(mail);
    }

    /// Waits for a hint, a wake-up or `deadline`.
    pub fn take(&self, deadline: Option<Instant>) -> Mail {
        std::mem::take(&mut wait_until(&self.arrived, self.mail.lock(), deadline, Mail::has_news))
    }

    /// Takes what is there, and leaves a wake-up for the next [`Self::take`].
    pub fn take_now(&self) -> Mail {
        let mut mail = self.mail.lock();
        Mail { hints: std::mem::take(&mut mail.hints), lost_since: mail.lost_since.take(), ..Mail::default() }
    }
}
