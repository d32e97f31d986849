//! What a live mirror remembers between passes, and how it makes one.
//!
//! A pass looks only at the paths of one batch. The whole trees are scanned at the start, after a root was replaced,
//! and when a batch can't be handled alone. What a pass could not finish is postponed, and is tried again later.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use parking_lot::Mutex;

use super::events;
use super::paths::{self, Expectations, Expected};
use super::renamer::Renamer;
use crate::copy::steps::Transfer;
use crate::error::{CHANGED, Error, Result};
use crate::index::diff::Event;
use crate::index::snapshot::Snapshot;
use crate::job::Job;
use crate::mirror::clock::Clocks;
use crate::mirror::pairs::Verdict;
use crate::mirror::pass::{Finished, Pass, Writes};
use crate::mirror::plan::Action;
use crate::mirror::request::{MirrorRequest, MirrorResult};
use crate::mirror::roots::{Roots, is_same_directory};
use crate::mirror::tree::{Role, with_slashes};
use crate::path;
use crate::stat::Stat;
use crate::sys::{self, Links};

/// Why a pass is made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Occasion {
    Batch,
    /// The watcher has just been drained. What was postponed is tried again too.
    Retry,
    /// As a retry, and the directories' own metadata is checked, of which a watcher does not tell.
    Drain,
}

/// What a pass looks at.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Extent {
    Batch,
    WholeTrees,
}

/// Suppresses the errors that were reported already, or that a later event will settle.
#[derive(Default)]
struct ErrorFilter {
    /// The last error that was reported for each source.
    reported: HashMap<Vec<u8>, Error>,
    /// The sources that changed while they were being copied. Another event will come for each.
    still_changing: Vec<Vec<u8>>,
}

impl ErrorFilter {
    fn suppresses(&mut self, source: &[u8], error: &Error) -> bool {
        if error.code == CHANGED {
            self.still_changing.push(source.to_vec());
            return true;
        }
        // The source has gone or changed its type since the pass looked.
        let is_overtaken = error.path == source && matches!(error.code, "ENOENT" | "ENOTDIR" | "EISDIR")
            || error.is_missing() && sys::stat(source, Links::Keep).is_err();
        is_overtaken || self.reported.insert(source.to_vec(), error.clone()).as_ref() == Some(error)
    }
}

#[derive(PartialEq, Eq)]
struct DirectoryMetadata {
    mode: u32,
    uid: u32,
    gid: u32,
    mtime: i64,
}

impl From<&Stat> for DirectoryMetadata {
    fn from(stat: &Stat) -> Self {
        Self { mode: stat.mode, uid: stat.uid, gid: stat.gid, mtime: stat.mtime }
    }
}

pub struct MirrorState<'a> {
    request: &'a MirrorRequest,
    transfer: Transfer<'a>,
    error_filter: Arc<Mutex<ErrorFilter>>,
    clocks: Clocks,
    /// As the last pass left them. `None` if the next pass has to scan the whole trees.
    roots: Option<Roots>,
    postponed: Expectations,
    /// The renames that no result has told of yet. They outlast a pass that fails.
    renamed: MirrorResult,
    /// The source's directories, as they were last mirrored.
    directories: HashMap<Vec<u8>, DirectoryMetadata>,
}

impl<'a> MirrorState<'a> {
    pub fn new(job: &'a Job, request: &'a MirrorRequest) -> Self {
        let error_filter = Arc::<Mutex<ErrorFilter>>::default();
        let theirs = Arc::clone(&error_filter);
        let transfer = Transfer::new(job, request.copy_settings())
            .excusing(move |source, error| theirs.lock().suppresses(source, error));
        let (postponed, directories) = (Expectations::new(), HashMap::new());
        Self {
            request,
            transfer,
            error_filter,
            clocks: Clocks::default(),
            roots: None,
            postponed,
            renamed: MirrorResult::default(),
            directories,
        }
    }

