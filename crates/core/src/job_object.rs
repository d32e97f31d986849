//! Windows' job objects, with which the command line ends a command together with all that it has started.
//!
//! Windows has no process groups to signal, and `taskkill /t` misses a process whose parent has already ended. A process
//! that is put into a job takes all of its later descendants with it. On other systems no job can be made.

pub use system::JobObject;

/// What happens to the job's processes when its [`JobObject`] is dropped, or when this process ends in any way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OnClose {
    Terminate,
    LeaveRunning,
}

#[cfg(windows)]
mod system {
    use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
    use std::ptr;

    use windows_sys::Win32::Foundation::HANDLE;
    use windows_sys::Win32::System::JobObjects as win;
    use windows_sys::Win32::System::Threading::{OpenProcess, PROCESS_SET_QUOTA, PROCESS_TERMINATE};

    use super::OnClose;

    pub struct JobObject(OwnedHandle);

    /// # Safety
    /// `handle` is null, or is open and has no other owner.
    unsafe fn owned(handle: HANDLE) -> Option<OwnedHandle> {
        // SAFETY: the caller vouches for a handle that is not null.
        (!handle.is_null()).then(|| unsafe { OwnedHandle::from_raw_handle(handle) })
    }

    impl JobObject {
        /// `None` if the process has ended, or can't be put into a job.
        pub fn containing(process_id: u32, on_close: OnClose) -> Option<Self> {
            // SAFETY: both pointers may be null, and the result is a new handle or null.
            let job = unsafe { owned(win::CreateJobObjectW(ptr::null(), ptr::null())) }?;
            // SAFETY: it takes only numbers, and the result is a new handle or null.
            let process = unsafe { owned(OpenProcess(PROCESS_SET_QUOTA | PROCESS_TERMINATE, 0, process_id)) }?;
            let mut limits = win::JOBOBJECT_EXTENDED_LIMIT_INFORMATION::default();
            if on_close == OnClose::Terminate {
                limits.BasicLimitInformation.LimitFlags = win::JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE;
            }
            // SAFETY: both handles are open, and `limits` has the type and size that its class asks for.
            let is_assigned = unsafe {
                let (class, size) = (win::JobObjectExtendedLimitInformation, size_of_val(&limits) as u32);
                win::SetInformationJobObject(job.as_raw_handle(), class, (&raw const limits).cast(), size) != 0
                    && win::AssignProcessToJobObject(job.as_raw_handle(), process.as_raw_handle()) != 0
            };
            is_assigned.then_some(Self(job))
        }

        pub fn has_processes(&self) -> bool {
            let mut counts = win::JOBOBJECT_BASIC_ACCOUNTING_INFORMATION::default();
            let (class, size) = (win::JobObjectBasicAccountingInformation, size_of_val(&counts) as u32);
            // SAFETY: the handle is open, and `counts` has the type and size that its class asks for.
            let is_known = unsafe {
                win::QueryInformationJobObject(
                    self.0.as_raw_handle(),
                    class,
                    (&raw mut counts).cast(),
                    size,
                    ptr::null_mut(),
                )
            };
            is_known != 0 && counts.ActiveProcesses > 0
        }

        pub fn terminate(&self) {
            // SAFETY: the handle is open.
            unsafe { win::TerminateJobObject(self.0.as_raw_handle(), 1) };
        }
    }
}

#[cfg(not(windows))]
mod system {
    pub enum JobObject {}

    impl JobObject {
        pub fn containing(_process_id: u32, _on_close: super::OnClose) -> Option<Self> {
            None
        }

        pub fn has_processes(&self) -> bool {
            match *self {}
        }

        pub fn terminate(&self) {
            match *self {}
        }
    }
}
