//! Directory listing through the standard library, for systems other than Linux.

use std::io;

use super::open::{native_path, open_for_reading};
use super::types::Links;
use crate::path;
use crate::stat::{Kind, Stat};

/// Calls `visit` with each name, its kind if the listing has it, and a way to stat it, until it returns `false`.
pub fn list(
    directory: &[u8],
    _links: Links,
    mut visit: impl FnMut(&[u8], Option<Kind>, &dyn Fn() -> io::Result<Stat>) -> bool,
) -> io::Result<()> {
    for entry in std::fs::read_dir(native_path(directory))? {
        let entry = entry?;
        let name = entry.file_name();
        let stat = || super::status::stat(&path::join(directory, name.as_encoded_bytes()), Links::Keep);
        if !visit(name.as_encoded_bytes(), entry.file_type().ok().map(Kind::from), &stat) {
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
