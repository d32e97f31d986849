//! One side of a comparison: the entries of a tree, by their paths from its root.

use hashbrown::HashSet;

use crate::error::{Context, Error};
use crate::path;
use crate::stat::Stat;
use crate::sys::{self, Links};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Shown,
    /// A link that was followed. The `stat` is its target's.
    Followed,
    /// A directory that `include` leaves out, and that is here only for the sake of what is in it.
    Ancestor,
}

/// What one side has at a path.
#[derive(Debug, Clone, Copy)]
pub struct Node {
    pub stat: Stat,
    pub role: Role,
}

pub struct Entry {
    /// Empty for the root.
    pub path: Vec<u8>,
    /// Boxed, so that sorting and pairing move little.
    pub node: Box<Node>,
}

impl Entry {
    pub fn new(relative: &[u8], stat: Stat, role: Role) -> Self {
        Self { path: relative.to_vec(), node: Box::new(Node { stat, role }) }
    }
}

/// The default is a tree that does not exist.
#[derive(Default)]
pub struct Tree {
    /// Sorted by path, so the root is first, and each directory is before its contents.
    pub entries: Vec<Entry>,
    pub unreadable: Vec<Error>,
}

pub struct Trees {
    pub source: Tree,
    pub destination: Tree,
    /// How many files are alike on both sides, and were left out of both trees.
    pub left_out: u64,
}

/// The directory of a relative path. That of a name is the root, whose path is empty.
pub fn parent_of(relative: &[u8]) -> &[u8] {
    &relative[..relative.iter().rposition(|&byte| byte == path::SEPARATOR).unwrap_or(0)]
}

pub fn name_of(relative: &[u8]) -> &[u8] {
    path::names(relative).next_back().unwrap_or_default()
}

pub fn child_of(directory: &[u8], name: &[u8]) -> Vec<u8> {
    if directory.is_empty() { name.to_vec() } else { path::join(directory, name) }
}

/// A relative path as results spell it, with `/` between names on every system.
pub fn with_slashes(relative: &[u8]) -> Vec<u8> {
    relative.iter().map(|&byte| if byte == path::SEPARATOR { b'/' } else { byte }).collect()
}

impl Tree {
    /// The tree at `root`, from what a scan has found below it, in any order.
    pub fn new(root: &[u8], root_stat: Stat, mut entries: Vec<Entry>, unreadable: Vec<Error>) -> Self {
        entries.push(Entry::new(b"", root_stat, Role::Shown));
        let mut tree = Self { entries, unreadable };
        tree.add_ancestors(root);
        tree.sort();
        tree
    }

    pub fn sort(&mut self) {
        self.entries.sort_unstable_by(|a, b| a.path.cmp(&b.path));
    }

    fn add_ancestors(&mut self, root: &[u8]) {
        let directories = self.entries.iter().filter(|entry| entry.node.stat.is_directory());
        let mut known: HashSet<&[u8]> = directories.map(|entry| &entry.path[..]).collect();
        let mut added = Vec::new();
        for entry in &self.entries {
            let mut above = parent_of(&entry.path);
            while known.insert(above) {
                let full = path::join(root, above);
                match sys::stat(&full, Links::Follow).at("stat", &full) {
                    Ok(stat) => added.push(Entry::new(above, stat, Role::Ancestor)),
                    Err(error) => self.unreadable.push(error),
                }
                above = parent_of(above);
            }
        }
        drop(known);
        self.entries.append(&mut added);
    }
}
