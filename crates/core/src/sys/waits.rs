//! The kernel's count of how often a thread has had to wait. Only Linux keeps one for each thread.

#[derive(Debug, Clone, Copy, Default)]
pub struct Waits {
    /// From a disk, and not from the cache.
    pub blocks_read: u64,
    pub sleeps: u64,
}

impl Waits {
    #[cfg(target_os = "linux")]
    pub fn of_this_thread() -> Self {
        // SAFETY: `rusage` holds only numbers, for which zero is a value.
        let mut usage: libc::rusage = unsafe { std::mem::zeroed() };
        // SAFETY: the pointer is to a live `rusage`. A failure leaves the zeros, which mean no waits.
        unsafe { libc::getrusage(libc::RUSAGE_THREAD, &raw mut usage) };
        Self { blocks_read: usage.ru_inblock as u64, sleeps: usage.ru_nvcsw as u64 }
    }

    #[cfg(not(target_os = "linux"))]
    pub fn of_this_thread() -> Self {
        Self::default()
    }
}
