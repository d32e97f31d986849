//! What all Unix systems share.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use rustix::fs::{self, Mode, OFlags};
use rustix::io::retry_on_intr;

/// Node's names for the codes that `io::ErrorKind` does not tell apart.
pub fn error_name(code: i32) -> Option<&'static str> {
    Some(match code {
        libc::EPERM => "EPERM",
        libc::ELOOP => "ELOOP",
        libc::EMFILE => "EMFILE",
        libc::ENFILE => "ENFILE",
        libc::ENXIO => "ENXIO",
        libc::ENODEV => "ENODEV",
        libc::ENOLCK => "ENOLCK",
        libc::EILSEQ => "EILSEQ",
        libc::EOPNOTSUPP => "ENOTSUP",
        _ => return None,
    })
}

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

/// Makes the names in a directory durable.
pub fn flush_directory(path: &[u8]) -> io::Result<()> {
    match open_for_reading(path).and_then(|directory| directory.sync_all()) {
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
