//! A file that is being written, out of sight until it is whole.

use std::fs::File;
use std::io;

use crate::sys;

pub struct Draft {
    pub file: File,
    /// It was born as a clone of the source.
    pub is_filled: bool,
    /// `None` for a file without a name, which not even a killed process leaves behind.
    temporary: Option<Vec<u8>>,
}

impl Draft {
    /// Starts a copy of `source` beside `target`.
    #[cfg_attr(not(target_os = "macos"), allow(unused_variables))]
    pub fn new(source: &File, target: &[u8], mode: u32) -> io::Result<Self> {
        #[cfg(target_os = "linux")]
        if let Some(file) = linux::create_nameless(target, mode) {
            return Ok(Self { file, is_filled: false, temporary: None });
        }
        let temporary = sys::temporary_beside(target);
        #[cfg(target_os = "macos")]
        if rustix::fs::fclonefileat(source, rustix::fs::CWD, &temporary[..], rustix::fs::CloneFlags::empty()).is_ok() {
            let file = sys::open_for_reading(&temporary).inspect_err(|_| drop(sys::unlink(&temporary)))?;
            return Ok(Self { file, is_filled: true, temporary: Some(temporary) });
        }
        Ok(Self { file: sys::create_file(&temporary, mode)?, is_filled: false, temporary: Some(temporary) })
    }

    /// The file system is a local Linux one, which can be flushed as a whole.
    pub fn can_flush_later(&self, target: &[u8]) -> bool {
        self.temporary.is_none() && !sys::is_remote(crate::path::split(target).0)
    }

    /// Gives it a name that must be free.
    pub fn name(&mut self, path: &[u8]) -> io::Result<()> {
        match &self.temporary {
            Some(temporary) => {
                // A network file system reports a full disk only now, and the file is closed after it has its name.
                if sys::is_remote(temporary) {
                    self.file.sync_data()?;
                }
                sys::rename_new(temporary, path).inspect(|()| self.temporary = None)
            }
            #[cfg(target_os = "linux")]
            None => linux::link(&self.file, path),
            #[cfg(not(target_os = "linux"))]
            None => Err(io::ErrorKind::NotFound.into()),
        }
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some(temporary) = &self.temporary {
            let _ = sys::unlink(temporary);
        }
    }
}

#[cfg(target_os = "linux")]
mod linux {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;
    use std::sync::LazyLock;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat, open};
    use rustix::io::Errno;

    pub fn create_nameless(target: &[u8], mode: u32) -> Option<File> {
        static HAS_PROC: LazyLock<bool> = LazyLock::new(|| std::path::Path::new("/proc/self/fd").exists());
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        HAS_PROC.then(|| open(crate::path::split(target).0, flags, Mode::from_raw_mode(mode)).ok())?.map(File::from)
    }

    pub fn link(file: &File, path: &[u8]) -> io::Result<()> {
        // Before Linux 6.10 only root may link a bare descriptor.
        Ok(match linkat(file, c"", CWD, path, AtFlags::EMPTY_PATH) {
            Err(Errno::NOENT) => {
                linkat(CWD, format!("/proc/self/fd/{}", file.as_raw_fd()), CWD, path, AtFlags::SYMLINK_FOLLOW)
            }
            other => other,
        }?)
    }
}
