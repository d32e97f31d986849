//! Finding out that a stream has delivered everything so far, with a cookie file as watchman does.
//!
//! None of these systems' APIs can be flushed through notify, but each stream delivers its events in order. So a file
//! is created in the stream's tree and deleted again at once. When its event arrives, all earlier ones have.

use std::hash::BuildHasher;
use std::io;
use std::time::Instant;

use parking_lot::{Condvar, Mutex};

use crate::path;
use crate::sync::wait_until;

/// The cookies whose events have not come yet.
#[derive(Default)]
pub struct Cookies {
    awaited: Mutex<Vec<Vec<u8>>>,
    arrived: Condvar,
}

impl Cookies {
    /// Raises an event in `directory`, which [`Self::wait`] then waits for.
    pub fn place(&self, directory: &[u8]) -> io::Result<()> {
        let unique = std::hash::RandomState::new().hash_one(std::process::id());
        let cookie = path::join(directory, format!(".watchpoint-cookie-{unique:016x}").as_bytes());
        self.awaited.lock().push(cookie.clone());
        std::fs::File::create_new(path::os(&cookie))?;
        std::fs::remove_file(path::os(&cookie))
    }

    /// A stream's thread calls this for each path, once the hints for it are in the inbox.
    pub fn note_event(&self, full: &[u8]) {
        let mut awaited = self.awaited.lock();
        if let Some(index) = awaited.iter().position(|cookie| cookie == full) {
            awaited.swap_remove(index);
            self.arrived.notify_one();
        }
    }

    /// Returns whether all the cookies have arrived by `deadline`, and forgets those that have not.
    pub fn wait(&self, deadline: Instant) -> bool {
        let mut awaited = wait_until(&self.arrived, self.awaited.lock(), Some(deadline), Vec::is_empty);
        std::mem::take(&mut *awaited).is_empty()
    }
}
