//! `stat` on Linux, through `statx` where the kernel has it.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use rustix::fs::{self, AtFlags, CWD, FileType, StatxFlags};
use rustix::io::{Errno, retry_on_intr};

use super::types::Links;
use crate::stat::{Kind, Stat, nanoseconds};

pub(super) fn kind_of(kind: FileType) -> Option<Kind> {
    match kind {
        FileType::Unknown => None,
        FileType::RegularFile => Some(Kind::File),
        FileType::Directory => Some(Kind::Directory),
        FileType::Symlink => Some(Kind::Symlink),
        _ => Some(Kind::Other),
    }
}

// The widths of `struct stat` differ between processors.
#[allow(clippy::unnecessary_cast)]
pub(super) fn stat_at(directory: BorrowedFd, name: impl rustix::path::Arg + Copy, flags: AtFlags) -> io::Result<Stat> {
    let kind = |mode| kind_of(FileType::from_raw_mode(mode)).unwrap_or(Kind::Other);
    let time = |time: fs::StatxTimestamp| nanoseconds(time.tv_sec, time.tv_nsec.into());
    let wanted = StatxFlags::BASIC_STATS | StatxFlags::BTIME;
    match retry_on_intr(|| fs::statx(directory, name, flags | AtFlags::NO_AUTOMOUNT, wanted)) {
        Ok(raw) => Ok(Stat {
            kind: kind(raw.stx_mode.into()),
            device: fs::makedev(raw.stx_dev_major, raw.stx_dev_minor),
            inode: raw.stx_ino,
            size: raw.stx_size,
            allocated: raw.stx_blocks.saturating_mul(512),
            sparse: raw.stx_blocks.saturating_mul(512) < raw.stx_size,
            links: raw.stx_nlink.into(),
            mode: raw.stx_mode.into(),
            uid: raw.stx_uid,
            gid: raw.stx_gid,
            atime: time(raw.stx_atime),
            mtime: time(raw.stx_mtime),
            ctime: time(raw.stx_ctime),
            birth: if raw.stx_mask & StatxFlags::BTIME.bits() == 0 { 0 } else { time(raw.stx_btime) },
        }),
        // Kernels before 4.11, and some sandboxes.
        Err(Errno::NOSYS) => {
            let raw = retry_on_intr(|| fs::statat(directory, name, flags - AtFlags::STATX_FORCE_SYNC))?;
            Ok(Stat {
                kind: kind(raw.st_mode),
                device: raw.st_dev as u64,
                inode: raw.st_ino as u64,
                size: raw.st_size as u64,
                allocated: (raw.st_blocks as u64).saturating_mul(512),
                sparse: (raw.st_blocks as u64).saturating_mul(512) < raw.st_size as u64,
                links: raw.st_nlink as u64,
                mode: raw.st_mode,
                uid: raw.st_uid,
                gid: raw.st_gid,
                atime: nanoseconds(raw.st_atime as i64, raw.st_atime_nsec as i64),
                mtime: nanoseconds(raw.st_mtime as i64, raw.st_mtime_nsec as i64),
                ctime: nanoseconds(raw.st_ctime as i64, raw.st_ctime_nsec as i64),
                birth: 0,
            })
        }
        Err(error) => Err(error.into()),
    }
}

fn flags_for(links: Links) -> AtFlags {
    match links {
        Links::Follow => AtFlags::empty(),
        Links::Keep => AtFlags::SYMLINK_NOFOLLOW,
    }
}

pub fn stat(path: &[u8], links: Links) -> io::Result<Stat> {
    stat_at(CWD, path, flags_for(links))
}

/// Like [`stat`], but a network or FUSE file system must ask its server, and may not answer from its cache.
pub fn stat_uncached(path: &[u8], links: Links) -> io::Result<Stat> {
    stat_at(CWD, path, flags_for(links) | AtFlags::STATX_FORCE_SYNC)
}

pub fn stat_open(file: &File) -> io::Result<Stat> {
    stat_at(file.as_fd(), c"", AtFlags::EMPTY_PATH)
}
