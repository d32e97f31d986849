//! How each directory is kept in view: by a watch, by polling, or by trying again after a failure.

use hashbrown::{HashMap, HashSet, HashTable};

use super::source::Key;
use crate::error::Error;
use crate::index::tree::NodeId;

#[derive(Default)]
pub struct Coverage {
    /// A key has several nodes where roots overlap or links are followed.
    watched: HashTable<(Key, NodeId)>,
    pub polled: HashSet<NodeId>,
    /// What failed and is tried again with each poll, and whether all below it must be read too.
    pub retries: HashMap<NodeId, bool>,
    /// What has been reported for each directory, so that a lasting failure is reported once.
    reported: HashMap<NodeId, HashSet<Error>>,
    /// Keys to give back after the pass. Until then a moved directory can take its watch along.
    pub released: Vec<Key>,
    /// Errors for the host.
    pub problems: Vec<Error>,
    limit_reported: bool,
}

fn hash(key: Key) -> u64 {
    u64::from(key.unsigned_abs()).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

impl Coverage {
    pub fn nodes(&self, key: Key) -> impl Iterator<Item = NodeId> {
        self.watched.iter_hash(hash(key)).filter(move |entry| entry.0 == key).map(|entry| entry.1)
    }

    pub fn watches(&self) -> usize {
        self.watched.len()
    }

    /// Replaces a directory's watch.
    pub fn rekey(&mut self, id: NodeId, old: Option<Key>, new: Option<Key>) {
        self.released.extend(old);
        if old == new {
            return;
        }
        if let Some(Ok(entry)) = old.map(|key| self.watched.find_entry(hash(key), |entry| *entry == (key, id))) {
            entry.remove();
        }
        if let Some(key) = new {
            self.watched.insert_unique(hash(key), (key, id), |entry| hash(entry.0));
        }
    }

    pub fn forget(&mut self, id: NodeId, key: Option<Key>) {
        self.rekey(id, key, None);
        self.polled.remove(&id);
        self.retries.remove(&id);
        self.reported.remove(&id);
    }

    pub fn report(&mut self, id: NodeId, error: Error) {
        if self.reported.entry(id).or_default().insert(error.clone()) {
            self.problems.push(error);
        }
    }

    /// `errors` are all that is wrong with the directory now.
    pub fn report_all(&mut self, id: NodeId, errors: Vec<Error>) {
        let known = self.reported.remove(&id).unwrap_or_default();
        self.problems.extend(errors.iter().filter(|error| !known.contains(*error)).cloned());
        if !errors.is_empty() {
            self.reported.insert(id, errors.into_iter().collect());
        }
    }

    /// Thousands of directories may be past the limit, and one error says it for all.
    pub fn report_limit(&mut self, error: Error) {
        if !std::mem::replace(&mut self.limit_reported, true) {
            self.problems.push(error);
        }
    }
}
