//! A snapshot is a tree at one moment, as a sorted list of paths with their metadata. It can be taken from the disk
//! or from a watcher, saved, loaded, and compared with another.
//!
//! It is a list and not a tree because a watcher's checkpoint can fall between the event for a directory and the
//! events for its contents.

use std::io::Write;
use std::sync::{Arc, OnceLock};

use hashbrown::HashSet;

use super::diff::{self, Change, Content, Event};
use super::format;
pub use super::meta::Entry;
use super::meta::Meta;
use crate::error::{Context, Error, Result};
use crate::filter::Filter;
use crate::hash::{self, Blake3Digest};
use crate::job::Job;
use crate::progress::{Effort, Meter};
use crate::scan::{Scanner, Work};
use crate::stat::{self, Kind, Stat};
use crate::sys::{self, Links};
use crate::{alias, stored};
use crate::{path, pool};

#[derive(Default)]
pub struct SnapshotOptions {
    pub filter: Arc<Filter>,
    /// Also keep each file's BLAKE3 digest.
    pub with_hashes: bool,
    pub effort: Effort,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Snapshot {
    pub(super) roots: Vec<Arc<[u8]>>,
    /// Sorted by path, each path once, each at or below a root.
    pub(super) entries: Vec<Entry>,
    /// Places in `entries`, sorted by inode, made on first use.
    pub(super) by_inode: OnceLock<Vec<usize>>,
}

/// The roots as a set, since a watcher may have thousands.
struct Roots(HashSet<Arc<[u8]>>);

impl Roots {
    fn new(roots: &[Arc<[u8]>]) -> Self {
        Self(roots.iter().cloned().collect())
    }

    /// The innermost root that the entry lies in. A root that is a directory does not lie in itself.
    fn of(&self, entry: &Entry) -> Option<&Arc<[u8]>> {
        let full = path::os(&entry.path);
        full.ancestors().skip(entry.meta.is_directory().into()).find_map(|above| self.0.get(path::bytes(above)))
    }
}

impl Snapshot {
    /// Of entries with one path the first is kept, and none that lies outside the roots.
    pub fn new(roots: Vec<Arc<[u8]>>, mut entries: Vec<Entry>) -> Self {
        let known = Roots::new(&roots);
        entries.retain(|entry| known.of(entry).is_some());
        entries.sort_by(|a, b| a.path.cmp(&b.path));
        entries.dedup_by(|a, b| a.path == b.path);
        Self { roots, entries, by_inode: OnceLock::new() }
    }

    /// Reads the trees at `roots`, which may be files. A file that can't be hashed is reported, and has no hash.
    pub fn take(job: &Job, roots: &[Vec<u8>], options: SnapshotOptions) -> Result<Self> {
        let SnapshotOptions { filter, with_hashes, effort } = options;
        let (meter, threads) = (Meter::new(job, effort.progress), effort.threads());
        meter.stage("scan", 0, 0);
        let scanner = Scanner { filter, stat: true };
        let work = Work { job, threads: effort.scan_threads(), problem: &|error| job.problem(error) };
        let entry = |full: &[u8], stat: Stat| {
            if stat.kind == Kind::File {
                meter.advance(full, 1, stat.size);
            }
            Entry { path: full.to_vec(), meta: Meta::from(&stat), hash: None }
        };
        let mut entries = Vec::new();
        for root in roots {
            let stat = sys::stat(root, Links::Follow).at("take a snapshot of", root)?;
            if !stat.is_directory() {
                entries.push(entry(root, stat));
                continue;
            }
            entries.extend(scanner.collect(root, work, |full, found| Some(entry(full, found.stat?)))?);
        }
        stat::wait_past_tick(entries.iter().map(|entry| entry.meta.ctime).max().unwrap_or(0));
        if with_hashes {
            let files: Vec<&mut Entry> = entries.iter_mut().filter(|entry| entry.meta.kind == Kind::File).collect();
            meter.stage(
                "hash",
                files.len() as u64,
                files.iter().fold(0, |sum, file| sum.saturating_add(file.meta.size)),
            );
            pool::run(threads, files, |reader: &mut hash::Reader, entry: &mut Entry, _| {
                match reader.blake3(&entry.path, &meter) {
                    Ok(digest) => entry.hash = Some(Box::new(digest)),
                    Err(error) => job.check().map(|()| job.problem(error))?,
                }
                Ok(())
            })?;
        }
        meter.finish();
        Ok(Self::new(roots.iter().map(|root| root.as_slice().into()).collect(), entries))
    }

