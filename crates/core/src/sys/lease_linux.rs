//! Finding out whether a file has a writer, and holding new ones off, with Linux's read leases.
//!
//! A read lease is granted only where nobody has the file open or mapped for writing. While it lasts, a process that
//! opens the file for writing waits. Only the file's owner and root can have one.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use super::open::open_for_reading;
use super::types::{LeaseAnswer, Writer};
use super::volume::needs_delegation;

/// It ends when it is dropped.
pub struct Lease<'a>(&'a File);

impl<'a> Lease<'a> {
    /// `file` must be open for reading only.
    pub fn take(file: &'a File) -> LeaseAnswer<Self> {
        const F_SETSIG: libc::c_int = 10;
        // SAFETY: both commands take an integer, and `file` keeps the descriptor open. A writer that arrives during the
        // lease raises a signal here; SIGURG is ignored by default, where SIGIO would end the process.
        let granted = unsafe {
            libc::fcntl(file.as_raw_fd(), F_SETSIG, libc::SIGURG) == 0
                && libc::fcntl(file.as_raw_fd(), libc::F_SETLEASE, libc::F_RDLCK) == 0
        };
        if granted {
            LeaseAnswer::Granted(Self(file))
        } else if io::Error::last_os_error().kind() == io::ErrorKind::WouldBlock && !needs_delegation(file) {
            LeaseAnswer::HasWriter
        } else {
            LeaseAnswer::Unavailable
        }
    }

    /// A writer has come since it was granted.
    pub fn is_broken(&self) -> bool {
        // SAFETY: the command takes no argument, and the file keeps the descriptor open.
        unsafe { libc::fcntl(self.0.as_raw_fd(), libc::F_GETLEASE) != libc::F_RDLCK }
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        // SAFETY: the command takes an integer, and the file keeps the descriptor open.
        unsafe { libc::fcntl(self.0.as_raw_fd(), libc::F_SETLEASE, libc::F_UNLCK) };
    }
}

pub fn writer_of(path: &[u8]) -> Writer {
    let Ok(file) = open_for_reading(path) else { return Writer::Unknown };
    match Lease::take(&file) {
        LeaseAnswer::Granted(_) => Writer::Closed,
        LeaseAnswer::HasWriter => Writer::Open,
        LeaseAnswer::Unavailable => Writer::Unknown,
    }
}
