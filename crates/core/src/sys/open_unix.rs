//! Opening, reading and flushing files on Unix.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use rustix::fs::{self, Mode, OFlags};
use rustix::io::retry_on_intr;

/// The path as the standard library takes it.
pub use crate::path::os as native_path;

/// It never blocks, not even on a FIFO, and never takes a controlling terminal.
pub fn open_for_reading(path: &[u8]) -> io::Result<File> {
    open_in(fs::CWD, path)
}

pub(super) fn open_in(directory: impl std::os::fd::AsFd, path: &[u8]) -> io::Result<File> {
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
    Ok(retry_on_intr(|| fs::openat(&directory, path, flags, Mode::empty()))?.into())
}

pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.read_at(buffer, offset)
}

/// Makes a file's content durable.
///
/// On macOS `sync_all` asks for `F_FULLFSYNC`, since a plain `fsync` leaves the data in the drive's cache. SMB, NFS and
/// some FUSE file systems refuse that request, and there a plain `fsync` is the most that can be had.
pub fn flush_file(file: &File) -> io::Result<()> {
    const REFUSALS: [i32; 4] = [libc::ENOTSUP, libc::EOPNOTSUPP, libc::ENOTTY, libc::EINVAL];
    match file.sync_all() {
        Err(error) if cfg!(target_os = "macos") && REFUSALS.contains(&error.raw_os_error().unwrap_or(0)) => {
            Ok(retry_on_intr(|| fs::fsync(file))?)
        }
        other => other,
    }
}

/// Makes the names in a directory durable.
pub fn flush_directory(path: &[u8]) -> io::Result<()> {
    match open_for_reading(path).and_then(|directory| flush_file(&directory)) {
        // Some file systems have nothing to flush, and a drop box can be written but not opened.
        Err(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::EOPNOTSUPP | libc::EACCES)) => Ok(()),
        other => other,
    }
}

/// Opens a directory only so that it keeps its identity. On Linux that needs no permission to read it.
pub fn pin(path: &[u8]) -> io::Result<File> {
    #[cfg(target_os = "linux")]
    return Ok(fs::open(path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?.into());
    #[cfg(not(target_os = "linux"))]
    open_for_reading(path)
}
