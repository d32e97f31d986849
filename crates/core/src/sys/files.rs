//! Helpers that are the same on every system, built on the calls that are not.

use std::fs::File;
use std::io;

use super::open::{native_path, open_for_reading, read_at};
use super::status::stat_open;
use crate::error::{Context, Error, Result};
use crate::stat::{Kind, Stat};

const TEMPORARY_PREFIX: &str = ".watchpoint-";
const TEMPORARY_SUFFIX: &str = ".tmp";

/// Opens a regular file for reading. Anything else is an error at once, and a FIFO never blocks.
pub fn open_regular(action: &str, path: &[u8]) -> Result<(File, Stat)> {
    regular(action, path, open_for_reading(path))
}

/// The same checks for a file that was opened some other way.
pub fn regular(action: &str, path: &[u8], opened: io::Result<File>) -> Result<(File, Stat)> {
    let file = opened.at(action, path)?;
    let stat = stat_open(&file).at(action, path)?;
    match stat.kind {
        Kind::File => Ok((file, stat)),
        Kind::Directory => Err(Error::new("EISDIR", action, path, "it is a directory")),
        _ => Err(Error::new("EINVAL", action, path, "it is a FIFO, socket or device, not a regular file")),
    }
}

/// All of a regular file.
pub fn read_regular(action: &str, path: &[u8]) -> Result<Vec<u8>> {
    let mut content = Vec::new();
    io::Read::read_to_end(&mut open_regular(action, path)?.0, &mut content).at(action, path)?;
    Ok(content)
}

/// Reads until `buffer` is full or the file ends.
pub fn fill_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match read_at(file, &mut buffer[filled..], offset + filled as u64) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

pub fn hard_link(existing: &[u8], new: &[u8]) -> io::Result<()> {
    std::fs::hard_link(native_path(existing), native_path(new))
}

/// A name beside `path` that nobody else uses.
pub fn temporary_beside(path: &[u8]) -> Vec<u8> {
    use std::hash::BuildHasher;
    let unique = std::hash::RandomState::new().hash_one(std::process::id());
    let name = format!("{TEMPORARY_PREFIX}{unique:016x}{TEMPORARY_SUFFIX}");
    crate::path::join(crate::path::split(path).0, name.as_bytes())
}

/// Whether a name is one that [`temporary_beside`] gives.
pub fn is_temporary(name: &[u8]) -> bool {
    name.strip_prefix(TEMPORARY_PREFIX.as_bytes())
        .and_then(|rest| rest.strip_suffix(TEMPORARY_SUFFIX.as_bytes()))
        .is_some_and(|digits| digits.len() == 16 && digits.iter().all(u8::is_ascii_hexdigit))
}
