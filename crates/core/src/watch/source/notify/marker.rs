//! Finding out that a stream has delivered everything so far, with a marker file as watchman does.
//!
//! None of these systems' APIs can be flushed through notify, but each stream delivers its events in order. So a file
//! is created in the stream's tree and deleted again at once. When its event arrives, all earlier ones have.

use std::hash::BuildHasher;
use std::io;
use std::time::Instant;

use parking_lot::{Condvar, Mutex};

use crate::path;
use crate::sync::wait_until;

/// The marker files whose events have not come yet.
#[derive(Default)]
pub struct Markers {
    awaited: Mutex<Vec<Vec<u8>>>,
    arrived: Condvar,
}

impl Markers {
    /// Raises an event in `directory`, which [`Self::wait`] then waits for.
    pub fn place(&self, directory: &[u8]) -> io::Result<()> {
        let unique = std::hash::RandomState::new().hash_one(std::process::id());
        let marker = path::join(directory, format!(".watchpoint-cookie-{unique:016x}").as_bytes());
        self.awaited.lock().push(marker.clone());
        std::fs::File::create_new(path::os(&marker))?;
        std::fs::remove_file(path::os(&marker))
    }

    /// A stream's thread calls this for each path, once the hints for it are in the inbox.
    pub fn note_event(&self, full: &[u8]) {
        let mut awaited = self.awaited.lock();
        if let Some(index) = awaited.iter().position(|marker| marker == full) {
            awaited.swap_remove(index);
            self.arrived.notify_one();
        }
    }

    /// Returns whether all the markers have arrived by `deadline`, and forgets those that have not.
    pub fn wait(&self, deadline: Instant) -> bool {
        let mut awaited = wait_until(&self.arrived, self.awaited.lock(), Some(deadline), Vec::is_empty);
        std::mem::take(&mut *awaited).is_empty()
    }
}
