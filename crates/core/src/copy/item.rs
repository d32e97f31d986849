//! One entry of a plan: a source, its destination, and how far it has come.
//!
//! A plan is a list of items in which each directory stands before its contents. Every step of a copy or a move goes
//! over that list, and changes the states of the items that it deals with.

use hashbrown::{HashMap, HashSet};

use crate::equality::type_bits;
use crate::stat::{FileId, Kind, Stat};
use crate::sys::ForeignAcl;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    Planned,
    /// Another item may have the same destination, so it waits until the parallel work is over.
    Deferred,
    /// It is at the destination. In a move it is still at the source too.
    Copied,
    Done,
    /// A mirror found it at the destination already. It is in the plan so that its other names can be linked to it.
    Current,
    Skipped,
    /// A move copied it, but leaves the source, which may hold more by now.
    Kept,
    /// It failed, or a directory above it did.
    Failed,
}

impl State {
    /// This call has put it at its destination.
    pub fn is_written(self) -> bool {
        matches!(self, Self::Copied | Self::Done)
    }
}

/// What was at an item's destination before this call wrote there.
#[derive(Debug, Clone, Copy)]
pub enum Existing {
    Nothing,
    Directory(Stat),
    /// A file, a link or a special file.
    Other(Stat),
}

impl Existing {
    pub fn new(stat: Option<Stat>) -> Self {
        match stat {
            None => Self::Nothing,
            Some(stat) if stat.is_directory() => Self::Directory(stat),
            Some(stat) => Self::Other(stat),
        }
    }

    pub fn stat(&self) -> Option<&Stat> {
        match self {
            Self::Nothing => None,
            Self::Directory(stat) | Self::Other(stat) => Some(stat),
        }
    }
}

/// What all hard links to one file have in common.
///
/// Size and mtime are part of it, because a view of several disks can give two files the same inode number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct LinkKey {
    id: FileId,
    size: u64,
    mtime: i64,
}

impl LinkKey {
    /// `None` for what has no other names.
    pub fn of(stat: &Stat) -> Option<Self> {
        let has_other_names = !stat.is_directory() && stat.links > 1 && stat.inode != 0;
        has_other_names.then_some(Self { id: stat.id(), size: stat.size, mtime: stat.mtime })
    }
}

pub struct Item {
    pub from: Vec<u8>,
    pub to: Vec<u8>,
    /// The source's, as last seen.
    pub stat: Stat,
    /// Its directory's place in the plan, which is before its own.
    pub parent: Option<usize>,
    pub existing: Existing,
    /// Items with the same key stay hard links of each other.
    pub link_key: Option<LinkKey>,
    /// The bytes that it adds to the work. Of several hard links, only the first adds any.
    pub bytes: u64,
    pub foreign_acl: ForeignAcl,
    /// In a move, the copy that was made. The source is removed only if that is still there.
    pub copy: Option<FileId>,
    pub state: State,
}

impl Item {
    pub fn new(from: Vec<u8>, to: Vec<u8>, stat: Stat) -> Self {
        Self {
            from,
            to,
            stat,
            parent: None,
            existing: Existing::Nothing,
            link_key: LinkKey::of(&stat),
            bytes: if stat.kind == Kind::File { stat.size } else { 0 },
            foreign_acl: ForeignAcl::Impossible,
            copy: None,
            state: State::Planned,
        }
    }

    pub fn is_directory(&self) -> bool {
        self.stat.is_directory()
    }

    /// It is a directory, and so is what was at its destination.
    pub fn merges(&self) -> bool {
        self.is_directory() && matches!(self.existing, Existing::Directory(_))
    }

    pub fn can_be_copied(&self) -> bool {
        can_be_copied(&self.stat)
    }
}

/// Sockets and devices can be renamed, but not made anew.
pub fn can_be_copied(stat: &Stat) -> bool {
    const FIFO: u32 = 0o010_000;
    stat.kind != Kind::Other || type_bits(stat) == FIFO
}

/// Leaves the bytes of each file with the first of its hard links.
pub fn count_links_once(items: &mut [Item]) {
    let mut seen = HashSet::new();
    for item in items {
        if item.link_key.is_some_and(|key| !seen.insert(key)) {
            item.bytes = 0;
        }
    }
}

/// The wanted items that are no directories, with the hard links to one file together.
pub fn group_by_file(items: &mut [Item], wanted: impl Fn(&Item) -> bool) -> Vec<Vec<&mut Item>> {
    let mut groups: Vec<Vec<&mut Item>> = Vec::new();
    let mut places = HashMap::new();
    for item in items.iter_mut().filter(|item| !item.is_directory() && wanted(item)) {
        let place = item.link_key.map_or(groups.len(), |key| *places.entry(key).or_insert(groups.len()));
        match groups.get_mut(place) {
            Some(group) => group.push(item),
            None => groups.push(vec![item]),
        }
    }
    groups
}

#[derive(Debug, Default, Clone, Copy)]
pub struct Totals {
    /// All that is no directory.
    pub files: u64,
    pub directories: u64,
    pub bytes: u64,
}

impl Totals {
    pub fn of(items: &[Item], state: State) -> Self {
        let mut totals = Self::default();
        for item in items.iter().filter(|item| item.state == state) {
            if item.is_directory() {
                totals.directories += 1;
            } else {
                totals.files += 1;
            }
            totals.bytes = totals.bytes.saturating_add(item.bytes);
        }
        totals
    }
}
