//! macOS and the BSDs.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;

use super::Links;
use crate::path;
use crate::stat::{Stat, from_system_time, nanoseconds};

fn convert(raw: Metadata) -> Stat {
    Stat {
        kind: raw.file_type().into(),
        device: raw.dev(),
        inode: raw.ino(),
        size: raw.size(),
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

/// The path is on a file system that can change without this kernel knowing.
pub fn is_remote(path: &[u8]) -> bool {
    rustix::fs::statfs(path).is_ok_and(|info| {
        let name: Vec<u8> = info.f_fstypename.iter().map(|&unit| unit as u8).collect();
        u128::from(info.f_flags) & libc::MNT_LOCAL as u128 == 0 || name.windows(4).any(|part| part == b"fuse")
    })
}
