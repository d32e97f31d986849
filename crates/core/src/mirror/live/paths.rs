//! The paths that a pass of a live mirror looks at, and the two small trees that it makes of them.
//!
//! The watcher says what should be at each path, and the disk may have moved on since. A path is copied only if both
//! say that the source has it, and deleted only if both say that it has not. Where they disagree, either another event
//! is on its way, or the change was undone before the watcher saw it; so the path is tried again later.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use hashbrown::HashSet;

use crate::alias::Aliases;
use crate::error::{Context, Result, optional};
use crate::filter::Filter;
use crate::mirror::roots::Roots;
use crate::mirror::tree::{Entry, Node, Role, Tree, Trees, child_of, name_of, parent_of};
use crate::scan;
use crate::stat::{FileId, Kind};
use crate::sys::{self, Links};

/// What the watcher last said of a path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Expected {
    Directory,
    /// The source has it, with the content that the destination was given.
    Present,
    /// The source has it, and it may have been written without a change of size or mtime.
    Written,
    Absent,
    /// The watcher reports the path as absent, but `stat` has found this file there. If the same file is still there at
    /// the retry, then the filter hides it.
    AbsentOrHidden {
        id: FileId,
        ctime: i64,
    },
}

impl Expected {
    /// For an entry that may differ from the destination's in any way.
    pub fn changed(is_directory: bool) -> Self {
        if is_directory { Self::Directory } else { Self::Written }
    }

    pub fn is_absent(self) -> bool {
        matches!(self, Self::Absent | Self::AbsentOrHidden { .. })
    }
}

/// By their paths from the roots.
pub type Expectations = BTreeMap<Vec<u8>, Expected>;

/// The two trees of just the expected paths and the directories above them.
///
/// It is `None` where only a full scan can tell what to do: for a file with other names, which have to be found, and
/// where the destination has a name in another spelling.
pub fn look(roots: &Roots, aliases: &Aliases, filter: &Filter, expected: &Expectations) -> Option<Trees> {
    let links = if filter.options().follow_symlinks { Links::Follow } else { Links::Keep };
    let mut all: BTreeSet<&[u8]> = BTreeSet::new();
    for mut above in expected.keys().map(Vec::as_slice) {
        while !above.is_empty() && all.insert(above) {
            above = parent_of(above);
        }
    }
    let mut holds_present: HashSet<&[u8]> = HashSet::new();
    for (present, _) in expected.iter().filter(|(_, expectation)| !expectation.is_absent()) {
        let mut above = parent_of(present);
        while holds_present.insert(above) {
            above = parent_of(above);
        }
    }
    let root = |stat| Tree { entries: vec![Entry::new(b"", stat, Role::Shown)], unreadable: Vec::new() };
    let mut trees = Trees { source: root(roots.source_stat), destination: root(roots.destination_stat?), left_out: 0 };
    // A path is looked at only within these, so never through a link, and never below one that was left out.
    let mut source_directories: HashSet<&[u8]> = HashSet::from([&b""[..]]);
    let mut destination_directories = source_directories.clone();

    for relative in all {
        let (expectation, parent) = (expected.get(relative), parent_of(relative));
        let is_absent = expectation.is_some_and(|expectation| expectation.is_absent());
        // A file may have given way to a directory that `include` leaves out, which has no event of its own.
        let is_looked_for = (!is_absent || holds_present.contains(relative)) && source_directories.contains(parent);
        let found = match if is_looked_for { source_node(&roots.in_source(relative), links) } else { Ok(None) } {
            Ok(found) => found.and_then(|node| as_expected(node, expectation.filter(|_| !is_absent))),
            Err(error) => {
                trees.source.unreadable.push(error);
                continue;
            }
        };
        // The watcher says nothing of a directory that `include` leaves out, not even that it has gone.
        let is_gone_ancestor = found.is_none() && expectation.is_none() && filter.may_omit_entries();
        if let Some(node) = found {
            if node.stat.is_directory() {
                source_directories.insert(relative);
            } else if node.stat.links > 1 && node.role != Role::Followed {
                return None;
            }
            trees.source.entries.push(Entry::new(relative, node.stat, node.role));
        } else if !is_absent && !is_gone_ancestor {
            continue;
        }
        if !destination_directories.contains(parent) {
            continue;
        }
        let full = roots.in_destination(relative);
        match optional(sys::stat(&full, Links::Keep).at("stat", &full)) {
            Ok(None) => {}
            Ok(Some(stat)) if is_gone_ancestor && !stat.is_directory() => {}
            Ok(Some(_)) if !is_spelled_exactly(roots, aliases, relative) => return None,
            Ok(Some(stat)) => {
                if stat.is_directory() {
                    destination_directories.insert(relative);
                }
                let role = if is_gone_ancestor { Role::Ancestor } else { Role::Shown };
                trees.destination.entries.push(Entry::new(relative, stat, role));
            }
            Err(error) => trees.destination.unreadable.push(error),
        }
    }
    Some(trees)
}

/// The source's node, if it is of the type that the watcher said. Above the expected paths there are only directories.
fn as_expected(node: Node, expectation: Option<&Expected>) -> Option<Node> {
    match expectation {
        None => node.stat.is_directory().then_some(Node { role: Role::Ancestor, ..node }),
        Some(expectation) => (node.stat.is_directory() == (*expectation == Expected::Directory)).then_some(node),
    }
}

/// What a scan would find at a path. A directory that can't be read is an error.
fn source_node(full: &[u8], links: Links) -> Result<Option<Node>> {
    let Some(stat) = optional(sys::stat(full, Links::Keep).at("stat", full))? else { return Ok(None) };
    let mut node = Node { stat, role: Role::Shown };
    let is_followed = stat.kind == Kind::Symlink && links == Links::Follow;
    if is_followed && let Some(target) = scan::follow_link(full)?.filter(|target| target.kind != Kind::Symlink) {
        node = Node { stat: target, role: Role::Followed };
    }
    if node.stat.is_directory() {
        return Ok(
            optional(sys::list(full, links, |_| ControlFlow::Break(())).at("read directory", full))?.map(|()| node)
        );
    }
    Ok(Some(node))
}

/// Whether what the destination has at a path has that very name, and not one that it takes for the same.
pub fn is_spelled_exactly(roots: &Roots, aliases: &Aliases, relative: &[u8]) -> bool {
    let (directory, name) = (parent_of(relative), name_of(relative));
    // A listing costs much more than a `stat`. A plain name needs none if it is not found in the other letter case.
    if name.is_ascii() && !name.ends_with(b".") && !name.ends_with(b" ") {
        let flip = |byte: &u8| if byte.is_ascii_alphabetic() { byte ^ 0x20 } else { *byte };
        let other: Vec<u8> = name.iter().map(flip).collect();
        if other == name || sys::stat(&roots.in_destination(&child_of(directory, &other)), Links::Keep).is_err() {
            return true;
        }
    }
    aliases.listing(&roots.in_destination(directory)).is_none_or(|listing| listing.contains(name))
}
