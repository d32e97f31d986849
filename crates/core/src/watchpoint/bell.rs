//! Waking the next waiter for a lock. It only saves time: whoever does not hear it tries again soon anyway.
//!
//! On Linux it is a futex on the word of the lock file that says `held` or `free`. The kernel then queues the waiters
//! of all processes in order and wakes one, as a blocking `flock` would, but with a time-out, so that a wait can be
//! cancelled.

#[cfg(target_os = "linux")]
pub use linux::Bell;
#[cfg(not(target_os = "linux"))]
pub use silent::Bell;

#[cfg(not(target_os = "linux"))]
mod silent {
    pub struct Bell;

    impl Bell {
        pub fn new(_file: &std::fs::File) -> Self {
            Self
        }

        pub fn wait(&self, _until: Option<std::time::Instant>) -> bool {
            false
        }

        pub fn has_listeners(&self) -> bool {
            false
        }

        pub fn ring(&self) {}
    }
}

#[cfg(target_os = "linux")]
mod linux {
    use std::fs::File;
    use std::os::fd::AsRawFd;
    use std::time::Instant;
    use std::{io, ptr};

    /// Where the word is in the record, and how it reads while the lock is held.
    const OFFSET: usize = 16;
    const HELD: u32 = u32::from_ne_bytes(*b"1 he");
    const LENGTH: usize = OFFSET + 4;

    /// The address of a mapping that only the kernel ever reads. If the file is truncated a call fails, where a read
    /// of ours would raise SIGBUS.
    pub struct Bell(Option<usize>);

    impl Bell {
        pub fn new(file: &File) -> Self {
            // SAFETY: the kernel chooses the address, so no existing memory is affected.
            let address =
                unsafe { libc::mmap(ptr::null_mut(), LENGTH, libc::PROT_READ, libc::MAP_SHARED, file.as_raw_fd(), 0) };
            Self((address != libc::MAP_FAILED).then_some(address as usize))
        }

        fn futex(&self, operation: libc::c_int, value: u32, argument: usize) -> io::Result<libc::c_long> {
            let word = self.0.ok_or(io::ErrorKind::Unsupported)? + OFFSET;
            // SAFETY: `word` is aligned and within our mapping, and none of the operations writes to memory. `argument`
            // is a count, or the address of a time-out that outlives the call.
            let result = unsafe { libc::syscall(libc::SYS_futex, word, operation, value, argument, word, HELD) };
            if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
        }

        /// Sleeps until it rings or the time has come. `false`, at once, if the record does not say `held`.
        pub fn wait(&self, until: Option<Instant>) -> bool {
            let left = until.map(|at| at.saturating_duration_since(Instant::now())).unwrap_or_default();
            let timeout = libc::timespec { tv_sec: left.as_secs() as _, tv_nsec: left.subsec_nanos().into() };
            let waited = self.futex(libc::FUTEX_WAIT, HELD, (&raw const timeout).expose_provenance());
            waited.map_or_else(|error| error.kind() == io::ErrorKind::TimedOut, |_| true)
        }

        /// Moving one waiter from the word to the same word wakes nobody, and says whether there was one.
        pub fn has_listeners(&self) -> bool {
            self.futex(libc::FUTEX_CMP_REQUEUE, 0, 1).is_ok_and(|count| count > 0)
        }

        pub fn ring(&self) {
            let _ = self.futex(libc::FUTEX_WAKE, 1, 0);
        }
    }

    impl Drop for Bell {
        fn drop(&mut self) {
            if let Some(address) = self.0 {
                // SAFETY: it is our own mapping, and no reference into it exists.
                unsafe { libc::munmap(address as *mut libc::c_void, LENGTH) };
            }
        }
    }
}
