//! Takes in one batch of the watcher's events: each move is repeated in the destination, and all else becomes an
//! expectation for the next pass.
//!
//! A rename here is only a short cut. The pass checks its result like any other entry, and where a rename can't be
//! made, the pass copies the new path and deletes the old one.

use hashbrown::{HashMap, HashSet};

use super::paths::{Expectations, Expected, is_spelled_exactly};
use crate::alias::Aliases;
use crate::index::diff::{Event, EventKind};
use crate::mirror::request::MirrorResult;
use crate::mirror::roots::Roots;
use crate::mirror::tree::{child_of, name_of, parent_of, with_slashes};
use crate::path;
use crate::sys::{self, Links};

/// Repeats moves in the destination.
pub struct Renamer<'a> {
    roots: &'a Roots,
    /// The old and the new path of each directory that it has renamed.
    directories: HashMap<Vec<u8>, Vec<u8>>,
    /// The paths that are known to be real directories in the destination, and no links.
    checked: HashSet<Vec<u8>>,
    aliases: Aliases,
    /// Each rename counts as a copy of its new path and a deletion of its old one.
    pub result: MirrorResult,
}

impl<'a> Renamer<'a> {
    pub fn new(roots: &'a Roots) -> Self {
        let (directories, checked) = (HashMap::new(), HashSet::new());
        Self { roots, directories, checked, aliases: Aliases::default(), result: MirrorResult::default() }
    }

    /// Where the destination's entry for an old path is now, after the renames of the directories above it.
    fn current_path(&self, old: &[u8]) -> Vec<u8> {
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
    fn rename(&mut self, old: &[u8], new: &[u8], is_directory: bool) -> bool {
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

/// What the events lead one to expect. It takes the place of what `postponed` expected of the same paths.
pub fn read(
    source: &[u8],
    events: &[Event],
    mut renamer: Option<&mut Renamer>,
    postponed: &mut Expectations,
) -> Expectations {
    let relative = |full| path::below(source, full).unwrap_or_default();
    let (mut expected, mut absent) = (Expectations::new(), Vec::new());
    for event in events {
        let at = relative(&event.path);
        match event.kind {
            EventKind::Deleted => absent.push(at),
            EventKind::Created | EventKind::Modified => {
                _ = expected.insert(at.to_vec(), Expected::changed(event.is_directory))
            }
            EventKind::Moved => {
                let old = relative(&event.old_path);
                let is_renamed = renamer.as_mut().is_some_and(|renamer| renamer.rename(old, at, event.is_directory));
                let is_up_to_date = is_renamed && !event.is_directory && !postponed.contains_key(old);
                expected.insert(
                    at.to_vec(),
                    if is_up_to_date { Expected::Present } else { Expected::changed(event.is_directory) },
                );
                absent.push(old);
            }
        }
    }
    // A deletion that was postponed must keep up with what happens to the directories above it.
    let changed: HashSet<&[u8]> = expected.keys().map(Vec::as_slice).chain(absent.iter().copied()).collect();
    let is_below_change = |waiting: &[u8]| {
        std::iter::successors(Some(parent_of(waiting)), |above| (!above.is_empty()).then(|| parent_of(above)))
            .any(|above| changed.contains(above))
    };
    let overtaken =
        postponed.iter().filter(|(waiting, expectation)| expectation.is_absent() && is_below_change(waiting));
    let overtaken: Vec<Vec<u8>> = overtaken.map(|(waiting, _)| waiting.clone()).collect();
    drop(changed);
    for old in absent.into_iter().chain(overtaken.iter().map(Vec::as_slice)) {
        // An entry that went from a directory which was renamed has to be deleted under its new path.
        let current = renamer.as_ref().map(|renamer| renamer.current_path(old));
        for gone in current.into_iter().chain([old.to_vec()]) {
            expected.entry(gone).or_insert(Expected::Absent);
        }
    }
    expected.remove(&b""[..]);
    for changed in expected.keys() {
        postponed.remove(changed);
    }
    expected
}