    pub fn has_postponed_work(&self) -> bool {
        self.roots.is_none() || !self.postponed.is_empty()
    }

    /// Makes one pass. `watched` gives the source's paths as the watcher knows them after `events`.
    ///
    /// An error is one of the pass as a whole, such as a source that is gone. Nothing is lost by it: the next pass
    /// scans the whole trees.
    pub fn pass(
        &mut self,
        events: &[Event],
        occasion: Occasion,
        watched: &dyn Fn() -> Result<Arc<Snapshot>>,
    ) -> Result<MirrorResult> {
        let request = self.request;
        self.transfer.start_afresh();
        let found = Roots::find(&request.source, &request.destination, "mirror", "mirror to");
        let earlier = self.roots.take();
        let unchanged_roots =
            found.as_ref().ok().filter(|now| earlier.is_some_and(|earlier| are_same_roots(&earlier, now)));

        let mut renamer =
            unchanged_roots.filter(|_| !request.dry_run).map(|roots| Renamer::new(roots, &mut self.renamed));
        let mut expected = events::read(&request.source, events, renamer.as_mut(), &mut self.postponed);
        self.prepare(&mut expected, occasion);
        let partial =
            unchanged_roots.and_then(|roots| paths::look(roots, &self.transfer.aliases, &request.filter, &expected));
        let extent = if partial.is_none() { Extent::WholeTrees } else { Extent::Batch };
        if extent == Extent::WholeTrees {
            expected.append(&mut self.postponed);
        }

        let is_written = |relative: &[u8]| expected.get(relative) == Some(&Expected::Written);
        let finished = found.and_then(|roots| {
            let writes = Writes::Watched(&is_written);
            let pass = Pass { request, transfer: &self.transfer, roots: &roots, clocks: &mut self.clocks, writes };
            let trees = partial.map_or_else(|| pass.scan(), Ok)?;
            Ok((pass.run(trees)?, roots))
        });
        let (finished, mut roots) = match finished {
            Ok(both) => both,
            Err(error) => {
                self.postponed
                    .extend(expected.into_iter().filter(|(_, expectation)| *expectation == Expected::Written));
                return Err(error);
            }
        };
        if extent == Extent::WholeTrees {
            self.directories.clear();
            self.postpone_what_the_watcher_sees_otherwise(&finished, &*watched()?);
        }
        self.record_outcome(&finished, &roots, &expected, extent);
        roots.destination_stat = sys::stat(&roots.destination, Links::Keep).ok();
        self.roots = Some(roots);
        Ok(self.complete(finished.result))
    }

    /// Adds what is due again to what the events have said.
    fn prepare(&mut self, expected: &mut Expectations, occasion: Occasion) {
        let source = &self.request.source;
        for (changed, expectation) in expected.iter() {
            self.error_filter.lock().reported.remove(&path::join(source, changed));
            if expectation.is_absent() {
                self.directories.remove(changed);
            }
        }
        if occasion != Occasion::Batch {
            expected.append(&mut self.postponed);
        }
        if occasion == Occasion::Drain {
            for (directory, mirrored) in &self.directories {
                let now = sys::stat(&path::join(source, directory), Links::Follow);
                if now.is_ok_and(|now| now.is_directory() && *mirrored != (&now).into()) {
                    expected.entry(directory.clone()).or_insert(Expected::Directory);
                }
            }
        }
    }

    /// A full scan may meet a file that is gone again before the watcher looks, or miss one that is back by then. No
    /// event would ever tell of those.
    fn postpone_what_the_watcher_sees_otherwise(&mut self, finished: &Finished, watched: &Snapshot) {
        let known = watched.entries().iter();
        let known = known
            .filter_map(|entry| Some((path::below(&self.request.source, &entry.path)?, entry.meta.is_directory())));
        let mut unseen: HashSet<(&[u8], bool)> = known.collect();
        for pair in finished.pairs.iter().skip(1) {
            let is_shown = pair.source.as_ref().is_some_and(|node| node.role != Role::Ancestor);
            if is_shown && !unseen.remove(&(&pair.path[..], pair.is_source_directory())) && self.request.deletes() {
                self.postponed.insert(pair.path.clone(), Expected::Absent);
            }
        }
        for (relative, is_directory) in unseen.into_iter().filter(|(relative, _)| !relative.is_empty()) {
            self.postponed.insert(relative.to_vec(), Expected::changed(is_directory));
        }
    }

