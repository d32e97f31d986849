//! Making, filling, renaming and removing files on Unix.

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};

use parking_lot::Mutex;
use rustix::fs::{self, AtFlags, CWD};
use rustix::io::Errno;

use super::status::stat;
use super::types::Links;
use crate::path;

pub fn create_file(path: &[u8], mode: u32) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).create_new(true).mode(mode).open(path::os(path))
}

pub fn create_directory(path: &[u8], mode: u32) -> io::Result<()> {
    std::fs::DirBuilder::new().mode(mode).create(path::os(path))
}

/// Makes a link with the text of the one at `from`.
pub fn copy_link(from: &[u8], to: &[u8]) -> io::Result<()> {
    std::os::unix::fs::symlink(path::os(from).read_link()?, path::os(to))
}

pub fn create_fifo(path: &[u8], mode: u32) -> io::Result<()> {
    let path = std::ffi::CString::new(path)?;
    // SAFETY: `path` is a NUL-ended string that outlives the call.
    if unsafe { libc::mkfifo(path.as_ptr(), mode as libc::mode_t) } == 0 {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}

pub fn unlink(path: &[u8]) -> io::Result<()> {
    std::fs::remove_file(path::os(path))
}

pub fn remove_directory(path: &[u8]) -> io::Result<()> {
    std::fs::remove_dir(path::os(path))
}

/// Renames in one step, and replaces a file that has the new name.
pub fn rename_over(from: &[u8], to: &[u8]) -> io::Result<()> {
    std::fs::rename(path::os(from), path::os(to))
}

/// Renames in one step unless the new name is taken; `Unsupported` where the file system can't promise that.
pub fn rename_exclusive(from: &[u8], to: &[u8]) -> io::Result<()> {
    #[cfg(any(target_os = "linux", target_os = "macos"))]
    match fs::renameat_with(CWD, from, CWD, to, fs::RenameFlags::NOREPLACE) {
        Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => {}
        other => return Ok(other?),
    }
    let _ = (from, to);
    Err(ErrorKind::Unsupported.into())
}

/// Swaps two names in one step; `Unsupported` where the file system can't.
pub fn exchange(a: &[u8], b: &[u8]) -> io::Result<()> {
    #[cfg(any(target_os = "linux", target_os = "macos"))]
    match fs::renameat_with(CWD, a, CWD, b, fs::RenameFlags::EXCHANGE) {
        Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => {}
        other => return Ok(other?),
    }
    let _ = (a, b);
    Err(ErrorKind::Unsupported.into())
}

/// Renames, unless the new name is taken.
pub fn rename_new(from: &[u8], to: &[u8]) -> io::Result<()> {
    match rename_exclusive(from, to) {
        Err(error) if error.kind() == ErrorKind::Unsupported => {}
        other => return other,
    }
    // Making a hard link refuses a taken name just as well.
    match fs::linkat(CWD, from, CWD, to, AtFlags::empty()) {
        Ok(()) => unlink(from),
        Err(error @ (Errno::EXIST | Errno::XDEV)) => Err(error.into()),
        Err(_) => check_and_rename(from, to),
    }
}

/// For directories, and where there are no hard links. Another process can take the name between the two steps. Our
/// own threads can't, because they hold a lock that is chosen by the directory.
fn check_and_rename(from: &[u8], to: &[u8]) -> io::Result<()> {
    static LOCKS: [Mutex<()>; 32] = [const { Mutex::new(()) }; 32];
    let directory = path::split(to).0.iter().map(|byte| usize::from(byte.to_ascii_lowercase()));
    let _guard = LOCKS[directory.sum::<usize>() % LOCKS.len()].lock();
    match stat(to, Links::Keep) {
        Ok(_) => Err(Errno::EXIST.into()),
        Err(error) if error.kind() == ErrorKind::NotFound => rename_over(from, to),
        Err(error) => Err(error),
    }
}

pub fn write_all_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

/// Any file may have holes here.
pub fn allow_holes(_file: &File) {}

/// The next stretch from `offset` on that is no hole, if there is one.
pub fn next_data(file: &File, offset: u64) -> Option<std::ops::Range<u64>> {
    match fs::seek(file, fs::SeekFrom::Data(offset)) {
        Err(Errno::NXIO) => None,
        Err(_) => Some(offset..u64::MAX),
        Ok(start) => {
            Some(start..fs::seek(file, fs::SeekFrom::Hole(start)).ok().filter(|&end| end > start).unwrap_or(u64::MAX))
        }
    }
}
