//! A lock that is held: releasing it, and noticing that it is lost.
//!
//! The kernel lock is on an open file. If that file loses its name, the next caller makes a new one and locks that, so
//! the holder no longer keeps anyone out. That can't be prevented, but the holder can be told.

use super::lock_file::LockFile;
use crate::error::{Error, Result, optional};
use crate::job::{self, Receiver};
use crate::stat::Stat;
use crate::sys::{self, Links, uncached};
use crate::watch::path_watcher::PathWatcher;

/// Dropping it releases it.
pub struct Lock {
    /// `None` once it is released.
    file: Option<LockFile>,
}

impl Lock {
    pub(super) fn new(won: LockFile) -> Self {
        Self { file: Some(won) }
    }

    /// A second call does nothing.
    pub fn release(&mut self) -> Result<()> {
        self.file.take().map_or(Ok(()), LockFile::release)
    }

    /// Fails if the lock is held and has been lost.
    pub fn check(&self) -> Result<()> {
        self.file.as_ref().map_or(Ok(()), |file| check_name(file.path(), file.stat()))
    }

    /// A job that ends with an error when the lock is lost. The caller cancels it on releasing the lock.
    pub fn watch_for_loss(&self) -> Receiver<()> {
        let held = self.file.as_ref().map(|file| (file.path().to_vec(), *file.stat()));
        job::stream(move |output| {
            let Some((path, locked)) = held else { return Ok(()) };
            let mut watcher = PathWatcher::for_job(vec![path.clone()], output);
            loop {
                output.check()?;
                check_name(&path, &locked)?;
                watcher.wait(None);
            }
        })
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        let _ = self.release();
    }
}

/// Fails if `path` no longer leads to the file that is locked. A failure to look, as after giving up privileges, is no
/// evidence of that.
fn check_name(path: &[u8], locked: &Stat) -> Result<()> {
    uncached::revalidate_name(path);
    let is_lost = match optional(sys::stat(path, Links::Keep).map_err(|error| Error::io("find", path, &error))) {
        // A server may give a new file the inode number of one that a client still has open.
        Ok(Some(named)) => named.id() != locked.id() || named.birth != locked.birth,
        Ok(None) => true,
        Err(error) => error.code == "ESTALE",
    };
    if !is_lost {
        return Ok(());
    }
    let cause = "the file was deleted, moved or replaced, so another process can take the lock";
    Err(Error::new("ERR_LOCK_LOST", "keep the lock on", path, cause))
}
