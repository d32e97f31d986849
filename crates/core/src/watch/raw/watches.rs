//! The path that each of a raw watcher's watches stands for. An event carries only a watch id and a name.

use std::collections::BTreeSet;

use hashbrown::HashMap;

use crate::path;
use crate::watch::source::{WatchId, WatchRef};

#[derive(Clone, PartialEq)]
pub enum Subject {
    Directory,
    File,
    /// The directory of a root that is a file, on a system that can't watch a file itself. Only this name matters.
    StandInForFile(Vec<u8>),
    /// The directory of a root that is watched as a file, to notice when another file takes this name, and what
    /// happens to that file until it has a watch of its own.
    ReplacementOfFile(Vec<u8>),
}

impl Subject {
    /// The only entry of the watched directory that matters.
    pub fn only_name(&self) -> Option<&[u8]> {
        match self {
            Self::StandInForFile(name) | Self::ReplacementOfFile(name) => Some(name),
            Self::Directory | Self::File => None,
        }
    }
}

/// One reference to a watch. A watch has one for each root that reaches it.
#[derive(Clone)]
pub struct Watch {
    pub id: WatchId,
    /// The directory, or the root if the watch serves a root that is a file.
    pub path: Vec<u8>,
    pub root: Vec<u8>,
    pub subject: Subject,
}

impl Watch {
    pub fn reference(&self) -> WatchRef {
        WatchRef { id: self.id, only: self.subject.only_name().map(Into::into) }
    }

    fn serves_file(&self, root: &[u8]) -> bool {
        self.subject != Subject::Directory && self.root == root
    }

    /// It is for a root itself, and not for a subdirectory.
    pub fn is_for_root(&self) -> bool {
        self.subject != Subject::Directory || self.path.len() <= self.root.len()
    }
}

#[derive(Default)]
pub struct Watches {
    by_id: HashMap<WatchId, Vec<Watch>>,
    /// In path order, so that renaming a directory costs only as much as the tree below it.
    by_path: BTreeSet<(Vec<u8>, WatchId)>,
}

impl Watches {
    pub fn count(&self) -> usize {
        self.by_id.len()
    }

    pub fn with_id(&self, id: WatchId) -> &[Watch] {
        self.by_id.get(&id).map_or(&[], Vec::as_slice)
    }

    pub fn all(&self) -> impl Iterator<Item = &Watch> {
        self.by_id.values().flatten()
    }

    /// Returns the reference that it replaces, if the root had this watch already, perhaps under an older path.
    pub fn insert(&mut self, watch: Watch) -> Vec<Watch> {
        let replaced = self.remove(&watch);
        self.by_path.insert((watch.path.clone(), watch.id));
        self.by_id.entry(watch.id).or_default().push(watch);
        replaced
    }

    pub fn remove_id(&mut self, id: WatchId) -> Vec<Watch> {
        self.remove_among([id], |_| true)
    }

    pub fn remove_roots(&mut self, roots: &[Vec<u8>]) -> Vec<Watch> {
        self.remove_among(self.by_id.keys().copied().collect::<Vec<_>>(), |watch| roots.contains(&watch.root))
    }

    /// The watches that serve a root that is a file.
    pub fn for_file(&self, root: &[u8]) -> impl Iterator<Item = &Watch> {
        self.ids_at(root).flat_map(|id| self.with_id(id)).filter(move |watch| watch.serves_file(root))
    }

    /// Removes the watches that serve a root that is a file.
    pub fn remove_file(&mut self, root: &[u8]) -> Vec<Watch> {
        let ids: Vec<WatchId> = self.ids_at(root).collect();
        self.remove_among(ids, |watch| watch.serves_file(root))
    }

    pub fn remove(&mut self, watch: &Watch) -> Vec<Watch> {
        self.remove_among([watch.id], |known| known.root == watch.root && known.subject == watch.subject)
    }

    /// Removes the watches at and below `directory` that belong to roots above it.
    pub fn remove_subtree(&mut self, directory: &[u8]) -> Vec<Watch> {
        let prefix = [directory, &[path::SEPARATOR]].concat();
        let below = self.starting_at(&prefix).take_while(|(full, _)| full.starts_with(&prefix)).map(|(_, id)| *id);
        let ids: Vec<WatchId> = self.ids_at(directory).chain(below).collect();
        self.remove_among(ids, |watch| {
            !watch.is_for_root() && watch.root.len() < directory.len() && path::below(directory, &watch.path).is_some()
        })
    }

    fn starting_at(&self, first: &[u8]) -> impl Iterator<Item = &(Vec<u8>, WatchId)> + use<'_> {
        self.by_path.range((first.to_vec(), WatchId::NONE)..)
    }

    fn ids_at(&self, full: &[u8]) -> impl Iterator<Item = WatchId> {
        self.starting_at(full).take_while(move |(other, _)| other == full).map(|(_, id)| *id)
    }

    fn remove_among(&mut self, ids: impl IntoIterator<Item = WatchId>, matches: impl Fn(&Watch) -> bool) -> Vec<Watch> {
        let mut removed = Vec::new();
        for id in ids {
            let (gone, kept): (Vec<_>, Vec<_>) = self.by_id.remove(&id).into_iter().flatten().partition(&matches);
            for watch in gone {
                if kept.iter().all(|other| other.path != watch.path) {
                    self.by_path.remove(&(watch.path.clone(), id));
                }
                removed.push(watch);
            }
            if !kept.is_empty() {
                self.by_id.insert(id, kept);
            }
        }
        removed
    }
}
