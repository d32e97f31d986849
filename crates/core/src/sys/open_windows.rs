//! Spelling paths for Windows, and opening, reading and flushing files there.

use std::borrow::Cow;
use std::fs::{File, OpenOptions};
use std::io;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use windows_sys::Win32::Storage::FileSystem as win;

use super::types::Links;
use crate::path;

/// Turns the result of a call that returns zero on failure into the error that it left.
pub(super) fn checked(succeeded: i32) -> io::Result<()> {
    if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// The path with the prefix that makes Windows take it as it is, at any length.
fn verbatim(path: &[u8]) -> Vec<u8> {
    match path {
        [b'\\', b'\\', b'?' | b'.', b'\\', ..] => path.to_vec(),
        [b'\\', b'\\', share @ ..] => [br"\\?\UNC\", share].concat(),
        _ => [br"\\?\", path].concat(),
    }
}

/// The path as the standard library takes it.
///
/// Windows drops dots and spaces from the end of a name, and would so reach another file or none. Such names do
/// exist, since WSL and shares make them, and a verbatim path reaches them.
pub fn native_path(path: &[u8]) -> Cow<'_, Path> {
    let would_be_trimmed = |name: &[u8]| !matches!(name, b"." | b"..") && matches!(name.last(), Some(b'.' | b' '));
    if path::names(path).any(would_be_trimmed) {
        Cow::Owned(path::os(&verbatim(path)).into_owned())
    } else {
        path::os(path)
    }
}

/// The path as the Windows API takes it: verbatim, in UTF-16, and ended by NUL.
pub(super) fn wide(path: &[u8]) -> Vec<u16> {
    path::to_utf16(&verbatim(path)).into_iter().chain([0]).collect()
}

/// Opens a file or a directory. Others may still read, write, rename and delete it.
pub(super) fn open(path: &[u8], access: u32, links: Links) -> io::Result<File> {
    let itself = if links == Links::Keep { win::FILE_FLAG_OPEN_REPARSE_POINT } else { 0 };
    let flags = win::FILE_FLAG_BACKUP_SEMANTICS | itself;
    OpenOptions::new().access_mode(access).custom_flags(flags).open(native_path(path))
}

pub fn open_for_reading(path: &[u8]) -> io::Result<File> {
    open(path, win::FILE_GENERIC_READ, Links::Follow)
}

pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.seek_read(buffer, offset)
}

/// Makes a file's content durable.
pub fn flush_file(file: &File) -> io::Result<()> {
    file.sync_all()
}

/// NTFS journals names by itself, and a directory can't be flushed.
pub fn flush_directory(_path: &[u8]) -> io::Result<()> {
    Ok(())
}

/// Opens a directory only so that it keeps its identity.
pub fn pin(path: &[u8]) -> io::Result<File> {
    open(path, win::FILE_READ_ATTRIBUTES, Links::Keep)
}
