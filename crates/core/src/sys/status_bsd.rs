//! `stat` on macOS and the BSDs, through the standard library.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;

use super::types::Links;
use crate::path;
use crate::stat::{Stat, from_system_time, nanoseconds};

fn convert(raw: Metadata) -> Stat {
    Stat {
        kind: raw.file_type().into(),
        device: raw.dev(),
        inode: raw.ino(),
        size: raw.size(),
        allocated: raw.blocks().saturating_mul(512),
        sparse: raw.blocks().saturating_mul(512) < raw.size(),
        links: raw.nlink(),
        mode: raw.mode(),
        uid: raw.uid(),
        gid: raw.gid(),
        atime: nanoseconds(raw.atime(), raw.atime_nsec()),
        mtime: nanoseconds(raw.mtime(), raw.mtime_nsec()),
        ctime: nanoseconds(raw.ctime(), raw.ctime_nsec()),
        birth: raw.created().map_or(0, from_system_time).max(0),
    }
}

pub fn stat(path: &[u8], links: Links) -> io::Result<Stat> {
    let path = path::os(path);
    if links == Links::Follow { path.metadata() } else { path.symlink_metadata() }.map(convert)
}

pub fn stat_open(file: &File) -> io::Result<Stat> {
    file.metadata().map(convert)
}

/// These systems have no way to bypass a network file system's cache of attributes.
pub use stat as stat_uncached;