    pub fn roots(&self) -> &[Arc<[u8]>] {
        &self.roots
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub fn get(&self, full: &[u8]) -> Option<&Entry> {
        self.entries.binary_search_by(|entry| entry.path.as_slice().cmp(full)).ok().map(|index| &self.entries[index])
    }

    pub fn digest_of(&self, full: &[u8]) -> Option<&Blake3Digest> {
        self.get(full)?.hash.as_deref()
    }

    /// The entry with this inode number. Of several hard links it is the first in path order.
    pub fn with_inode(&self, inode: u64) -> Option<&Entry> {
        let inode_at = |index: &usize| self.entries[*index].meta.inode;
        let order = self.by_inode.get_or_init(|| {
            let mut order: Vec<usize> = (0..self.entries.len()).collect();
            order.sort_by_key(inode_at);
            order
        });
        let index = order.get(order.partition_point(|index| inode_at(index) < inode))?;
        (inode_at(index) == inode).then(|| &self.entries[*index])
    }

    /// Fails unless one of `roots` is one of this snapshot's.
    pub fn check_roots<'a>(&self, roots: impl Iterator<Item = &'a [u8]> + Clone) -> Result<()> {
        let Some(first) = roots.clone().next() else { return Ok(()) };
        let known = Roots::new(&self.roots);
        if roots.clone().any(|root| known.0.contains(root)) {
            return Ok(());
        }
        let own: Vec<String> = self.roots.iter().map(|root| format!("'{}'", path::display(root))).collect();
        let cause = format!("the snapshot is of another root: {}", own.join(", "));
        Err(Error::new("ERR_SNAPSHOT_ROOT", "compare a snapshot with", first, &cause))
    }

    /// Each path that differs between the two.
    pub fn changes(&self, after: &Self) -> Vec<(Vec<u8>, Change)> {
        let (mut changes, old_roots, new_roots) = (Vec::new(), Roots::new(&self.roots), Roots::new(&after.roots));
        for (before, now) in diff::pair_by_path(&self.entries, &after.entries, |entry| &entry.path) {
            let Some((entry, roots)) = now.zip(Some(&new_roots)).or(before.zip(Some(&old_roots))) else { continue };
            if (before != now || entry.meta.maybe_written)
                && let Some(root) = roots.of(entry).cloned()
            {
                let (before, after) = (before.map(|entry| entry.meta), now.map(|entry| entry.meta));
                changes.push((entry.path.clone(), Change { root, before, after, written: false }));
            }
        }
        changes
    }

    pub fn has_hashes(&self) -> bool {
        self.entries.iter().any(|entry| entry.hash.is_some())
    }

    /// About how many bytes of memory it takes.
    pub fn heap_size(&self) -> usize {
        let digest_size = |entry: &Entry| entry.hash.as_deref().map_or(0, size_of_val);
        self.entries.iter().map(|entry| size_of_val(entry) + entry.path.len() + digest_size(entry)).sum()
    }

    /// The events that lead from this snapshot to `after`. With hashes on both sides, content decides.
    pub fn diff(&self, after: &Self) -> Result<Vec<Event>> {
        if std::ptr::eq(self, after) {
            return Ok(Vec::new());
        }
        self.check_roots(after.roots.iter().map(|root| &**root))?;
        let compare_content = |old: &[u8], new: &[u8]| Content::of(self.digest_of(old), after.digest_of(new));
        Ok(diff::events(
            self.changes(after),
            &diff::Rules { pair_moves: true, attributes: false, compare_content: &compare_content },
        ))
    }

    /// Replaces `file`, or what it links to, in one step: a crash leaves the old snapshot or the new one.
    pub fn save(&self, job: &Job, file: &[u8]) -> Result<()> {
        let action = "save a snapshot as";
        let replaced = sys::stat(file, Links::Follow).ok();
        if replaced.is_some_and(|there| there.kind == Kind::Other) {
            return Err(Error::new("EINVAL", action, file, "it is a FIFO, socket or device, which would be replaced"));
        }
        // A link is resolved only if `stat` has just followed it. Linux refuses to follow another user's link in a
        // shared directory such as /tmp, and resolving it here must not get around that.
        let target = if replaced.is_some() { alias::resolve(file) } else { file.to_vec() };
        let saved = stored::replace(&target, 0o666, |output| {
            if let Ok(replaced) = sys::native_path(&target).metadata() {
                output.set_permissions(replaced.permissions())?;
            }
            output.write_all(&format::encode(&self.roots, &self.entries))?;
            sys::flush_file(output)?;
            job.check().map_err(std::io::Error::other)
        });
        if saved.is_err() {
            // An abort is reported as such, and not as a failure to write.
            job.check()?;
        }
        saved.and_then(|()| sys::flush_directory(path::split(&target).0)).at(action, file)
    }

    pub fn load(file: &[u8]) -> Result<Self> {
        let action = "load the snapshot";
        let fail = |fault: format::Fault| Error::new(fault.code(), action, file, &fault.to_string());
        let (opened, stat) = sys::open_regular(action, file)?;
        format::check_header(&stored::read_header(&opened).at(action, file)?, stat.size).map_err(fail)?;
        Self::decode(&sys::read_regular(action, file)?).map_err(fail)
    }

    pub(super) fn decode(file: &[u8]) -> Result<Self, format::Fault> {
        let format::Contents { roots, entries } = format::decode(file)?;
        Ok(Self { roots, entries, by_inode: OnceLock::new() })
    }
}