    /// Remembers the directories, and postpones what was not finished.
    fn record_outcome(&mut self, finished: &Finished, roots: &Roots, expected: &Expectations, extent: Extent) {
        for (pair, action) in finished.pairs.iter().zip(&finished.actions).skip(1) {
            let again = match (&pair.source, action) {
                (Some(node), Action::Failed) if node.role != Role::Ancestor => {
                    Some(Expected::changed(node.stat.is_directory()))
                }
                (None, Action::Failed) if pair.verdict != Verdict::Unknown && self.request.deletes() => {
                    Some(Expected::Absent)
                }
                // With a filter, an entry that a full scan has spared is one that the filter hides, and needs no retry.
                (None, _)
                    if pair.verdict == Verdict::Spared
                        && !(extent == Extent::WholeTrees && self.request.filter.may_omit_entries()) =>
                {
                    let is_spared_with_parent =
                        pair.parent.is_some_and(|parent| finished.pairs[parent].verdict == Verdict::Spared);
                    match sys::stat(&roots.in_source(&pair.path), Links::Keep) {
                        Ok(stat) => Some(Expected::AbsentOrHidden { id: stat.id(), ctime: stat.ctime })
                            .filter(|seen| Some(seen) != expected.get(&pair.path)),
                        // The source had it a moment ago, or has its directory again but not it.
                        Err(_) if is_spared_with_parent || !self.request.filter.may_omit_entries() => {
                            Some(Expected::Absent)
                        }
                        Err(_) => None,
                    }
                }
                (None, Action::Deleted) => {
                    self.directories.remove(&pair.path);
                    None
                }
                (Some(node), _) if node.stat.is_directory() => {
                    self.directories.insert(pair.path.clone(), (&node.stat).into());
                    None
                }
                _ => None,
            };
            if let Some(again) = again {
                self.postponed.entry(pair.path.clone()).or_insert(again);
            }
        }
        if extent == Extent::WholeTrees {
            return;
        }
        // These were left out of the trees, because the source was not as the watcher had said.
        for (relative, expectation) in expected {
            let is_left_out = finished.pairs.binary_search_by(|pair| pair.path.cmp(relative)).is_err();
            let is_there = || sys::stat(&roots.in_destination(relative), Links::Keep).is_ok();
            if is_left_out && (!expectation.is_absent() || self.request.deletes() && is_there()) {
                self.postponed.insert(relative.clone(), *expectation);
            }
        }
    }

    /// Adds the renames, and the files that are still being written, to what a pass has done.
    fn complete(&mut self, mut result: MirrorResult) -> MirrorResult {
        let mut renamed = std::mem::take(&mut self.renamed);
        let only_renamed = renamed.copied.iter().filter(|new| result.copied.binary_search(new).is_err()).count();
        result.unchanged = result.unchanged.saturating_sub(only_renamed as u64);
        result.copied.append(&mut renamed.copied);
        result.deleted.append(&mut renamed.deleted);
        let still_changing = std::mem::take(&mut self.error_filter.lock().still_changing);
        let relative = still_changing.iter().filter_map(|source| path::below(&self.request.source, source));
        result.skipped.extend(relative.map(with_slashes));
        result.sort();
        result
    }
}

fn are_same_roots(earlier: &Roots, now: &Roots) -> bool {
    let destinations = earlier.destination_stat.zip(now.destination_stat);
    is_same_directory(&earlier.source_stat, &now.source_stat)
        && destinations.is_some_and(|(a, b)| is_same_directory(&a, &b))
}
