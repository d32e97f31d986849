//! Lines two trees up path by path.
//!
//! On a destination that ignores case, `Notes.txt` and `notes.txt` are one entry, and deleting the one that the source
//! lacks would delete the one that it has. So such an entry is paired under the source's spelling.

use hashbrown::HashMap;

use super::roots::Roots;
use super::tree::{Entry, Node, Tree, Trees, child_of, name_of, parent_of};
use crate::alias::fold;
use crate::error::Error;
use crate::filter::gitignore;
use crate::index::diff::pair_by_path;
use crate::path;
use crate::sys::{self, Links};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// Both sides have it, and nothing has shown a difference.
    Same,
    Different,
    OnlyInSource,
    OnlyInDestination,
    /// Only the destination has it, but it is a directory that holds something which is hidden.
    HoldsHidden,
    /// Only the destination's tree has it, but it is hidden, or the source does have it after all.
    Spared,
    /// It, or a directory above it, could not be read.
    Unknown,
}

pub struct Pair {
    /// From the roots, in the source's spelling.
    pub path: Vec<u8>,
    /// Its directory's place in the list, which is before its own. `None` for the roots, which come first.
    pub parent: Option<usize>,
    pub source: Option<Box<Node>>,
    pub destination: Option<Box<Node>>,
    pub verdict: Verdict,
}

impl Pair {
    pub fn is_source_directory(&self) -> bool {
        self.source.as_ref().is_some_and(|node| node.stat.is_directory())
    }

    pub fn is_destination_directory(&self) -> bool {
        self.destination.as_ref().is_some_and(|node| node.stat.is_directory())
    }
}

/// A path that could not be read on either side.
pub struct Unreadable {
    /// From the roots.
    pub path: Vec<u8>,
    pub error: Error,
}

/// An entry of the destination that has the source's name in another spelling.
pub struct Respelling {
    pub old: Vec<u8>,
    pub new: Vec<u8>,
}

pub struct Paired {
    /// Sorted by path.
    pub pairs: Vec<Pair>,
    /// Directories before their contents.
    pub respellings: Vec<Respelling>,
    pub unreadable: Vec<Unreadable>,
}

pub fn pair(roots: &Roots, trees: Trees) -> Paired {
    let Trees { source, mut destination, .. } = trees;
    let mut respellings = Vec::new();
    // Each round finds those of one more level, since a name is looked at only once its directory is paired.
    loop {
        let found = find_respellings(roots, &source, &destination);
        if found.is_empty() {
            break;
        }
        respell(&mut destination, &found);
        respellings.extend(found);
    }
    let relative = |root: &[u8], error: Error| Unreadable {
        path: path::below(root, &error.path).unwrap_or_default().to_vec(),
        error,
    };
    let mut unreadable: Vec<_> = source.unreadable.into_iter().map(|error| relative(&roots.source, error)).collect();
    unreadable.extend(destination.unreadable.into_iter().map(|error| relative(&roots.destination, error)));
    let mut pairs = merge(source.entries, destination.entries);
    mark_unreadable(&mut pairs, &unreadable);
    Paired { pairs, respellings, unreadable }
}

fn merge(source: Vec<Entry>, destination: Vec<Entry>) -> Vec<Pair> {
    let mut pairs = Vec::with_capacity(source.len());
    let mut directories: HashMap<Vec<u8>, usize> = HashMap::new();
    for (source, destination) in pair_by_path(source, destination, |entry| &entry.path) {
        let (path, source, destination, verdict) = match (source, destination) {
            (Some(source), Some(other)) => (source.path, Some(source.node), Some(other.node), Verdict::Same),
            (Some(source), None) => (source.path, Some(source.node), None, Verdict::OnlyInSource),
            (None, Some(other)) => (other.path, None, Some(other.node), Verdict::OnlyInDestination),
            (None, None) => continue,
        };
        let parent = directories.get(parent_of(&path)).copied();
        // Its directory went while the tree was being read.
        if parent.is_none() && !path.is_empty() {
            continue;
        }
        let pair = Pair { path, parent, source, destination, verdict };
        if pair.is_source_directory() || pair.is_destination_directory() {
            directories.insert(pair.path.clone(), pairs.len());
        }
        pairs.push(pair);
    }
    pairs
}

