//! Changing what is watched.

use super::options::{Backend, WatchOptions};
use super::tracker::Tracker;
use crate::error::{Context, Result};
use crate::filter::{Filter, FilterOptions};
use crate::job::Job;
use crate::sys::{self, Links};

/// A path that the caller names must work from the start.
fn check(root: &[u8], allow_missing: bool) -> Result<()> {
    let readable = sys::stat(root, Links::Follow)
        .and_then(|stat| if stat.is_directory() { sys::list(root, Links::Follow, |_, _, _| false) } else { Ok(()) });
    match readable.at("watch", root) {
        Err(error) if error.is_missing() && allow_missing => Ok(()),
        other => other,
    }
}

impl Tracker {
    /// Adds all of `paths` or none.
    pub fn add_roots(&mut self, job: &Job, paths: &[Vec<u8>], recursive: bool, options: &WatchOptions) -> Result<()> {
        paths.iter().try_for_each(|root| check(root, options.allow_missing))?;
        let max_depth = options.filter.options.max_depth.unwrap_or(u32::MAX).min(if recursive { u32::MAX } else { 1 });
        let mut added = Vec::new();
        for full in paths {
            let reaches = |id| self.ledger.roots.get(id).is_some_and(|root| root.max_depth >= max_depth);
            if !self.ledger.roots_at(full).iter().any(reaches) {
                let id = self.ledger.add_root(full, max_depth, !options.initial);
                self.mark(id, true);
                added.push(id);
            }
        }
        self.reconcile(job)?;
        for id in added {
            self.ledger.roots.get_mut(&id).into_iter().for_each(|root| root.silent = false);
        }
        Ok(())
    }

    /// A caller who insists on native events is told at the start that there aren't enough watches.
    pub fn check_native(&self, backend: Backend) -> Result<()> {
        let limit = self.coverage.problems.iter().find(|error| error.code == "ENOSPC" && backend == Backend::Native);
        limit.cloned().map_or(Ok(()), Err)
    }

    /// Nothing may be dirty. A path that is no root is passed over.
    pub fn remove_roots(&mut self, paths: &[Vec<u8>]) {
        let ids: Vec<_> = paths.iter().flat_map(|full| self.ledger.roots_at(full)).copied().collect();
        ids.iter().for_each(|id| self.ledger.roots.get_mut(id).into_iter().for_each(|root| root.silent = true));
        for id in ids {
            if self.ledger.tree[id].alive {
                self.remove(id, id);
            }
        }
        self.ledger.forget_roots(paths);
        self.tidy();
    }

    pub fn set_ignore(&mut self, ignore: Vec<String>) -> Result<()> {
        self.ledger.filter = Filter::new(FilterOptions { ignore, ..self.ledger.filter.options.clone() })?;
        self.mark_everything();
        Ok(())
    }
}
