//! Answers one question for everything that removes or replaces files: may these two paths be one file?
//!
//! On a plain disk, device and inode number decide. But some file systems are *views* of files that are stored
//! elsewhere (FUSE, overlayfs, network mounts), and some number each spelling of a name. There one file can have two
//! pairs of numbers. [`Aliases::compare`] then goes by evidence, cheapest first: sizes, times, names, the directories'
//! listings, and at last a probe, which writes. Where none of that tells, it says so and does not guess.

mod evidence;
mod names;
mod probe;

use std::sync::Arc;

pub use evidence::{Identity, Located, clock_step, resolve, resolve_parent};
use evidence::{by_times, times_agree};
use hashbrown::HashMap;
pub use names::{Listing, fold};
use parking_lot::Mutex;
use probe::{Probe, probe};

use crate::path;
use crate::stat::{Kind, Stat};
use crate::sys::{self, Aliasing, FileSystem, Links};

type DirectoryPair = [Vec<u8>; 2];

/// Compares paths, and remembers what it has learnt of file systems and directories. It is meant for one operation:
/// what changes on disk later is not noticed.
#[derive(Default)]
pub struct Aliases {
    file_systems: Mutex<HashMap<u64, FileSystem>>,
    listings: Mutex<HashMap<Vec<u8>, Option<Arc<Listing>>>>,
    /// By the directory in which the probe was made, and the one in which it was looked for.
    probed: Mutex<HashMap<DirectoryPair, Probe>>,
    /// The answers for the directories of files, by their paths in sorted order.
    parents: Mutex<HashMap<(DirectoryPair, Listings), Identity>>,
}

impl Aliases {
    /// The file system of a path whose `stat` is known. It costs one system call for each device.
    pub fn file_system(&self, full: &[u8], stat: &Stat) -> FileSystem {
        let askable = if stat.kind == Kind::Symlink { path::split(full).0 } else { full };
        *self.file_systems.lock().entry(stat.device).or_insert_with(|| ask_for_file_system(askable, stat.device))
    }

