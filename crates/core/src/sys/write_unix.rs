//! Making files, names and metadata on Unix.

use std::fs::{File, OpenOptions, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt, PermissionsExt};

use rustix::fs::{self, AtFlags, CWD, Timespec, Timestamps};
use rustix::io::Errno;
use xattr::FileExt as _;

use super::Links;
use crate::path;
use crate::stat::{Kind, SECOND, Stat};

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

/// Renames, unless the new name is taken.
pub fn rename_new(from: &[u8], to: &[u8]) -> io::Result<()> {
    match rename_exclusive(from, to) {
        Err(error) if error.kind() == ErrorKind::Unsupported => {}
        other => return other,
    }
    // A new link refuses a taken name just as well. For directories, and without links, a look comes closest.
    match fs::linkat(CWD, from, CWD, to, AtFlags::empty()) {
        Ok(()) => unlink(from),
        Err(error @ (Errno::EXIST | Errno::XDEV)) => Err(error.into()),
        Err(_) if super::stat(to, Links::Keep).is_ok() => Err(Errno::EXIST.into()),
        Err(_) => std::fs::rename(path::os(from), path::os(to)),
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

/// Says whether it was done. What the file system lacks, or only another user may set, is no failure.
fn where_allowed(result: io::Result<()>) -> io::Result<bool> {
    match result.map_err(|error| (error.kind(), error)) {
        Err((ErrorKind::PermissionDenied | ErrorKind::Unsupported | ErrorKind::InvalidInput, _)) => Ok(false),
        Err((_, error)) if error.raw_os_error() == Some(libc::ENOTSUP) => Ok(false),
        other => other.map(|()| true).map_err(|(_, error)| error),
    }
}

fn times(atime: i64, mtime: i64) -> Timestamps {
    let spec = |time: i64| Timespec { tv_sec: time.div_euclid(SECOND), tv_nsec: time.rem_euclid(SECOND) as _ };
    Timestamps { last_access: spec(atime), last_modification: spec(mtime) }
}

/// Gives `to` the owner, extended attributes, mode and times of `from`, in that order: a new owner clears
/// capabilities and set-id bits, and attributes need a writable file.
pub fn copy_metadata(from: &File, to: &File, stat: &Stat) -> io::Result<()> {
    let has_owner = where_allowed(std::os::unix::fs::fchown(to, Some(stat.uid), Some(stat.gid)))?;
    if !has_owner {
        where_allowed(std::os::unix::fs::fchown(to, None, Some(stat.gid)))?;
    }
    for name in from.list_xattr().into_iter().flatten() {
        where_allowed(
            from.get_xattr(&name).and_then(|value| value.map_or(Ok(()), |value| to.set_xattr(&name, &value))),
        )?;
    }
    // A set-id program must not come to run as whoever copied it.
    let mode = stat.mode & if has_owner || stat.is_directory() { 0o7777 } else { 0o1777 };
    where_allowed(to.set_permissions(Permissions::from_mode(mode)))?;
    where_allowed(fs::futimens(to, &times(stat.atime, stat.mtime)).map_err(Into::into)).map(drop)
}

/// The same for what is no regular file. A link at `to` is never followed.
pub fn copy_metadata_at(from: &[u8], to: &[u8], stat: &Stat) -> io::Result<()> {
    if stat.is_directory() {
        let flags = libc::O_DIRECTORY | libc::O_NOFOLLOW;
        let to = OpenOptions::new().read(true).custom_flags(flags).open(path::os(to));
        return where_allowed(to.and_then(|to| copy_metadata(&super::open_for_reading(from)?, &to, stat))).map(drop);
    }
    // By path, since opening a FIFO would wake whoever waits at its other end.
    where_allowed(std::os::unix::fs::lchown(path::os(to), Some(stat.uid), Some(stat.gid)))?;
    if stat.kind != Kind::Symlink {
        where_allowed(set_mode(to, stat.mode & 0o777))?;
    }
    where_allowed(fs::utimensat(CWD, to, &times(stat.atime, stat.mtime), AtFlags::SYMLINK_NOFOLLOW).map_err(Into::into))
        .map(drop)
}

pub fn set_mtime(path: &[u8], mtime: i64) -> io::Result<()> {
    Ok(fs::utimensat(CWD, path, &times(crate::stat::now(), mtime), AtFlags::SYMLINK_NOFOLLOW)?)
}

pub fn set_mode(path: &[u8], mode: u32) -> io::Result<()> {
    std::fs::set_permissions(path::os(path), Permissions::from_mode(mode & 0o7777))
}
