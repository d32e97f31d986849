//! The part of a file's `stat` that watchers and snapshots remember, and how to tell from two of them whether the
//! file's content may have changed in between.

use crate::hash::Blake3Digest;
use crate::stat::{self, Kind, SECOND, Stat};

/// The coarsest timestamps in use, FAT's.
const COARSE_TICK: i64 = 2 * SECOND;

/// What stays the same when a file is renamed. It has no device number, since those change across reboots.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Identity {
    pub inode: u64,
    /// As [`Meta::birth`].
    pub birth: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Meta {
    pub inode: u64,
    pub size: u64,
    pub mtime: i64,
    pub ctime: i64,
    /// The birth time folded to 32 bits, or 0 if there is none. It tells a reused inode number from a moved file.
    pub birth: u32,
    /// The user id and the group id, folded into one number.
    pub owner: u32,
    pub mode: u16,
    pub links: u16,
    pub kind: Kind,
    /// The OS has reported a write since this was read, or may have, so the content counts as changed even if the
    /// size and the times are the same.
    pub maybe_written: bool,
    /// The OS has reported the deletion of this name since, so a file with this inode elsewhere was not moved there.
    pub unlinked: bool,
    /// The file system keeps whole seconds, and this was read so soon after a change that another write could leave
    /// the same timestamps. Git calls such an entry racy.
    pub racy: bool,
}

impl From<&Stat> for Meta {
    fn from(stat: &Stat) -> Self {
        Self {
            inode: stat.inode,
            size: stat.size,
            mtime: stat.mtime,
            ctime: stat.ctime,
            birth: if stat.birth == 0 { 0 } else { ((stat.birth ^ stat.birth >> 32) as u32).max(1) },
            owner: stat.uid ^ stat.gid.wrapping_mul(0x9E37_79B1),
            mode: stat.mode as u16,
            links: stat.links as u16,
            kind: stat.kind,
            maybe_written: false,
            unlinked: false,
            racy: stat.ctime % SECOND == 0 && stat::now().abs_diff(stat.ctime) < (COARSE_TICK + stat::TICK) as u64,
        }
    }
}

impl Meta {
    pub fn is_directory(&self) -> bool {
        self.kind == Kind::Directory
    }

    pub fn identity(&self) -> Identity {
        Identity { inode: self.inode, birth: self.birth }
    }

    pub fn same_file(&self, other: &Self) -> bool {
        (self.inode, self.birth, self.kind) == (other.inode, other.birth, other.kind)
    }

    pub fn same_attributes(&self, other: &Self) -> bool {
        (self.mode, self.owner) == (other.mode, other.owner)
    }

    /// Whether the content may differ, judged without the ctime, which a rename changes too.
    pub fn was_written(&self, now: &Self) -> bool {
        self.maybe_written
            || self.unlinked
            || self.racy && !now.racy
            || !self.same_file(now)
            || (self.size, self.mtime) != (now.size, now.mtime)
    }

    /// Whether the content may differ. A new ctime counts unless a new mode, owner or link count explains it.
    pub fn was_modified(&self, now: &Self) -> bool {
        self.was_written(now) || self.ctime != now.ctime && self.same_attributes(now) && self.links == now.links
    }
}

/// One path of a snapshot.
#[derive(Debug, Clone, PartialEq)]
pub struct Entry {
    pub path: Vec<u8>,
    pub meta: Meta,
    /// BLAKE3 of a file's content.
    pub hash: Option<Box<Blake3Digest>>,
}
