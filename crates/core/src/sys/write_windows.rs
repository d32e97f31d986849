//! Making files, names and metadata on Windows.

use std::fs::{File, FileTimes, OpenOptions};
use std::io;
use std::os::windows::fs::{FileExt, FileTypeExt, MetadataExt};
use std::os::windows::io::AsRawHandle;
use std::ptr;

use windows_sys::Win32::Storage::FileSystem as win;
use windows_sys::Win32::System::IO::DeviceIoControl;
use windows_sys::Win32::System::Ioctl::FSCTL_SET_SPARSE;

use super::Links;
use super::windows::{open, wide};
use crate::path;
use crate::stat::{Stat, to_system_time};

fn checked(succeeded: i32) -> io::Result<()> {
    if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

pub fn create_file(path: &[u8], _mode: u32) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).create_new(true).open(path::os(path))
}

pub fn create_directory(path: &[u8], _mode: u32) -> io::Result<()> {
    std::fs::create_dir(path::os(path))
}

/// Makes a link with the text of the one at `from`. A junction becomes a directory link.
pub fn copy_link(from: &[u8], to: &[u8]) -> io::Result<()> {
    let (from, to) = (path::os(from), path::os(to));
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
    let path = path::os(path);
    if path.symlink_metadata()?.file_type().is_symlink_dir() {
        std::fs::remove_dir(path)
    } else {
        std::fs::remove_file(path)
    }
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

fn times(stat: &Stat) -> FileTimes {
    FileTimes::new().set_accessed(to_system_time(stat.atime)).set_modified(to_system_time(stat.mtime))
}

/// Gives `to` the times and the attributes (read-only, hidden, system) of `from`.
pub fn copy_metadata(from: &File, to: &File, stat: &Stat) -> io::Result<()> {
    to.set_times(times(stat))?;
    let kept = win::FILE_ATTRIBUTE_READONLY | win::FILE_ATTRIBUTE_HIDDEN | win::FILE_ATTRIBUTE_SYSTEM;
    // Zeros leave the other fields as they are.
    let info = win::FILE_BASIC_INFO { FileAttributes: from.metadata()?.file_attributes() & kept, ..Default::default() };
    let size = size_of_val(&info) as u32;
    // SAFETY: the handle is open, and the structure is of the type and size that the class names.
    checked(unsafe {
        win::SetFileInformationByHandle(to.as_raw_handle(), win::FileBasicInfo, (&raw const info).cast(), size)
    })
}

/// The same for what is no regular file.
pub fn copy_metadata_at(from: &[u8], to: &[u8], stat: &Stat) -> io::Result<()> {
    let links = if stat.is_directory() { Links::Follow } else { Links::Keep };
    let from = open(from, win::FILE_READ_ATTRIBUTES, links)?;
    copy_metadata(&from, &open(to, win::FILE_WRITE_ATTRIBUTES, Links::Keep)?, stat)
}

pub fn set_mtime(path: &[u8], mtime: i64) -> io::Result<()> {
    open(path, win::FILE_WRITE_ATTRIBUTES, Links::Keep)?.set_modified(to_system_time(mtime))
}

/// Only the owner's write bit means anything.
pub fn set_mode(path: &[u8], mode: u32) -> io::Result<()> {
    let mut permissions = path::os(path).metadata()?.permissions();
    permissions.set_readonly(mode & 0o200 == 0);
    std::fs::set_permissions(path::os(path), permissions)
}

/// Here every rename can refuse a taken name.
pub use rename_new as rename_exclusive;
