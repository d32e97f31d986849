//! Directory listing through the standard library, for systems other than Linux.

use std::io;
use std::ops::ControlFlow;

use super::open::{native_path, open_for_reading};
use super::types::Links;
use crate::path;
use crate::stat::{DirEntry, Kind};

/// Calls `visit` with each entry of a directory, until it breaks.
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

/// Opens files for reading. Only on Linux does it pay to keep their directory open.
#[derive(Default)]
pub struct NearbyFiles {}

impl NearbyFiles {
    pub fn open(&mut self, path: &[u8], _next: Option<&[u8]>) -> io::Result<std::fs::File> {
        open_for_reading(path)
    }
}
