//! Directory listing through the standard library, for systems other than Linux.

use std::io;
use std::ops::ControlFlow;

use super::open::native_path;
use super::types::Links;
use crate::path;
use crate::stat::{DirEntry, Kind};

/// Calls `visit` with each entry of a directory, until it breaks.
///
/// The standard library always follows a link at `directory`, so one that has just taken a directory's place is read.
pub fn list(directory: &[u8], _links: Links, mut visit: impl FnMut(DirEntry) -> ControlFlow<()>) -> io::Result<()> {
    for entry in std::fs::read_dir(native_path(directory))? {
        let entry = entry?;
        let name = entry.file_name();
        let lstat = || super::status::stat(&path::join(directory, name.as_encoded_bytes()), Links::Keep);
        let kind = entry.file_type().ok().map(Kind::from);
        if visit(DirEntry { name: name.as_encoded_bytes(), kind, lstat: &lstat }).is_break() {
            break;
        }
    }
    Ok(())
}
