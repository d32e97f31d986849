//! Directory listing on Linux.
//!
//! It uses `getdents64`, and `statx` relative to the open directory, which spares the kernel a path walk for each entry.

use std::io;
use std::mem::MaybeUninit;
use std::ops::ControlFlow;
use std::os::fd::AsFd;

use rustix::fs::{self, AtFlags, Mode, OFlags};
use rustix::io::{Errno, retry_on_intr};

use super::status::{kind_of, stat_at};
use super::types::Links;
use crate::stat::DirEntry;

/// Calls `visit` with each entry of a directory, until it breaks.
pub fn list(path: &[u8], links: Links, mut visit: impl FnMut(DirEntry) -> ControlFlow<()>) -> io::Result<()> {
    let mut flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
    flags.set(OFlags::NOFOLLOW, links == Links::Keep);
    let directory = retry_on_intr(|| fs::open(path, flags, Mode::empty()))?;
    let mut buffer = [MaybeUninit::uninit(); 32 * 1024];
    let mut entries = fs::RawDir::new(&directory, &mut buffer);
    while let Some(entry) = entries.next() {
        let entry = match entry {
            Err(Errno::INTR) => continue,
            other => other?,
        };
        let name = entry.file_name();
        let lstat = || stat_at(directory.as_fd(), name, AtFlags::SYMLINK_NOFOLLOW);
        let listed = DirEntry { name: name.to_bytes(), kind: kind_of(entry.file_type()), lstat: &lstat };
        if !matches!(listed.name, b"." | b"..") && visit(listed).is_break() {
            break;
        }
        // ext4 marks its last entry, which spares the call that would return nothing.
        if entry.next_entry_cookie() == i64::MAX as u64 && entries.is_buffer_empty() {
            break;
        }
    }
    Ok(())
}
