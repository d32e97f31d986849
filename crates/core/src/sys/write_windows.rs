//! Making, filling, renaming and removing files on Windows.
//!
//! Windows refuses to remove or replace what is read-only, where Unix asks only for a writable directory. To behave
//! alike, these calls clear the attribute when they are refused, and try again.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::windows::fs::{FileExt, FileTypeExt};
use std::os::windows::io::AsRawHandle;
use std::ptr;

use windows_sys::Win32::Storage::FileSystem as win;
use windows_sys::Win32::System::IO::DeviceIoControl;
use windows_sys::Win32::System::Ioctl::FSCTL_SET_SPARSE;

use super::metadata::set_mode;
use super::open::{checked, native_path, open, wide};
use super::status::stat;
use super::types::Links;

/// Runs `change`, which removes or replaces `path`. If it still fails, the path is read-only again.
fn despite_read_only(path: &[u8], change: impl Fn() -> io::Result<()>) -> io::Result<()> {
    let is_read_only = || {
        native_path(path).symlink_metadata().is_ok_and(|found| !found.is_symlink() && found.permissions().readonly())
    };
    match change() {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied && is_read_only() => {
            // The attribute belongs to the file, so its other hard links must get it back. Only for those is a handle
            // kept, since a file that is open can't be replaced everywhere.
            let has_other_names = stat(path, Links::Keep)?.links > 1;
            let access = win::FILE_READ_ATTRIBUTES | win::FILE_WRITE_ATTRIBUTES;
            let kept = has_other_names.then(|| open(path, access, Links::Keep)).transpose()?;
            let permissions = native_path(path).metadata()?.permissions();
            set_mode(path, 0o666)?;
            let changed = change();
            if let Some(file) = kept {
                let _ = file.set_permissions(permissions);
            } else if changed.is_err() {
                let _ = set_mode(path, 0o444);
            }
            changed
        }
        other => other,
    }
}

pub fn create_file(path: &[u8], _mode: u32) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).create_new(true).open(native_path(path))
}

pub fn create_directory(path: &[u8], _mode: u32) -> io::Result<()> {
    std::fs::create_dir(native_path(path))
}

/// Makes a link with the text of the one at `from`. A junction becomes a directory link.
pub fn copy_link(from: &[u8], to: &[u8]) -> io::Result<()> {
    let (from, to) = (native_path(from), native_path(to));
    if from.symlink_metadata()?.file_type().is_symlink_dir() {
        std::os::windows::fs::symlink_dir(from.read_link()?, to)
    } else {
        std::os::windows::fs::symlink_file(from.read_link()?, to)
    }
}

pub fn create_fifo(_path: &[u8], _mode: u32) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Removes a file or a link, also one to a directory.
pub fn unlink(path: &[u8]) -> io::Result<()> {
    if native_path(path).symlink_metadata()?.file_type().is_symlink_dir() {
        return remove_directory(path);
    }
    despite_read_only(path, || std::fs::remove_file(native_path(path)))
}

pub fn remove_directory(path: &[u8]) -> io::Result<()> {
    despite_read_only(path, || std::fs::remove_dir(native_path(path)))
}

/// Renames in one step, and replaces a file that has the new name.
pub fn rename_over(from: &[u8], to: &[u8]) -> io::Result<()> {
    despite_read_only(to, || std::fs::rename(native_path(from), native_path(to)))
}

/// Renames, unless the new name is taken.
pub fn rename_new(from: &[u8], to: &[u8]) -> io::Result<()> {
    let (from, to) = (wide(from), wide(to));
    // SAFETY: both are NUL-ended strings that outlive the call.
    checked(unsafe { win::MoveFileExW(from.as_ptr(), to.as_ptr(), 0) })
}

pub fn write_all_at(file: &File, mut bytes: &[u8], mut offset: u64) -> io::Result<()> {
    while !bytes.is_empty() {
        let count = file.seek_write(bytes, offset)?;
        if count == 0 {
            return Err(io::ErrorKind::WriteZero.into());
        }
        (bytes, offset) = (&bytes[count..], offset + count as u64);
    }
    Ok(())
}

/// Lets what is never written take no room, where the file system can.
pub fn allow_holes(file: &File) {
    let (handle, mut returned) = (file.as_raw_handle(), 0);
    // SAFETY: the handle is open, this control code needs no buffers, and `returned` outlives the call.
    unsafe {
        DeviceIoControl(handle, FSCTL_SET_SPARSE, ptr::null(), 0, ptr::null_mut(), 0, &mut returned, ptr::null_mut())
    };
}

/// Holes are found by reading, so all counts as data.
pub fn next_data(_file: &File, offset: u64) -> Option<std::ops::Range<u64>> {
    Some(offset..u64::MAX)
}

/// Here every rename can refuse a taken name.
pub use rename_new as rename_exclusive;

/// Windows can't swap two names in one step.
pub fn exchange(_a: &[u8], _b: &[u8]) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
