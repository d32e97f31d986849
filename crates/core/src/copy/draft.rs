//! A file that is being written, out of sight until it is whole.
//!
//! On most Linux file systems it has no name at all (`O_TMPFILE`), so that not even a killed process leaves it behind.
//! Elsewhere it has a temporary name beside its destination.

use std::fs::File;
use std::io;

use super::settings::Settings;
use crate::hash::Open;
use crate::sys;

pub struct Draft {
    file: File,
    is_clone: bool,
    /// `None` for a file without a name, and once it has its final one.
    temporary: Option<Vec<u8>>,
}

impl Draft {
    /// Starts a copy of `source` beside `target`.
    pub fn new(source: &Open, target: &[u8], settings: &Settings) -> io::Result<Self> {
        // A file that will get the source's owner and ACL stays private until it has them.
        let mode = if settings.preserve_metadata { 0o600 } else { source.stat.mode & 0o777 };
        #[cfg(target_os = "linux")]
        if let Some(file) = linux::create_nameless(target, mode) {
            return Ok(Self { file, is_clone: false, temporary: None });
        }
        let temporary = sys::temporary_beside(target);
        #[cfg(target_os = "macos")]
        if let Some(file) = macos::create_clone(source.file, &temporary, settings) {
            return Ok(Self { file, is_clone: true, temporary: Some(temporary) });
        }
        Ok(Self { file: sys::create_file(&temporary, mode)?, is_clone: false, temporary: Some(temporary) })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    /// It was made as a clone of the source, and so has its content already.
    pub fn is_clone(&self) -> bool {
        self.is_clone
    }

    /// The file system is a local Linux one, which can be flushed as a whole.
    pub fn can_flush_later(&self, target: &[u8]) -> bool {
        self.temporary.is_none() && !sys::is_remote(crate::path::split(target).0)
    }

    /// Gives it a name that must be free.
    pub fn give_name(&mut self, path: &[u8]) -> io::Result<()> {
        match &self.temporary {
            Some(temporary) => {
                // A network file system reports a full disk only now, and the file is closed after it has its name.
                if sys::is_remote(temporary) {
                    sys::flush_file(&self.file)?;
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

#[cfg(target_os = "macos")]
mod macos {
    use std::fs::{File, FileTimes};
    use std::io;
    use std::os::macos::fs::MetadataExt;
    use std::time::SystemTime;

    use rustix::fs::{CWD, CloneFlags, fclonefileat};
    use xattr::FileExt;

    use super::super::settings::Settings;
    use crate::sys;

    /// Makes an APFS clone of `source` at `temporary`. `None` where that can't be done.
    pub fn create_clone(source: &File, temporary: &[u8], settings: &Settings) -> Option<File> {
        const LOCKED: u32 = libc::UF_IMMUTABLE | libc::UF_APPEND | libc::SF_IMMUTABLE | libc::SF_APPEND;
        let original = source.metadata().ok()?;
        // A clone has the flags of its source, and one that is locked could be neither renamed nor removed.
        if original.st_flags() & LOCKED != 0 {
            return None;
        }
        fclonefileat(source, CWD, temporary, CloneFlags::empty()).ok()?;
        let prepare = || -> io::Result<File> {
            // It has the source's mode, which may forbid setting attributes.
            sys::set_mode(temporary, 0o600)?;
            let clone = sys::open_for_reading(temporary)?;
            if !settings.preserve_metadata {
                for name in clone.list_xattr()? {
                    let _ = clone.remove_xattr(name);
                }
                let now = SystemTime::now();
                clone.set_times(FileTimes::new().set_accessed(now).set_modified(now))?;
                sys::set_mode(temporary, original.st_mode() & 0o755)?;
            }
            Ok(clone)
        };
        prepare().inspect_err(|_| drop(sys::unlink(temporary))).ok()
    }
}
