//! The errors that go to `onError`. What fails is tried again and again, but each lasting failure is reported once.

use hashbrown::{HashMap, HashSet};

use crate::error::Error;
use crate::index::tree::NodeId;

#[derive(Default)]
pub struct Problems {
    /// What is known to be wrong with each directory or root.
    known: HashMap<NodeId, HashSet<Error>>,
    unsent: Vec<Error>,
    watch_limit: Option<Error>,
}

impl Problems {
    pub fn add(&mut self, id: NodeId, error: Error) {
        if self.known.entry(id).or_default().insert(error.clone()) {
            self.unsent.push(error);
        }
    }

    /// `errors` are all that is wrong with the directory now. One that has ended is reported again if it comes back.
    pub fn replace(&mut self, id: NodeId, errors: Vec<Error>) {
        let known = self.known.remove(&id).unwrap_or_default();
        self.unsent.extend(errors.iter().filter(|error| !known.contains(*error)).cloned());
        if !errors.is_empty() {
            self.known.insert(id, errors.into_iter().collect());
        }
    }

    pub fn forget(&mut self, id: NodeId) {
        self.known.remove(&id);
    }

    /// Thousands of directories may be past the OS's limit on watches, so only the first is reported.
    pub fn add_watch_limit(&mut self, error: Error) {
        if self.watch_limit.is_none() {
            self.watch_limit = Some(error.clone());
            self.unsent.push(error);
        }
    }

    /// The error, if the limit on watches has been reached at any time.
    pub fn watch_limit(&self) -> Option<&Error> {
        self.watch_limit.as_ref()
    }

    pub fn take_unsent(&mut self) -> Vec<Error> {
        std::mem::take(&mut self.unsent)
    }
}
