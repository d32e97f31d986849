//! What the files that users keep have in common: snapshots and hash caches.
//!
//! Each starts with eight bytes of magic, a 32-bit version and its own length as 64 bits, all little-endian. It ends
//! with the BLAKE3 digest of all before it. It is never written in place, but replaced in one step.

use std::fs::File;
use std::io;

use crate::sys;

pub const HEADER: usize = 20;
pub const CHECKSUM: usize = 32;

/// The header, for the body to be appended to.
pub fn begin(magic: &[u8; 8], version: u32) -> Vec<u8> {
    [&magic[..], &version.to_le_bytes(), &[0; 8]].concat()
}

/// Fills in the length, and appends the checksum.
pub fn seal(mut file: Vec<u8>) -> Vec<u8> {
    let length = (file.len() + CHECKSUM) as u64;
    file[HEADER - 8..HEADER].copy_from_slice(&length.to_le_bytes());
    let checksum = blake3::hash(&file);
    file.extend(checksum.as_bytes());
    file
}

/// What lies between the header and the checksum. `None` if the checksum does not match.
pub fn body(file: &[u8]) -> Option<&[u8]> {
    let (covered, checksum) = file.split_last_chunk::<CHECKSUM>()?;
    covered.get(HEADER..).filter(|_| blake3::hash(covered) == *checksum)
}

/// As much of the header as the file has. Checking it first keeps some other huge file from being read into memory.
pub fn read_header(file: &File) -> io::Result<Vec<u8>> {
    let mut header = vec![0; HEADER];
    let length = sys::fill_at(file, &mut header, 0)?;
    header.truncate(length);
    Ok(header)
}

/// Has `write` fill a new file with `mode`, and then puts that in the place of `path`.
pub fn replace(path: &[u8], mode: u32, write: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
    let temporary = sys::temporary_beside(path);
    let written = sys::create_file(&temporary, mode).and_then(|mut file| write(&mut file));
    written.and_then(|()| sys::rename_over(&temporary, path)).inspect_err(|_| drop(sys::unlink(&temporary)))
}
