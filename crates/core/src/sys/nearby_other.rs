//! Opening many files, on systems other than Linux.

use std::io;

use super::open::open_for_reading;

/// Opens files for reading. Only on Linux does it pay to keep their directory open.
#[derive(Default)]
pub struct NearbyFiles {}

impl NearbyFiles {
    pub fn open(&mut self, path: &[u8], _next: Option<&[u8]>) -> io::Result<std::fs::File> {
        open_for_reading(path)
    }
}
