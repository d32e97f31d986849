//! Reading directories into the index, in parallel: watch each, then list it, so that nothing falls between the two.

use std::sync::Arc;

use parking_lot::Mutex;

use super::source::{Interest, Key, Sensor};
use super::tracker::{Sighting, Tracker};
use crate::error::{Error, Result};
use crate::index::tree::{Name, NodeId};
use crate::job::Job;
use crate::scan::{Scanner, Scope};
use crate::sys::Links;
use crate::{path, pool};

struct Task {
    root: NodeId,
    id: NodeId,
    ticket: u32,
    scope: Scope,
    device: u64,
    is_top: bool,
}

struct Listing {
    watch: Result<Option<Key>>,
    sightings: Vec<Sighting>,
    /// Names that are there but could not be looked at.
    unreadable: Vec<Name>,
    problems: Vec<Error>,
    outcome: Result<()>,
}

/// Reaching a depth or meeting a loop again would fail again.
fn is_lasting(error: &Error) -> bool {
    matches!(error.code, "ENAMETOOLONG" | "ELOOP")
}

fn read(task: &mut Task, scanner: &Scanner, sensor: &Sensor, job: &Job) -> Listing {
    let scope = &mut task.scope;
    let watch = sensor.watch(&scope.path, task.device, Interest::Tree { top: task.is_top }, scope.links);
    let (mut sightings, mut unreadable) = (Vec::new(), Vec::new());
    let mut problems: Vec<Error> = scanner.enter(scope).err().into_iter().collect();
    let outcome = scanner.list(scope, |full, found| {
        let name = path::split(full).1;
        match found {
            Ok(mut found) => {
                problems.extend(found.problem.take().map(|error| *error));
                sightings.push(Sighting::new(name, found));
            }
            Err(error) => {
                unreadable.push(name.into());
                problems.push(error);
            }
        }
        job.check()
    });
    Listing { watch, sightings, unreadable, problems, outcome }
}

impl Tracker {
    pub fn list_dirty(&mut self, job: &Job) -> Result<()> {
        let wanted = std::mem::take(&mut self.dirty.listings);
        let mut tasks = Vec::new();
        for (&id, &deep) in &wanted {
            let is_covered = self.ledger.tree.lineage(id).skip(1).any(|above| wanted.get(&above) == Some(&true));
            if !is_covered && let Some(scope) = self.ledger.scope(id) {
                let scope = Scope { rules: self.ledger.inherited_rules(id), ..scope };
                tasks.extend(self.task(self.ledger.tree.root_of(id), id, scope, deep));
            }
        }
        if tasks.is_empty() {
            return Ok(());
        }
        // In the order in which they were first read, which is kinder to every cache.
        tasks.sort_unstable_by_key(|task| task.id);
        let (scanner, sensor, tracker) = (self.scanner(), Arc::clone(&self.sensor), Mutex::new(self));
        pool::run(pool::threads(None), tasks, |(), mut task, more| {
            let listing = read(&mut task, &scanner, &sensor, job);
            job.check()?;
            tracker.lock().apply(task, listing, more);
            Ok(())
        })?;
        Ok(())
    }

    fn task(&mut self, root: NodeId, id: NodeId, scope: Scope, deep: bool) -> Option<Task> {
        let tree = &mut self.ledger.tree;
        let parent_device = tree.parent_device(id);
        let directory = tree[id].directory_mut()?;
        directory.ticket = directory.ticket.wrapping_add(1);
        // This listing takes the place of one that is under way or has failed.
        directory.is_due_deep |= deep | self.coverage.retries.remove(&id).unwrap_or(false);
        let (ticket, device) = (directory.ticket, directory.device);
        let is_top = scope.links == Links::Follow || parent_device != Some(device);
        Some(Task { root, id, ticket, scope, device, is_top })
    }

    fn apply(&mut self, task: Task, listing: Listing, more: &mut Vec<Task>) {
        let Listing { watch, sightings, unreadable, problems, outcome } = listing;
        let (root, id, key) = (task.root, task.id, watch.clone().ok().flatten());
        let Some(directory) = self.ledger.tree[id].directory_mut().filter(|directory| directory.ticket == task.ticket)
        else {
            self.coverage.released.extend(key);
            return;
        };
        if let Err(error) = outcome {
            // What is known of it stays. If it is gone, its parent will say so.
            self.coverage.released.extend(key);
            // A loop on the way to a directory that was just seen is a passing state.
            if error.code != "ENAMETOOLONG" {
                self.coverage.retries.insert(id, true);
            }
            if !error.is_missing() {
                self.coverage.report(id, error);
            }
            return;
        }
        let deep = std::mem::take(&mut directory.is_due_deep) || directory.rules != task.scope.rules;
        directory.rules = task.scope.rules;
        self.coverage.rekey(id, std::mem::replace(&mut directory.key, key), key);
        if key.is_some() {
            self.coverage.polled.remove(&id)
        } else {
            self.coverage.polled.insert(id)
        };
        if let Some(limit) = watch.err().filter(|error| error.code == "ENOSPC") {
            self.coverage.report_limit(limit);
        }

        self.ledger.tree.reserve(id, sightings.len());
        for sighting in sightings {
            let tree = &mut self.ledger.tree;
            let child = tree
                .child(id, &sighting.name)
                .unwrap_or_else(|| tree.insert(Some(id), sighting.name.clone(), sighting.meta));
            tree[child].seen = true;
            if let (Some(deep), Some(inner)) = (self.update(root, child, &sighting, deep), sighting.inner) {
                more.extend(self.task(root, child, inner.0, deep));
            }
        }
        for child in unreadable.iter().filter_map(|name| self.ledger.tree.child(id, name)).collect::<Vec<_>>() {
            self.ledger.tree[child].seen = true;
            if deep {
                self.coverage.retries.insert(child, true);
            }
        }
        for child in self.ledger.tree[id].children().collect::<Vec<_>>() {
            if !std::mem::take(&mut self.ledger.tree[child].seen) {
                self.remove(root, child);
            }
        }
        if !unreadable.is_empty() && !problems.iter().all(is_lasting) {
            self.coverage.retries.entry(id).or_default();
        }
        self.coverage.report_all(id, problems);
    }
}
