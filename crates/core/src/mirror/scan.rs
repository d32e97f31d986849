//! Scanning a source and its destination in step, one pair of directories at a time.
//!
//! Most files are usually alike on both sides. With both listings of a directory at hand, those can be counted and
//! dropped at once, so the later steps cost time and memory only for directories and for what differs.

use std::ops::Range;
use std::sync::Arc;

use hashbrown::HashSet;
use parking_lot::Mutex;

use super::judge::By;
use super::roots::Roots;
use super::tree::{Entry, Node, Role, Tree, Trees, parent_of};
use crate::alias::clock_step;
use crate::error::{Error, Result};
use crate::filter::Filter;
use crate::index::diff::pair_by_path;
use crate::path;
use crate::pool::{self, Threads};
use crate::progress::Meter;
use crate::scan::{Scanner, Scope, Work};
use crate::stat::{Kind, Stat};
use crate::sys::Links;

/// What becomes of a file that has the same size, mtime, mode and owner on both sides.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AlikeFiles {
    Keep,
    LeaveOut,
}

impl AlikeFiles {
    pub fn when_comparing(by: By) -> Self {
        match by {
            By::Metadata => Self::LeaveOut,
            By::Content => Self::Keep,
        }
    }
}

pub struct Scan<'a> {
    pub roots: &'a Roots,
    /// It judges the destination's entries as if they were in the source, so that both sides hide the same.
    pub filter: &'a Arc<Filter>,
    pub destination_links: Links,
    pub alike_files: AlikeFiles,
}

/// A directory to read, on the sides that have it.
struct Task {
    source: Option<Scope>,
    destination: Option<Scope>,
}

/// What one thread has gathered.
#[derive(Default)]
struct Gathered {
    source: Listing,
    destination: Listing,
    source_entries: Vec<Entry>,
    destination_entries: Vec<Entry>,
    left_out: u64,
    samples: HashSet<Sample>,
}

/// What later steps learn from files about their file systems: how fine the clocks are, and whether modes and owners
/// are kept. One file of each such kind stays in the trees, so that they learn the same as from all.
#[derive(PartialEq, Eq, Hash)]
struct Sample {
    devices: [u64; 2],
    clock_steps: [i64; 3],
    mode: u32,
    uid: u32,
}

impl Sample {
    fn of(source: &Stat, destination: &Stat) -> Self {
        Self {
            devices: [source.device, destination.device],
            clock_steps: [source.mtime, source.ctime, destination.ctime].map(clock_step),
            mode: source.mode,
            uid: source.uid,
        }
    }
}

impl Scan<'_> {
    pub fn run(&self, threads: Threads, meter: &Meter) -> Result<Trees> {
        let roots = self.roots;
        meter.stage("scan", 0, 0);
        let source = Side::new(Arc::clone(self.filter), threads, meter);
        let counterpart = self.filter.for_counterpart(&roots.destination, self.destination_links);
        let destination = Side::new(counterpart, threads, meter);
        let top = Task {
            source: Some(source.root(&roots.source)),
            destination: roots.destination_stat.map(|_| destination.root(&roots.source)),
        };
        let read = |gathered: &mut Gathered, tasks: &mut Vec<Task>, next_tasks: &mut Vec<Task>| {
            let in_source =
                source.read(tasks.iter_mut().filter_map(|task| task.source.take()), &mut gathered.source)?;
            let scopes = tasks.iter_mut().filter_map(|task| task.destination.take());
            let in_destination = destination.read(scopes, &mut gathered.destination)?;
            let subdirectories = pair_by_path(in_source, in_destination, |scope| &scope.path);
            next_tasks.extend(subdirectories.map(|(source, destination)| Task { source, destination }));
            self.keep_entries(gathered, next_tasks);
            Ok(())
        };
        let parts = pool::run_batches(threads, source.scanner.batch_size(), vec![top], read)?;

        let (mut in_source, mut in_destination, mut left_out) = (Vec::new(), Vec::new(), 0);
        for mut part in parts {
            in_source.append(&mut part.source_entries);
            in_destination.append(&mut part.destination_entries);
            left_out += part.left_out;
        }
        // Both sides read the source's ignore files, and the source has reported on them.
        let mut unreadable = destination.unreadable.into_inner();
        unreadable.retain(|error| path::below(&roots.destination, &error.path).is_some());
        let destination_tree = |stat| Tree::new(&roots.destination, stat, in_destination, unreadable);
        Ok(Trees {
            source: Tree::new(&roots.source, roots.source_stat, in_source, source.unreadable.into_inner()),
            destination: roots.destination_stat.map(destination_tree).unwrap_or_default(),
            left_out,
        })
    }

    /// Turns the two listings into entries, but for the files that can be left out.
    fn keep_entries(&self, gathered: &mut Gathered, subdirectories: &[Task]) {
        let (source, destination) = (gathered.source.sorted(), gathered.destination.sorted());
        let pairs = || pair_by_path(&source, &destination, |listed| listed.path);
        // A new name must be checked against all its neighbours, since the destination may take it for one of them.
        let has_new_name = pairs().any(|(_, there)| there.is_none())
            || subdirectories.iter().any(|subdirectory| subdirectory.destination.is_none());
        let may_leave_out = self.alike_files == AlikeFiles::LeaveOut && !has_new_name;
        // A directory that `include` leaves out comes into a tree only through an entry in it, so one stays in each.
        let needs_entry_in_each = self.filter.may_omit_entries();
        let mut directory_with_entry = None;
        for (source, destination) in pairs() {
            if let (true, Some(source), Some(destination)) = (may_leave_out, source, destination)
                && are_alike_files(source.node, destination.node)
                && !gathered.samples.insert(Sample::of(&source.node.stat, &destination.node.stat))
            {
                let directory = parent_of(source.path);
                if !needs_entry_in_each || directory_with_entry.replace(directory) == Some(directory) {
                    gathered.left_out += 1;
                    continue;
                }
            }
            gathered.source_entries.extend(source.map(Listed::to_entry));
            gathered.destination_entries.extend(destination.map(Listed::to_entry));
        }
    }
}

