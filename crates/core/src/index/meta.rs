//! What is remembered of one entry, and what a difference in it means.

use crate::stat::{self, Kind, SECOND, Stat};

/// The coarsest timestamps in use, FAT's.
const COARSE_TICK: i64 = 2 * SECOND;

/// There is no device number: those change across reboots, and inode and birth time identify a file well enough.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Meta {
    pub inode: u64,
    pub size: u64,
    pub mtime: i64,
    pub ctime: i64,
    /// The birth time folded to 32 bits, or 0 if there is none. It tells a reused inode number from a moved file.
    pub birth: u32,
    /// User and group, folded.
    pub owner: u32,
    pub mode: u16,
    pub links: u16,
    pub kind: Kind,
    /// The content may have changed since, whatever the other fields say.
    pub doubtful: bool,
    /// This name was unlinked since, so the file did not move from here.
    pub unlinked: bool,
    /// The file system counts whole seconds, and this was read before they had run out.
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
            doubtful: false,
            unlinked: false,
            racy: stat.ctime % SECOND == 0 && stat::now().abs_diff(stat.ctime) < (COARSE_TICK + stat::TICK) as u64,
        }
    }
}

impl Meta {
    pub fn is_directory(&self) -> bool {
        self.kind == Kind::Directory
    }

    pub fn same_file(&self, other: &Self) -> bool {
        (self.inode, self.birth, self.kind) == (other.inode, other.birth, other.kind)
    }

    pub fn same_attributes(&self, other: &Self) -> bool {
        (self.mode, self.owner) == (other.mode, other.owner)
    }

    /// The content may differ, leaving ctime aside: a rename changes that too.
    pub fn was_written(&self, now: &Self) -> bool {
        self.doubtful
            || self.unlinked
            || self.racy && !now.racy
            || !self.same_file(now)
            || (self.size, self.mtime) != (now.size, now.mtime)
    }

    /// The content may differ. A new ctime counts unless a new mode, owner or link count explains it.
    pub fn was_modified(&self, now: &Self) -> bool {
        self.was_written(now) || self.ctime != now.ctime && self.same_attributes(now) && self.links == now.links
    }
}
