//! The one experiment that shows whether two directories are one: make a name in the first, and look in the second.
//!
//! The name is new, so no cache holds an answer for it. It is a directory, because some network file systems upload a
//! new file only later. It is removed at once, and the mtime of its parent is put back.

use crate::path;
use crate::sys::{self, Links};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Probe {
    Seen,
    NotSeen,
    /// The first directory can't be written, or the second can't be searched.
    Impossible,
}

pub fn probe(make_in: &[u8], look_in: &[u8]) -> Probe {
    let Ok(before) = sys::stat_uncached(make_in, Links::Follow) else { return Probe::Impossible };
    let marker = sys::temporary_beside(&path::join(make_in, b"probe"));
    if sys::create_directory(&marker, 0o700).is_err() {
        return Probe::Impossible;
    }
    let found = sys::stat(&path::join(look_in, path::split(&marker).1), Links::Keep);
    let _ = sys::remove_directory(&marker);
    let _ = path::real(make_in).and_then(|real| sys::set_mtime(&real, before.mtime));
    match found {
        Ok(_) => Probe::Seen,
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Probe::NotSeen,
        Err(_) => Probe::Impossible,
    }
}