fn find_respellings<'a>(roots: &Roots, source: &'a Tree, destination: &'a Tree) -> Vec<Respelling> {
    let (mut only_in_source, mut only_in_destination) = (Vec::new(), HashMap::new());
    for sides in pair_by_path(&source.entries, &destination.entries, |entry| &entry.path) {
        match sides {
            (Some(entry), None) => only_in_source.push(&entry.path),
            (None, Some(entry)) => {
                _ = only_in_destination.insert((parent_of(&entry.path), fold(name_of(&entry.path))), entry)
            }
            _ => {}
        }
    }
    if only_in_destination.is_empty() {
        return Vec::new();
    }
    let respelling = |new: &'a Vec<u8>| {
        let (directory, name) = (parent_of(new), name_of(new));
        let old = only_in_destination.remove(&(directory, fold(name)))?;
        // The destination does not list this spelling. If it finds it all the same, then it ignores the difference.
        let found = sys::stat(&roots.in_destination(new), Links::Keep).ok()?;
        let is_it = (found.size, found.mtime) == (old.node.stat.size, old.node.stat.mtime);
        is_it.then(|| Respelling { old: old.path.clone(), new: new.clone() })
    };
    only_in_source.into_iter().filter_map(respelling).collect()
}

fn respell(tree: &mut Tree, respellings: &[Respelling]) {
    let mut new_paths: HashMap<Vec<u8>, Vec<u8>> =
        respellings.iter().map(|one| (one.old.clone(), one.new.clone())).collect();
    for entry in &mut tree.entries {
        let in_respelled_directory =
            || new_paths.get(parent_of(&entry.path)).map(|new| child_of(new, name_of(&entry.path)));
        if let Some(new) = new_paths.get(&entry.path).cloned().or_else(in_respelled_directory) {
            new_paths.insert(std::mem::replace(&mut entry.path, new.clone()), new);
        }
    }
    tree.sort();
}

/// Nothing is known of what is at or below a path that could not be read.
///
/// Where an ignore file could not be read, the entries are known, but not which of them it hides. So all that only the
/// destination has there is spared.
fn mark_unreadable(pairs: &mut [Pair], unreadable: &[Unreadable]) {
    if unreadable.is_empty() {
        return;
    }
    let mut lacks_rules = vec![false; pairs.len()];
    for Unreadable { path: relative, .. } in unreadable {
        let place_of = |relative: &[u8]| pairs.binary_search_by(|pair| pair.path[..].cmp(relative)).ok();
        if name_of(relative) == gitignore::FILE_NAME {
            if let Some(place) = place_of(parent_of(relative)) {
                lacks_rules[place] = true;
            }
            continue;
        }
        match place_of(relative).filter(|_| !relative.is_empty()) {
            Some(place) => pairs[place].verdict = Verdict::Unknown,
            // Git's other ignore files lie above the root, or in `.git`.
            None if relative.is_empty() || path::names(relative).any(|name| name == gitignore::GIT_NAME) => {
                lacks_rules[0] = true;
            }
            None => {}
        }
    }
    for place in 0..pairs.len() {
        let Some(parent) = pairs[place].parent else { continue };
        lacks_rules[place] |= lacks_rules[parent];
        if pairs[parent].verdict == Verdict::Unknown {
            pairs[place].verdict = Verdict::Unknown;
        } else if lacks_rules[place] && pairs[place].verdict == Verdict::OnlyInDestination {
            pairs[place].verdict = Verdict::Spared;
        }
    }
}
