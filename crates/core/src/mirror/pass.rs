//! One pass of a mirror: from two trees to a destination that is like its source. A live mirror makes many.

use super::apply::{self, Apply};
use super::clock::Clocks;
use super::judge::Judge;
use super::pairs::{self, Pair, Paired};
use super::plan::{Action, Planner};
use super::request::{Extras, MirrorRequest, MirrorResult};
use super::roots::Roots;
use super::scan::{AlikeFiles, Scan};
use super::spare::spare;
use super::tree::{Role, Trees, with_slashes};
use crate::alias;
use crate::copy::steps::Transfer;
use crate::error::Result;
use crate::path;
use crate::stat::{SECOND, TICK};
use crate::sys::{self, Links};

/// How a write is noticed that leaves a file's size and mtime as they were.
#[derive(Clone, Copy)]
pub enum Writes<'a> {
    /// It is not, so no file is copied while such a write is still possible.
    Unwatched,
    /// A watcher tells. The function says whether it has told of a path.
    Watched(&'a dyn Fn(&[u8]) -> bool),
}

pub struct Pass<'a> {
    pub request: &'a MirrorRequest,
    pub transfer: &'a Transfer<'a>,
    pub roots: &'a Roots,
    pub clocks: &'a mut Clocks,
    pub writes: Writes<'a>,
}

pub struct Finished {
    pub result: MirrorResult,
    pub pairs: Vec<Pair>,
    /// What came of each pair.
    pub actions: Vec<Action>,
}

impl Pass<'_> {
    /// Reads both trees in full, and refuses them if they overlap.
    pub fn scan(&self) -> Result<Trees> {
        let Self { request, transfer, roots, .. } = *self;
        roots.check_apart(&transfer.aliases)?;
        let alike_files = match self.writes {
            Writes::Unwatched => AlikeFiles::when_comparing(request.by),
            // Any file may have been written, and a live mirror checks the whole source against the watcher's index.
            Writes::Watched(_) => AlikeFiles::Keep,
        };
        let scan = Scan { roots, filter: &request.filter, destination_links: Links::Keep, alike_files };
        let trees = scan.run(transfer.settings.effort.scan_threads(), &transfer.meter)?;
        roots.check_trees_apart(&transfer.aliases, &trees).map(|()| trees)
    }

    pub fn run(mut self, trees: Trees) -> Result<Finished> {
        let Self { request, transfer, roots, .. } = self;
        self.clocks.observe_tree(&transfer.aliases, &roots.source, &trees.source);
        self.clocks.observe_tree(&transfer.aliases, &roots.destination, &trees.destination);
        let (margin, left_out) = (self.margin(), trees.left_out);

        let Paired { mut pairs, respellings, unreadable } = pairs::pair(roots, trees);
        for one in unreadable {
            transfer.fail(&roots.in_source(&one.path), one.error)?;
        }
        if request.deletes() {
            spare(transfer.job, roots, &request.filter, &transfer.aliases, &mut pairs)?;
        }
        let is_suspect = match self.writes {
            Writes::Unwatched => &|_: &[u8]| false,
            Writes::Watched(is_suspect) => is_suspect,
        };
        let (clocks, threads, meter) = (&*self.clocks, transfer.threads(), &transfer.meter);
        // What could not be compared counts as different. If the source is at fault, its copy will say so.
        Judge { roots, clocks, by: request.by, is_suspect, threads, meter }.judge(&mut pairs)?;
        let mut actions = Planner::new(request, transfer, roots, clocks).plan(&pairs)?;

        let check_deletion = || {
            roots.check_source_is_there()?;
            if request.extras == Extras::Delete { roots.check_source_is_not_empty() } else { Ok(()) }
        };
        if actions.contains(&Action::Delete) {
            check_deletion()?;
        }
        let apply = Apply::new(transfer, roots, &pairs, &mut actions, &respellings);
        let bytes = if request.dry_run {
            apply.planned_bytes()
        } else {
            if matches!(self.writes, Writes::Unwatched) {
                apply.wait_out_recent_writes(margin)?;
            }
            if roots.destination_stat.is_none() {
                apply::make_parents(roots)?;
            }
            apply.run(&respellings, &check_deletion)?
        };
        transfer.meter.finish();
        let mut result = self.summarize(&pairs, &actions, bytes);
        result.unchanged += left_out;
        Ok(Finished { result, pairs, actions })
    }

    /// By how much a file's mtime must move on for a later mirror to see it on these two file systems.
    fn margin(&mut self) -> i64 {
        // A destination that does not exist yet will be on the file system of the nearest directory that does.
        let destination = alias::resolve(&self.roots.destination);
        let destination = path::os(&destination);
        let mut nearest = destination
            .ancestors()
            .map(path::bytes)
            .filter_map(|above| Some((above, sys::stat(above, Links::Follow).ok()?)));
        let mut step = self.clocks.step(self.roots.source_stat.device);
        if let Some((directory, stat)) = nearest.next() {
            self.clocks.observe(&self.transfer.aliases, &stat, || directory.to_vec());
            step = step.max(self.clocks.step(stat.device));
        }
        // From a few times, a clock of one second can't be told from one of two.
        TICK + if step >= SECOND { 2 * SECOND } else { step }
    }

    fn summarize(&self, pairs: &[Pair], actions: &[Action], bytes: u64) -> MirrorResult {
        let mut result = MirrorResult { bytes, ..MirrorResult::default() };
        for (pair, action) in pairs.iter().zip(actions).skip(1) {
            let is_ancestor = pair.source.as_ref().is_some_and(|node| node.role == Role::Ancestor);
            let list = match action {
                Action::Copy | Action::SetPermissions | Action::LinkTo(_) if !is_ancestor => &mut result.copied,
                Action::Delete | Action::Deleted => &mut result.deleted,
                Action::Skip => &mut result.skipped,
                Action::Unchanged | Action::SetTime if !is_ancestor => {
                    result.unchanged += 1;
                    continue;
                }
                _ => continue,
            };
            list.push(with_slashes(&pair.path));
        }
        for source in self.transfer.failed() {
            let relative = path::below(&self.roots.source, &source).filter(|relative| !relative.is_empty());
            result.failed.push(with_slashes(relative.unwrap_or(b".")));
        }
        result.sort();
        result
    }
}
