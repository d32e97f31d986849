//! Repeating the source's moves in the destination, which spares copying what was moved.
//!
//! A rename here is only a short cut. The pass checks its result like any other entry, and where a rename can't be
//! made, the pass copies the new path and deletes the old one.

use hashbrown::{HashMap, HashSet};

use super::paths::is_spelled_exactly;
use crate::alias::Aliases;
use crate::mirror::request::MirrorResult;
use crate::mirror::roots::Roots;
use crate::mirror::tree::{child_of, name_of, parent_of, with_slashes};
use crate::sys::{self, Links};

pub struct Renamer<'a> {
    roots: &'a Roots,
    /// The old and the new path of each directory that it has renamed.
    directories: HashMap<Vec<u8>, Vec<u8>>,
    /// The paths that are known to be real directories in the destination, and no links.
    checked: HashSet<Vec<u8>>,
    aliases: Aliases,
    /// Each rename counts as a copy of its new path and a deletion of its old one.
    result: &'a mut MirrorResult,
}

impl<'a> Renamer<'a> {
    pub fn new(roots: &'a Roots, result: &'a mut MirrorResult) -> Self {
        let (directories, checked) = (HashMap::new(), HashSet::new());
        Self { roots, directories, checked, aliases: Aliases::default(), result }
    }

    /// Where the destination's entry for an old path is now, after the renames of the directories above it.
    pub fn current_path(&self, old: &[u8]) -> Vec<u8> {
        let mut above = parent_of(old);
        while !above.is_empty() {
            if let Some(new) = self.directories.get(above) {
                return child_of(new, &old[above.len() + 1..]);
            }
            above = parent_of(above);
        }
        old.to_vec()
    }

    /// Says whether the destination's entry for `old` is now at `new`.
    pub fn rename(&mut self, old: &[u8], new: &[u8], is_directory: bool) -> bool {
        let current = self.current_path(old);
        if current != new {
            let (from, to) = (self.roots.in_destination(&current), self.roots.in_destination(new));
            let is_renamed = self.is_directory(parent_of(&current))
                && sys::stat(&from, Links::Keep).is_ok_and(|stat| stat.is_directory() == is_directory)
                && is_spelled_exactly(self.roots, &self.aliases, &current)
                && self.make_directory(parent_of(new))
                && sys::rename_new(&from, &to).is_ok();
            if !is_renamed {
                return false;
            }
            if is_directory {
                self.directories.insert(old.to_vec(), new.to_vec());
                self.checked.clear();
            }
        }
        self.result.deleted.push(with_slashes(old));
        self.result.copied.push(with_slashes(new));
        true
    }

    fn is_directory(&mut self, relative: &[u8]) -> bool {
        if relative.is_empty() || self.checked.contains(relative) {
            return true;
        }
        let is_directory = self.is_directory(parent_of(relative))
            && sys::stat(&self.roots.in_destination(relative), Links::Keep).is_ok_and(|stat| stat.is_directory())
            && is_spelled_exactly(self.roots, &Aliases::default(), relative);
        if is_directory {
            self.checked.insert(relative.to_vec());
        }
        is_directory
    }

    /// The pass gives a new directory its metadata.
    fn make_directory(&mut self, relative: &[u8]) -> bool {
        if self.is_directory(relative) {
            return true;
        }
        let is_made = !name_of(relative).is_empty()
            && self.make_directory(parent_of(relative))
            && sys::create_directory(&self.roots.in_destination(relative), 0o700).is_ok();
        if is_made {
            self.result.copied.push(with_slashes(relative));
        }
        is_made
    }
}
