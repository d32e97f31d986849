//! What each of a raw watcher's keys stands for.

use std::collections::BTreeSet;

use hashbrown::HashMap;

use crate::path;
use crate::watch::source::Key;

#[derive(Clone)]
pub struct Place {
    pub path: Vec<u8>,
    pub root: Vec<u8>,
    pub is_directory: bool,
    /// Where a file can't be watched itself, its directory is, for this name alone.
    pub only: Option<Vec<u8>>,
}

/// Each place holds its key once. A key has a place for each root that reaches it.
#[derive(Default)]
pub struct Places {
    by_key: HashMap<Key, Vec<Place>>,
    /// So that a move costs as much as the tree that moved.
    by_path: BTreeSet<(Vec<u8>, Key)>,
}

impl Places {
    pub fn count(&self) -> usize {
        self.by_key.len()
    }

    pub fn at(&self, key: Key) -> &[Place] {
        self.by_key.get(&key).map_or(&[], Vec::as_slice)
    }

    pub fn all(&self) -> impl Iterator<Item = &Place> {
        self.by_key.values().flatten()
    }

    /// Says whether it replaced a place of the same root, whose hold on the key must be given back.
    pub fn insert(&mut self, key: Key, place: Place) -> bool {
        let replaced = self.take_from([key], |known| known.root == place.root);
        self.by_path.insert((place.path.clone(), key));
        self.by_key.entry(key).or_default().push(place);
        !replaced.is_empty()
    }

    pub fn take(&mut self, is_wanted: impl Fn(&Place) -> bool) -> Vec<(Key, Place)> {
        self.take_from(self.by_key.keys().copied().collect::<Vec<_>>(), is_wanted)
    }

    /// The places at and below `top`, of the roots above it.
    pub fn take_tree(&mut self, top: &[u8]) -> Vec<(Key, Place)> {
        let from = |start: &[u8]| self.by_path.range((start.to_vec(), Key::MIN)..);
        let inside = [top, &[path::SEPARATOR]].concat();
        let (own, below) = (
            from(top).take_while(|(full, _)| **full == *top),
            from(&inside).take_while(|(full, _)| full.starts_with(&inside)),
        );
        let keys: Vec<Key> = own.chain(below).map(|(_, key)| *key).collect();
        self.take_from(keys, |place| place.root.len() < top.len() && path::below(top, &place.path).is_some())
    }

    pub fn take_from(
        &mut self,
        keys: impl IntoIterator<Item = Key>,
        is_wanted: impl Fn(&Place) -> bool,
    ) -> Vec<(Key, Place)> {
        let mut taken = Vec::new();
        for key in keys {
            let (gone, kept): (Vec<_>, Vec<_>) = self.by_key.remove(&key).into_iter().flatten().partition(&is_wanted);
            for place in gone {
                if kept.iter().all(|other| other.path != place.path) {
                    self.by_path.remove(&(place.path.clone(), key));
                }
                taken.push((key, place));
            }
            if !kept.is_empty() {
                self.by_key.insert(key, kept);
            }
        }
        taken
    }
}
