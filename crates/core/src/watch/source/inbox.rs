//! The bounded queue between a source's thread and the thread that uses its hints.

use std::sync::{Condvar, Mutex};
use std::time::Instant;

use super::{Key, mask};
use crate::index::tree::Name;
use crate::sync::{lock, wait_until};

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
}

#[derive(Default)]
pub struct Inbox {
    mail: Mutex<Mail>,
    arrived: Condvar,
}

impl Inbox {
    /// `since` is a time before all of these hints happened.
    pub fn post(&self, hints: impl IntoIterator<Item = Hint>, since: i64) {
        let mut mail = lock(&self.mail);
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
        drop(mail);
        self.arrived.notify_one();
    }

    /// Ends the current or the next [`Self::take`].
    pub fn wake(&self) {
        lock(&self.mail).woken = true;
        self.arrived.notify_one();
    }

    /// Waits for a hint, a wake-up or `deadline`.
    pub fn take(&self, deadline: Option<Instant>) -> Mail {
        let has_news = |mail: &Mail| mail.woken || !mail.hints.is_empty();
        std::mem::take(&mut wait_until(&self.arrived, lock(&self.mail), deadline, has_news))
    }

    /// Takes what is there, and leaves a wake-up for the next [`Self::take`].
    pub fn take_now(&self) -> Mail {
        let mut mail = lock(&self.mail);
        Mail { hints: std::mem::take(&mut mail.hints), lost_since: mail.lost_since.take(), woken: false }
    }
}