    /// Prepares a path for [`Self::compare`]. On a view it takes a new `stat`, since a cached one may be stale.
    pub fn locate<'a>(&self, full: &'a [u8], stat: &Stat) -> Located<'a> {
        let aliasing = match self.file_system(full, stat).aliasing {
            // Without inode numbers, only the path tells files apart.
            Aliasing::Never if stat.inode == 0 => Aliasing::BySpelling,
            other => other,
        };
        let mut located = Located { path: full, stat: *stat, aliasing };
        if located.is_on_view() {
            let links = if stat.kind == Kind::Symlink { Links::Keep } else { Links::Follow };
            located.stat = sys::stat_uncached(full, links).unwrap_or(*stat);
        }
        located
    }

    /// Locates what a path leads to, if there is anything.
    pub fn find<'a>(&self, full: &'a [u8]) -> Option<Located<'a>> {
        sys::stat(full, Links::Follow).ok().map(|stat| self.locate(full, &stat))
    }

    /// Whether any two of these files could be one although their numbers differ. On plain disks they can't, and
    /// callers with many files can spare themselves the comparisons.
    pub fn may_hide_among<'a>(&self, files: impl IntoIterator<Item = (&'a [u8], &'a Stat)>) -> bool {
        let (mut first_device, mut has_several_mounts, mut has_view) = (None, false, false);
        for (full, stat) in files {
            match self.file_system(full, stat).aliasing {
                Aliasing::Anywhere | Aliasing::BySpelling => return true,
                Aliasing::AcrossMounts => has_view = true,
                Aliasing::Never => {}
            }
            has_several_mounts |= *first_device.get_or_insert(stat.device) != stat.device;
        }
        has_view && has_several_mounts
    }

    /// Whether two paths are one file. On plain disks it makes no system call.
    ///
    /// A directory is the same as a union of it with others, such as an overlay or a mergerfs pool.
    pub fn compare(&self, a: &Located, b: &Located) -> Identity {
        match self.by_numbers(a, b) {
            Some(identity) => identity,
            None if !a.stat.is_directory() => self.compare_files(a, b),
            // This spares a probe in the source each time that a tree is copied over its older copy.
            None if self.hold_distinct_files(a, b) => Identity::Distinct,
            None => self.compare_by_probe(a, b, Listings::Trust),
        }
    }

    /// Whether removing a name from one directory may remove it from the other.
    ///
    /// It is stricter than [`Self::compare`]: a union removes a name from all its layers, even one that holds another
    /// file under that name.
    pub fn share_names(&self, a: &Located, b: &Located) -> Identity {
        self.by_numbers(a, b).unwrap_or_else(|| self.compare_by_probe(a, b, Listings::Trust))
    }

    /// Whether `inner` is the directory `outer`, or lies below it. Neither need exist yet.
    pub fn contains(&self, outer: &[u8], inner: &[u8]) -> Identity {
        let (outer, inner) = (resolve(outer), resolve(inner));
        let mut answer = Identity::Distinct;
        for above in path::os(&inner).ancestors() {
            match self.compare_places(&outer, path::bytes(above)) {
                Identity::Same => return Identity::Same,
                Identity::Unknown => answer = Identity::Unknown,
                Identity::Distinct => {}
            }
        }
        answer
    }

    /// Whether `directory` is the one at `other`, for asking that of every directory of a tree.
    ///
    /// A mount may show just a part of a tree, and then no path above it gives that away. Only a directory with the
    /// same inode number or mtime is looked at, so the others cost no system call, and not even their path.
    pub fn is_same_directory(&self, directory: &Located, other: &Stat, other_path: impl FnOnce() -> Vec<u8>) -> bool {
        let resembles =
            || directory.stat.inode as u32 == other.inode as u32 || times_agree(directory.stat.mtime, other.mtime);
        other.is_directory()
            && resembles()
            && self.compare(directory, &self.locate(&other_path(), other)) == Identity::Same
    }

    /// Locates `full`, or the nearest directory above it that exists.
    pub fn find_nearest<'a>(&self, mut full: &'a [u8]) -> Option<Located<'a>> {
        loop {
            let (found, (above, name)) = (self.find(full), path::split(full));
            if found.is_some() || name.is_empty() {
                return found;
            }
            full = above;
        }
    }

    /// Like [`Self::compare`], for paths without links that may not exist: whether they will be one when they do.
    pub fn compare_places<'a>(&self, mut a: &'a [u8], mut b: &'a [u8]) -> Identity {
        loop {
            if let (Some(a), Some(b)) = (self.find(a), self.find(b)) {
                return self.compare(&a, &b);
            }
            let ((a_parent, a_name), (b_parent, b_name)) = (path::split(a), path::split(b));
            if a_name != b_name || a_name.is_empty() {
                return Identity::Distinct;
            }
            (a, b) = (a_parent, b_parent);
        }
    }

    pub fn listing(&self, directory: &[u8]) -> Option<Arc<Listing>> {
        self.listings.lock().entry_ref(directory).or_insert_with(|| Listing::read(directory).map(Arc::new)).clone()
    }

    /// The answer, where the file systems' own numbers and names give it.
    fn by_numbers(&self, a: &Located, b: &Located) -> Option<Identity> {
        if a.stat.kind != b.stat.kind {
            return Some(Identity::Distinct);
        }
        if a.stat.id() == b.stat.id() && a.stat.inode != 0 {
            return Some(Identity::Same);
        }
        if a.stat.device != b.stat.device {
            return (!a.is_on_view() && !b.is_on_view()).then_some(Identity::Distinct);
        }
        match a.aliasing {
            Aliasing::Never | Aliasing::AcrossMounts => Some(Identity::Distinct),
            Aliasing::BySpelling => Some(self.by_spelling(a, b).unwrap_or(Identity::Distinct)),
            // One mount shows the same times for a file under all its names.
            Aliasing::Anywhere if (a.stat.mtime, a.stat.ctime) != (b.stat.mtime, b.stat.ctime) => {
                Some(Identity::Distinct)
            }
            Aliasing::Anywhere => self.by_spelling(a, b),
        }
    }

    /// The answer for two paths that differ at most in spelling. Two spellings are two files only if both are listed.
    fn by_spelling(&self, a: &Located, b: &Located) -> Option<Identity> {
        let (a, b) = (a.real_path(), b.real_path());
        if !path::names(&a).map(fold).eq(path::names(&b).map(fold)) {
            return None;
        }
        let (a, b) = (path::os(&a), path::os(&b));
        for (a, b) in a.ancestors().map(path::bytes).zip(b.ancestors().map(path::bytes)) {
            let ((directory, a_name), (_, b_name)) = (path::split(a), path::split(b));
            match self.compare_names(directory, a_name, b_name) {
                Identity::Same => {}
                other => return Some(other),
            }
        }
        Some(Identity::Same)
    }

    /// For two names that fold alike, and that both lead to something in `directory`.
    fn compare_names(&self, directory: &[u8], a: &[u8], b: &[u8]) -> Identity {
        if a == b {
            return Identity::Same;
        }
        match self.listing(directory) {
            None => Identity::Unknown,
            Some(listing) if listing.contains(a) && listing.contains(b) => Identity::Distinct,
            Some(_) => Identity::Same,
        }
    }

    fn compare_files(&self, a: &Located, b: &Located) -> Identity {
        if let Some(identity) = by_times(a, b) {
            return identity;
        }
        let has_same_ctime = times_agree(a.stat.ctime, b.stat.ctime);
        let (a_real, b_real) = (a.real_path(), b.real_path());
        let ((a_directory, a_name), (b_directory, b_name)) = (path::split(&a_real), path::split(&b_real));
        // Two directory entries are two files, unless they are hard links that a view has numbered apart.
        let may_be_linked = has_same_ctime && a.stat.links > 1 && a.stat.links == b.stat.links;
        let as_two_entries = if may_be_linked { Identity::Unknown } else { Identity::Distinct };
        if fold(a_name) != fold(b_name) {
            return as_two_entries;
        }
        let is_suspicious = has_same_ctime && a.stat.device != b.stat.device;
        let listings = if is_suspicious { Listings::Distrust } else { Listings::Trust };
        let identity = match self.compare_parents(a_directory, b_directory, listings) {
            Identity::Same => self.compare_names(a_directory, a_name, b_name),
            other => other,
        };
        match identity {
            Identity::Distinct => as_two_entries,
            // One of them may be a copy in another layer of a union, which hides the other.
            Identity::Same if !has_same_ctime && a.has_own_ctime() && b.has_own_ctime() => Identity::Unknown,
            other => other,
        }
    }

    fn compare_parents(&self, a: &[u8], b: &[u8], listings: Listings) -> Identity {
        let key = ([a.min(b).to_vec(), a.max(b).to_vec()], listings);
        if let Some(&known) = self.parents.lock().get(&key) {
            return known;
        }
        let identity = match (self.find(a), self.find(b)) {
            (Some(a), Some(b)) => self.by_numbers(&a, &b).unwrap_or_else(|| self.compare_by_probe(&a, &b, listings)),
            _ => Identity::Unknown,
        };
        self.parents.lock().insert(key, identity);
        identity
    }

    /// Whether some files have the same name in both directories, and their sizes or times tell all of those apart.
    fn hold_distinct_files(&self, a: &Located, b: &Located) -> bool {
        const MOST_NAMES: usize = 8;
        let (Some(a_listing), Some(b_listing)) = (self.listing(a.path), self.listing(b.path)) else { return false };
        let mut has_distinct_file = false;
        for name in a_listing.names().filter(|name| b_listing.contains(name)).take(MOST_NAMES) {
            let (a_path, b_path) = (path::join(a.path, name), path::join(b.path, name));
            let locate = |full| sys::stat(full, Links::Keep).ok().map(|stat| self.locate(full, &stat));
            if let (Some(a), Some(b)) = (locate(&a_path), locate(&b_path))
                && a.stat.kind == Kind::File
            {
                if by_times(&a, &b) != Some(Identity::Distinct) {
                    return false;
                }
                has_distinct_file = true;
            }
        }
        has_distinct_file
    }

    /// What is made in a directory appears in every view of it. The reverse need not hold, since a union may store a
    /// new name in another layer. So only a probe that is looked for on a view can show that two are distinct.
    fn compare_by_probe(&self, a: &Located, b: &Located, listings: Listings) -> Identity {
        let mut answer = Identity::Distinct;
        for (origin, other) in [(a, b), (b, a)] {
            let (names, other_names) = (self.listing(origin.path), self.listing(other.path));
            let may_be_shown = listings == Listings::Distrust
                || names.as_ref().zip(other_names).is_none_or(|(names, others)| names.is_mostly_in(&others));
            // A view that caches listings, as rclone does, hides a probe. One made through the view is still seen.
            let is_worth_trying = origin.aliasing == Aliasing::Anywhere && names.is_some_and(|names| !names.is_empty());
            if !may_be_shown || !(other.is_on_view() || is_worth_trying) {
                continue;
            }
            let key = [origin.path.to_vec(), other.path.to_vec()];
            match *self.probed.lock().entry(key).or_insert_with(|| probe(origin.path, other.path)) {
                Probe::Seen => return Identity::Same,
                Probe::NotSeen if a.stat.device == b.stat.device => return Identity::Distinct,
                Probe::Impossible if other.is_on_view() => answer = Identity::Unknown,
                Probe::NotSeen | Probe::Impossible => {}
            }
        }
        answer
    }
}

/// The answer is kept for the whole device, so if the path has gone meanwhile, a directory above it is asked.
fn ask_for_file_system(full: &[u8], device: u64) -> FileSystem {
    let is_on_device = |above: &&[u8]| sys::stat(above, Links::Follow).is_ok_and(|stat| stat.device == device);
    let os_path = path::os(full);
    let places = std::iter::once(full).chain(os_path.ancestors().skip(1).map(path::bytes).filter(is_on_device));
    let mut answers = places.map(|place| sys::file_system(place, device));
    answers.find(|answer| *answer != FileSystem::UNKNOWN).unwrap_or(FileSystem::UNKNOWN)
}

/// Whether listings that differ are enough to tell two directories apart.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Listings {
    Trust,
    /// There is already a sign that they are one, and a view may be hiding names.
    Distrust,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_that_has_gone_still_gives_its_file_system() {
        let directory = tempfile::tempdir().unwrap();
        let directory = path::bytes(directory.path());
        let stat = sys::stat(directory, Links::Follow).unwrap();
        let of_missing = Aliases::default().file_system(&path::join(directory, b"gone"), &stat);
        assert_eq!(of_missing, sys::file_system(directory, stat.device));
    }
}
