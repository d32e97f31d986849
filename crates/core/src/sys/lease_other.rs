//! Holding a file's writers off, on systems other than Linux.
//!
//! On Windows a handle that does not share write access does it. macOS and the BSDs have no way.

use std::fs::File;

use super::types::{LeaseAnswer, Writer};

/// It ends when it is dropped.
pub struct Lease<'a> {
    _file: &'a File,
    #[cfg(windows)]
    _exclusive: File,
}

impl<'a> Lease<'a> {
    #[cfg(windows)]
    pub fn take(file: &'a File) -> LeaseAnswer<Self> {
        use std::os::windows::io::{AsRawHandle, FromRawHandle};

        use windows_sys::Win32::Foundation::{ERROR_SHARING_VIOLATION, INVALID_HANDLE_VALUE};
        use windows_sys::Win32::Storage::FileSystem as win;

        let sharing = win::FILE_SHARE_READ | win::FILE_SHARE_DELETE;
        // SAFETY: the handle is open, and the other arguments are plain flags.
        let handle = unsafe { win::ReOpenFile(file.as_raw_handle(), win::FILE_GENERIC_READ, sharing, 0) };
        if handle != INVALID_HANDLE_VALUE {
            // SAFETY: the handle is new, and nothing else owns it.
            LeaseAnswer::Granted(Self { _file: file, _exclusive: unsafe { File::from_raw_handle(handle) } })
        } else if std::io::Error::last_os_error().raw_os_error() == Some(ERROR_SHARING_VIOLATION as i32) {
            LeaseAnswer::HasWriter
        } else {
            LeaseAnswer::Unavailable
        }
    }

    #[cfg(not(windows))]
    pub fn take(_file: &'a File) -> LeaseAnswer<Self> {
        LeaseAnswer::Unavailable
    }

    /// Windows turns a writer away, so none is ever waiting.
    pub fn is_broken(&self) -> bool {
        false
    }
}

/// Only Linux can say whether a file is open for writing without getting in a new writer's way.
pub fn writer_of(_path: &[u8]) -> Writer {
    Writer::Unknown
}
