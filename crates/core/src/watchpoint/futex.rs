//! Waking the next waiter for a lock. This only saves time: a waiter that is not woken tries again soon anyway.
//!
//! On Linux it is a futex on the word of the lock file that says `held` or `free`. The kernel then queues the waiters
//! of all processes in order and wakes one, as a blocking `flock` would, but with a time-out, so that a wait can be
//! cancelled.

#[cfg(target_os = "linux")]
pub use linux::WaitQueue;
#[cfg(not(target_os = "linux"))]
pub use unsupported::WaitQueue;

#[cfg(not(target_os = "linux"))]
mod unsupported {
    pub struct WaitQueue;

    impl WaitQueue {
        pub fn new(_file: &std::fs::File) -> Self {
            Self
        }

        pub fn wait(&self, _until: Option<std::time::Instant>) -> bool {
            false
        }

        pub fn has_waiters(&self) -> bool {
            false
        }

        pub fn wake_one(&self) {}
    }
}

#[cfg(target_os = "linux")]
mod linux {
    use std::fs::File;
    use std::os::fd::AsRawFd;
    use std::time::Instant;
    use std::{io, ptr};

    /// The futex word's offset in the lock file, and its value while the record reads `watchpoint-lock 1 held`.
    const OFFSET: usize = 16;
    const HELD: u32 = u32::from_ne_bytes(*b"1 he");
    const LENGTH: usize = OFFSET + 4;

    /// The address at which the lock file is mapped, if it could be. Only the kernel ever reads the mapping. So if the
    /// file is truncated, a system call fails, where a read of our own would raise SIGBUS.
    pub struct WaitQueue(Option<usize>);

    impl WaitQueue {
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

        /// Sleeps until it is woken or the time has come. `false`, at once, if the record does not say `held`.
        pub fn wait(&self, until: Option<Instant>) -> bool {
            let left = until.map(|at| at.saturating_duration_since(Instant::now())).unwrap_or_default();
            let timeout = libc::timespec { tv_sec: left.as_secs() as _, tv_nsec: left.subsec_nanos().into() };
            let waited = self.futex(libc::FUTEX_WAIT, HELD, (&raw const timeout).expose_provenance());
            waited.map_or_else(|error| error.kind() == io::ErrorKind::TimedOut, |_| true)
        }

        /// It asks the kernel to requeue one waiter onto the same word. That wakes nobody, and counts the waiter.
        pub fn has_waiters(&self) -> bool {
            self.futex(libc::FUTEX_CMP_REQUEUE, 0, 1).is_ok_and(|count| count > 0)
        }

        pub fn wake_one(&self) {
            let _ = self.futex(libc::FUTEX_WAKE, 1, 0);
        }
    }

    impl Drop for WaitQueue {
        fn drop(&mut self) {
            if let Some(address) = self.0 {
                // SAFETY: it is our own mapping, and no reference into it exists.
                unsafe { libc::munmap(address as *mut libc::c_void, LENGTH) };
            }
        }
    }
}
