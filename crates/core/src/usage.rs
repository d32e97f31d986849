//! Disk usage: the sizes in a tree, summed for the root and for the directories down to some depth.
//!
//! Each thread of one scan adds what it meets to the deepest directory that will be reported. Files with several names
//! are set aside, and each is counted once at the end. Memory so grows with the result, and not with the tree.
//! Where links are followed, any entry may be met twice, so all are set aside.

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashMap;

use crate::error::{Context, Result};
use crate::filter::Filter;
use crate::job::Job;
use crate::path;
use crate::progress::{Effort, Meter};
use crate::scan::{Found, Scanner, Scope, Work};
use crate::stat::{FileId, Kind, Stat};
use crate::sys::{self, Links};

pub struct UsageOptions {
    pub filter: Arc<Filter>,
    /// How many levels of directories below the root are reported.
    pub depth: usize,
    pub effort: Effort,
}

#[derive(Debug, Default, Clone, Copy)]
pub struct Amounts {
    /// The sizes of the regular files.
    pub bytes: u64,
    /// The room on disk of all entries.
    pub allocated_bytes: u64,
    /// All that is no directory.
    pub files: u64,
    pub directories: u64,
}

impl Amounts {
    fn of(stat: &Stat) -> Self {
        Self {
            bytes: if stat.kind == Kind::File { stat.size } else { 0 },
            allocated_bytes: stat.allocated,
            files: (!stat.is_directory()).into(),
            directories: stat.is_directory().into(),
        }
    }

    fn add(&mut self, other: Self) {
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.allocated_bytes = self.allocated_bytes.saturating_add(other.allocated_bytes);
        self.files += other.files;
        self.directories += other.directories;
    }
}

pub struct Usage {
    pub path: Vec<u8>,
    /// Of the directory itself and all below it.
    pub amounts: Amounts,
}

/// An entry that may be met again under another name.
struct Linked {
    id: FileId,
    /// The reported directory that it counts for.
    directory: Vec<u8>,
    amounts: Amounts,
}

/// What one thread has met.
#[derive(Default)]
struct Tally {
    by_directory: HashMap<Vec<u8>, Amounts>,
    linked: Vec<Linked>,
}

/// The root and its directories down to the depth, largest first. Each directory so stands before those within it.
pub fn disk_usage(job: &Job, root: &[u8], options: &UsageOptions) -> Result<Vec<Usage>> {
    let meter = Meter::new(job, options.effort.progress);
    meter.stage("scan", 0, 0);
    let root_stat = sys::stat(root, Links::Follow).at("measure", root)?;
    let tallies = if root_stat.is_directory() { scan(root, options, &meter)? } else { Vec::new() };

    let mut totals = BTreeMap::from([(root.to_vec(), Amounts::of(&root_stat))]);
    let mut linked = Vec::new();
    for mut tally in tallies {
        linked.append(&mut tally.linked);
        for (directory, amounts) in tally.by_directory {
            totals.entry(directory).or_default().add(amounts);
        }
    }
    // A file counts for the first of its directories, so that the result does not depend on the threads' timing.
    linked.sort_unstable_by(|a, b| (a.id, &a.directory).cmp(&(b.id, &b.directory)));
    linked.dedup_by_key(|entry| entry.id);
    for entry in linked {
        totals.entry(entry.directory).or_default().add(entry.amounts);
    }

    // The last in path order has nothing left below it, so its sum is complete.
    let mut usages = Vec::with_capacity(totals.len());
    while let Some((directory, amounts)) = totals.pop_last() {
        if directory != root {
            totals.entry(path::split(&directory).0.to_vec()).or_default().add(amounts);
        }
        usages.push(Usage { path: directory, amounts });
    }
    let size = |usage: &Usage| (usage.amounts.allocated_bytes, usage.amounts.bytes);
    usages.sort_unstable_by(|a, b| size(b).cmp(&size(a)).then_with(|| a.path.cmp(&b.path)));
    meter.finish();
    Ok(usages)
}

fn scan(root: &[u8], options: &UsageOptions, meter: &Meter) -> Result<Vec<Tally>> {
    let scanner = Scanner { filter: Arc::clone(&options.filter), stat: true };
    let work =
        Work { job: meter.job, threads: options.effort.scan_threads(), problem: &|error| meter.job.problem(error) };
    let follows_links = options.filter.options().follow_symlinks;
    let visit = |tally: &mut Tally, scope: &Scope, full: &[u8], found: &Found| {
        let Some(stat) = &found.stat else { return Ok(()) };
        let amounts = Amounts::of(stat);
        meter.advance(full, amounts.files, amounts.bytes);
        let directory = reported_directory(root, if stat.is_directory() { full } else { &scope.path }, options.depth);
        let may_recur = follows_links || !stat.is_directory() && stat.links > 1;
        if may_recur && stat.inode != 0 {
            tally.linked.push(Linked { id: stat.id(), directory: directory.to_vec(), amounts });
        } else {
            tally.by_directory.entry_ref(directory).or_default().add(amounts);
        }
        Ok(())
    };
    scanner.scan(root, work, visit, |_| Ok(()))
}

/// `directory`, cut off `depth` levels below the root.
fn reported_directory<'a>(root: &[u8], directory: &'a [u8], depth: usize) -> &'a [u8] {
    let Some(levels_above) = depth.checked_sub(1) else { return &directory[..root.len()] };
    let start = directory.len() - path::below(root, directory).unwrap_or_default().len();
    let mut separators = (start..directory.len()).filter(|&at| directory[at] == path::SEPARATOR);
    &directory[..separators.nth(levels_above).unwrap_or(directory.len())]
}