/// A file with other names, or behind a followed link, does not count: what is done to other paths depends on it.
fn are_alike_files(source: &Node, destination: &Node) -> bool {
    let metadata = |stat: &Stat| (stat.kind, stat.size, stat.mtime, stat.mode, stat.uid, stat.gid);
    let is_plain_file = source.stat.kind == Kind::File && source.stat.links <= 1 && source.role == Role::Shown;
    is_plain_file && metadata(&source.stat) == metadata(&destination.stat)
}

/// The source or the destination, as all threads read it.
struct Side<'a> {
    scanner: Scanner,
    threads: Threads,
    meter: &'a Meter<'a>,
    unreadable: Mutex<Vec<Error>>,
}

impl<'a> Side<'a> {
    fn new(filter: Arc<Filter>, threads: Threads, meter: &'a Meter<'a>) -> Self {
        Self { scanner: Scanner { filter, stat: true }, threads, meter, unreadable: Mutex::default() }
    }

    fn root(&self, root: &[u8]) -> Scope {
        self.scanner.root(root, &mut |error| self.unreadable.lock().push(error))
    }

    /// Replaces `listing` with what the directories hold, and returns their subdirectories, sorted by path.
    fn read(&self, scopes: impl Iterator<Item = Scope>, listing: &mut Listing) -> Result<Vec<Scope>> {
        let problem = |error| self.unreadable.lock().push(error);
        let work = Work { job: self.meter.job, threads: self.threads, problem: &problem };
        let mut subdirectories = Vec::new();
        listing.clear();
        self.scanner.read(&mut Vec::from_iter(scopes), work, &mut subdirectories, |scope, full, found| {
            self.meter.advance(full, 1, 0);
            if let (Some(relative), Some(stat)) = (path::below(&full[..scope.root_length], full), found.stat) {
                listing.push(relative, Node { stat, role: if found.followed { Role::Followed } else { Role::Shown } });
            }
            Ok(())
        })?;
        subdirectories.sort_unstable_by(|a, b| a.path.cmp(&b.path));
        Ok(subdirectories)
    }
}

/// The entries of the directories that were read last. Its memory is used again for the next ones.
#[derive(Default)]
struct Listing {
    /// The paths from the root, end to end.
    text: Vec<u8>,
    paths: Vec<Range<usize>>,
    nodes: Vec<Node>,
}

struct Listed<'a> {
    path: &'a [u8],
    node: &'a Node,
}

impl Listed<'_> {
    fn to_entry(&self) -> Entry {
        Entry::new(self.path, self.node.stat, self.node.role)
    }
}

impl Listing {
    fn clear(&mut self) {
        self.text.clear();
        self.paths.clear();
        self.nodes.clear();
    }

    fn push(&mut self, relative: &[u8], node: Node) {
        self.paths.push(self.text.len()..self.text.len() + relative.len());
        self.text.extend_from_slice(relative);
        self.nodes.push(node);
    }

    fn sorted(&self) -> Vec<Listed<'_>> {
        let all = self.paths.iter().zip(&self.nodes);
        let mut listed: Vec<_> = all.map(|(path, node)| Listed { path: &self.text[path.clone()], node }).collect();
        listed.sort_unstable_by_key(|listed| listed.path);
        listed
    }
}
