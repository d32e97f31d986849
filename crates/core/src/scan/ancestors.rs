//! What keeps a scan that follows symlinks finite.
//!
//! A link must not lead back to a directory above it, so each directory knows its ancestors. Links can also multiply
//! paths without any loop: 24 packages that link to each other give 2^24 paths to the last of them. So the ways to each
//! directory are counted too, and the scan is refused past a limit.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use parking_lot::Mutex;

use crate::error::{Error, Result};
use crate::path;
use crate::stat::FileId;
use crate::sys::{self, Links};

/// The code of the error for links that multiply paths. It ends the whole call.
pub const TOO_MANY_PATHS: &str = "ERR_TOO_MANY_PATHS";

/// The most paths through two links or more that may lead to one directory.
const MAX_PATHS_TO_ONE: usize = 2500;
/// The most such paths in all, not counting the first to each directory.
const MAX_REPEATED_PATHS: usize = 100_000;

/// The paths through two links or more that were met below one root. A watcher meets the same ones again and again,
/// so their hashes are kept, and not just a count.
#[derive(Default)]
struct LinkedPaths {
    hasher: RandomState,
    by_target: HashMap<FileId, HashSet<u64>>,
    repeated: usize,
}

struct Ancestor {
    id: FileId,
    outer: Ancestors,
    /// The way from the root to here has a link in it.
    is_behind_link: bool,
    linked_paths: Arc<Mutex<LinkedPaths>>,
}

/// The directories that a link must not lead back to. Kept only where links are followed.
#[derive(Clone, Default)]
pub struct Ancestors(Option<Arc<Ancestor>>);

impl Ancestors {
    pub fn of_root(root: &[u8]) -> Self {
        Self::default().with_real(root)
    }

    /// For a subdirectory.
    pub fn with(&self, id: FileId) -> Self {
        self.extended(id, self.is_behind_link())
    }

    /// Whether the path from the root to the innermost of these directories passes through a link.
    pub fn is_behind_link(&self) -> bool {
        self.0.as_ref().is_some_and(|last| last.is_behind_link)
    }

    /// For the link at `path`, which leads to the directory `target`. It fails past the limits.
    pub fn through_link(&self, path: &[u8], target: FileId) -> Result<Self> {
        if let Some(last) = self.0.as_ref().filter(|last| last.is_behind_link) {
            last.linked_paths.lock().add(path, target)?;
        }
        Ok(self.with_real(path).extended(target, true))
    }

    pub fn contains(&self, id: FileId) -> bool {
        std::iter::successors(self.0.as_deref(), |ancestor| ancestor.outer.0.as_deref()).any(|known| known.id == id)
    }

    fn extended(&self, id: FileId, is_behind_link: bool) -> Self {
        let linked_paths = self.0.as_ref().map(|last| Arc::clone(&last.linked_paths)).unwrap_or_default();
        Self(Some(Arc::new(Ancestor { id, outer: self.clone(), is_behind_link, linked_paths })))
    }

    /// Adds the directory at `path` and all that really lie above it.
    pub fn with_real(&self, path: &[u8]) -> Self {
        let real = path::real_or_given(path);
        let real = path::os(&real);
        let stats = real.ancestors().filter_map(|above| sys::stat(path::bytes(above), Links::Follow).ok());
        stats.fold(self.clone(), |all, stat| if all.contains(stat.id()) { all } else { all.with(stat.id()) })
    }
}

impl LinkedPaths {
    fn add(&mut self, path: &[u8], target: FileId) -> Result<()> {
        let paths = self.by_target.entry(target).or_default();
        if paths.insert(self.hasher.hash_one(path)) && paths.len() > 1 {
            self.repeated += 1;
        }
        let excess = if paths.len() > MAX_PATHS_TO_ONE {
            format!("this directory by more than the limit of {MAX_PATHS_TO_ONE} paths")
        } else if self.repeated > MAX_REPEATED_PATHS {
            format!("the same directories again by more than the limit of {MAX_REPEATED_PATHS} paths")
        } else {
            return Ok(());
        };
        let remedy = "turn followSymlinks off, or ignore the directories that hold the links, such as node_modules";
        let directory = path::real_or_given(path);
        Err(Error::new(
            TOO_MANY_PATHS,
            "follow links to",
            &directory,
            &format!("links within links reach {excess}; {remedy}"),
        ))
    }
}
