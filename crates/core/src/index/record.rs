//! The form in which a tree stores a node. There may be millions, so it has no padding and owns no allocation.

use super::meta::Meta;
use super::name::NameRef;
use crate::stat::Kind;

pub type NodeId = u32;
const NO_PARENT: NodeId = NodeId::MAX;

bitflags::bitflags! {
    /// The first three are the fields of [`Meta`] with those names. `Node`'s methods describe the others.
    #[derive(Clone, Copy)]
    pub(super) struct Flags: u8 {
        const MAYBE_WRITTEN = 1;
        const UNLINKED = 1 << 1;
        const RACY = 1 << 2;
        const SHOWN = 1 << 3;
        const FOLLOWED = 1 << 4;
        const LISTED = 1 << 5;
        const ALIVE = 1 << 6;
        /// The tree has a table of its children.
        const OPEN = 1 << 7;
    }
}

pub(super) struct Record {
    inode: u64,
    size: u64,
    mtime: i64,
    ctime: i64,
    birth: u32,
    owner: u32,
    parent: NodeId,
    mode: u16,
    links: u16,
    name: NameRef,
    kind: Kind,
    flags: Flags,
}

const _: () = assert!(size_of::<Record>() == 56);

impl Record {
    pub fn new(parent: Option<NodeId>, name: NameRef, meta: Meta) -> Self {
        Self::pack(parent.unwrap_or(NO_PARENT), name, Flags::ALIVE, meta)
    }

    fn pack(parent: NodeId, name: NameRef, mut flags: Flags, meta: Meta) -> Self {
        let Meta { inode, size, mtime, ctime, birth, owner, mode, links, kind, maybe_written, unlinked, racy } = meta;
        flags.set(Flags::MAYBE_WRITTEN, maybe_written);
        flags.set(Flags::UNLINKED, unlinked);
        flags.set(Flags::RACY, racy);
        Self { inode, size, mtime, ctime, birth, owner, parent, mode, links, name, kind, flags }
    }

    pub fn meta(&self) -> Meta {
        let Self { inode, size, mtime, ctime, birth, owner, mode, links, kind, .. } = *self;
        let (maybe_written, unlinked) = (self.has(Flags::MAYBE_WRITTEN), self.has(Flags::UNLINKED));
        let racy = self.has(Flags::RACY);
        Meta { inode, size, mtime, ctime, birth, owner, mode, links, kind, maybe_written, unlinked, racy }
    }

    pub fn set_meta(&mut self, meta: Meta) {
        *self = Self::pack(self.parent, self.name, self.flags, meta);
    }

    pub fn inode(&self) -> u64 {
        self.inode
    }

    pub fn parent(&self) -> Option<NodeId> {
        (self.parent != NO_PARENT).then_some(self.parent)
    }

    pub fn name(&self) -> NameRef {
        self.name
    }

    pub fn set_name(&mut self, name: NameRef) {
        self.name = name;
    }

    pub fn has(&self, flag: Flags) -> bool {
        self.flags.contains(flag)
    }

    /// Returns whether the flag was set before.
    pub fn replace(&mut self, flag: Flags, is_set: bool) -> bool {
        let was_set = self.has(flag);
        self.flags.set(flag, is_set);
        was_set
    }
}
