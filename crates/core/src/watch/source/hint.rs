//! A hint is one event from the OS, in the shape of inotify's: a watch, a name in the watched directory, and a mask.
//!
//! The watcher never reports a hint. It only takes it as a reason to look at that name on disk.

use crate::index::name::Name;

/// Identifies a watched directory or file, like inotify's watch descriptor. Watching it again gives the same id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct WatchId(i32);

impl WatchId {
    /// For hints that come from no watch: overflows and mounts. It sorts before every real id.
    pub const NONE: Self = Self(-1);

    pub fn new(number: i32) -> Self {
        Self(number)
    }

    pub fn number(self) -> i32 {
        self.0
    }
}

bitflags::bitflags! {
    /// What a hint says. The values are inotify's, and the other sources translate their events into them.
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
    pub struct Mask: u32 {
        const ACCESS = 0x1;
        const MODIFY = 0x2;
        const ATTRIB = 0x4;
        const CLOSE_WRITE = 0x8;
        const CLOSE_NO_WRITE = 0x10;
        const OPEN = 0x20;
        const MOVED_FROM = 0x40;
        const MOVED_TO = 0x80;
        const CREATE = 0x100;
        const DELETE = 0x200;
        const DELETE_SELF = 0x400;
        const MOVE_SELF = 0x800;
        const UNMOUNT = 0x2000;
        /// A queue overflowed, and hints were lost.
        const OVERFLOW = 0x4000;
        /// The kernel removed the watch.
        const IGNORED = 0x8000;
        const IS_DIRECTORY = 0x4000_0000;
        /// Our own addition: the source can't say what happened to the name or, without a name, in the directory.
        const UNKNOWN = 0x1_0000;
        /// Our own addition: a file system was mounted or unmounted, and the name is the mount point's whole path.
        const MOUNT = 0x2_0000;
    }
}

impl Mask {
    /// A file got this name.
    pub const NAME_ADDED: Self = Self::CREATE.union(Self::MOVED_TO);
    /// A file lost this name.
    pub const NAME_REMOVED: Self = Self::DELETE.union(Self::MOVED_FROM);
    /// The name may stand for another file now, or for none.
    pub const NAME_CHANGED: Self = Self::NAME_ADDED.union(Self::NAME_REMOVED);
    /// The watched directory or file was itself deleted or renamed.
    pub const SELF_CHANGED: Self = Self::DELETE_SELF.union(Self::MOVE_SELF);
    /// For any reason, the watch no longer covers the path that it was made for.
    pub const WATCH_LOST: Self = Self::SELF_CHANGED.union(Self::UNMOUNT).union(Self::IGNORED);
    /// Every event that means a change to a tree.
    pub const CHANGES: Self = Self::NAME_CHANGED.union(Self::MODIFY).union(Self::ATTRIB).union(Self::SELF_CHANGED);
}

#[derive(Debug, Clone)]
pub struct Hint {
    pub watch: WatchId,
    /// Empty if the hint is about the watched directory or file itself.
    pub name: Name,
    pub mask: Mask,
    /// The same for both halves of a rename, and otherwise 0.
    pub cookie: u32,
}

impl Hint {
    pub fn new(watch: WatchId, name: &[u8], mask: Mask) -> Self {
        Self { watch, name: name.into(), mask, cookie: 0 }
    }

    pub fn overflow() -> Self {
        Self::new(WatchId::NONE, &[], Mask::OVERFLOW)
    }

    /// Whether the hint has any of the bits in `mask`.
    pub fn has(&self, mask: Mask) -> bool {
        self.mask.intersects(mask)
    }
}
