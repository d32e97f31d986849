//! The files beside a log, among which its rotated predecessors are.
//!
//! A predecessor is recognised by its inode or by its content wherever it can be. Only a file that was both made and
//! rotated away while nobody was reading has to be recognised by its name.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use hashbrown::{HashMap, HashSet};

use super::file::LogFile;
use super::names::{compare_numbers, is_rotation_of, pattern, split_extension, starts_with_date, without_compression};
use super::position::{Cursor, Fingerprint};
use crate::stat::{FileId, Kind, Stat};
use crate::sys::{self, Links, uncached};
use crate::{alias, path};

/// How long to wait for the rotated files to stop changing names.
const LONGEST_WAIT_FOR_RENAMES: Duration = Duration::from_secs(1);

/// What [`Siblings::look_when_still`] gives.
pub struct Look<T> {
    pub found: T,
    /// False if the files never stopped changing names.
    pub is_sure: bool,
}

/// Which of the files in the directory are worth a stat.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Search {
    AnyName,
    /// Those that start as the log's name does, up to its extension.
    LikeNames,
}

pub struct Sibling {
    pub path: Vec<u8>,
    pub stat: Stat,
}

impl Sibling {
    fn name(&self) -> &[u8] {
        path::split(&self.path).1
    }

    pub fn is_compressed(&self) -> bool {
        without_compression(self.name()).len() < self.name().len()
    }

    /// `None` if it can't be opened, or if another file has taken its name since it was listed.
    pub fn open(&self) -> Option<LogFile> {
        LogFile::open(&self.path).ok().filter(|file| file.stat().id() == self.stat.id())
    }
}

pub struct Siblings {
    /// The log's name, and that of the file that it leads to if it is a link.
    log_names: Vec<Vec<u8>>,
    /// The directories of those names.
    directories: Vec<Vec<u8>>,
    /// The file that had the log's name.
    log_id: Option<FileId>,
    /// Regular files, last written first. The log itself is not among them.
    files: Vec<Sibling>,
}

impl Siblings {
    /// A directory that can't be read counts as empty. The caller then reports what it could not find.
    pub fn list(log: &[u8], search: Search) -> Self {
        let mut places = vec![log.to_vec()];
        if let Ok(target) = path::os(log).read_link() {
            // In the midst of a rotation the link leads nowhere.
            let missing = || alias::resolve(path::bytes(&path::os(path::split(log).0).join(target)));
            places.push(path::real(log).unwrap_or_else(|_| missing()));
        }
        let log_id = sys::stat(log, Links::Follow).ok().map(|stat| stat.id());
        let mut files = Vec::new();
        for place in &places {
            let (directory, log_name) = path::split(place);
            uncached::revalidate(directory);
            let _ = sys::list(directory, Links::Follow, |entry| {
                if (search == Search::AnyName || entry.name.starts_with(split_extension(log_name).0))
                    && let Ok(stat) = (entry.lstat)()
                    && stat.kind == Kind::File
                    && Some(stat.id()) != log_id
                {
                    files.push(Sibling { path: path::join(directory, entry.name), stat });
                }
                ControlFlow::Continue(())
            });
        }
        files.sort_by_key(|file| (std::cmp::Reverse(file.stat.mtime), file.stat.id()));
        files.dedup_by_key(|file| file.stat.id());
        let parts = places.iter().map(|place| path::split(place));
        let (directories, log_names) = parts.map(|(directory, name)| (directory.to_vec(), name.to_vec())).unzip();
        Self { log_names, directories, log_id, files }
    }

    /// Gives `look` a listing, and returns its result once the next listing agrees. A rotation renames the files one by
    /// one, and a listing made meanwhile may lack some, or have names that no longer lead to them.
    pub fn look_when_still<T>(log: &[u8], search: Search, look: impl Fn(&Self) -> T) -> Look<T> {
        let deadline = Instant::now() + LONGEST_WAIT_FOR_RENAMES;
        loop {
            let listing = Self::list(log, search);
            let found = look(&listing);
            let is_sure = listing.agrees_with(&Self::list(log, search));
            if is_sure || Instant::now() >= deadline {
                return Look { found, is_sure };
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// Files like `app-2.log` may be other programs' logs, and may come and go. Only their renaming shows a rotation.
    fn agrees_with(&self, next: &Self) -> bool {
        let (possible, possible_next) = (self.rotations(|_| true), next.rotations(|_| true));
        self.rotations(starts_with_date) == next.rotations(starts_with_date)
            && possible.iter().all(|(id, name)| possible_next.get(id).is_none_or(|next_name| name == next_name))
            && (possible.is_empty() || self.log_id == next.log_id)
    }

    fn rotations(&self, accepts_middle: fn(&[u8]) -> bool) -> HashMap<FileId, &[u8]> {
        let is_rotation = |file: &&Sibling| self.is_rotated_name(without_compression(file.name()), accepts_middle);
        self.files.iter().filter(is_rotation).map(|file| (file.stat.id(), file.name())).collect()
    }

    pub fn directories(&self) -> &[Vec<u8>] {
        &self.directories
    }

    pub fn log_id(&self) -> Option<FileId> {
        self.log_id
    }

    pub fn find(&self, id: FileId) -> Option<&Sibling> {
        self.files.iter().find(|file| file.stat.id() == id)
    }

    /// The files that are not compressed.
    pub fn plain_files(&self) -> impl Iterator<Item = &Sibling> {
        self.files.iter().filter(|file| !file.is_compressed())
    }

    /// The compressed rotations, last written first. One whose original is still there is not finished, and is left out.
    pub fn archives(&self) -> impl Iterator<Item = &Sibling> {
        let originals: HashSet<&[u8]> = self.plain_files().map(Sibling::name).collect();
        self.files.iter().filter(move |file| {
            let name = without_compression(file.name());
            file.is_compressed() && self.is_rotated_name(name, starts_with_date) && !originals.contains(name)
        })
    }

    /// The plain rotations that are `wanted`, oldest first. `older` came before them all, and shows how they are named.
    pub fn rotated_in_order(&self, older: Option<&Sibling>, wanted: impl Fn(&Sibling) -> bool) -> Vec<&Sibling> {
        // A link's former target kept its name, and others like it may belong to other processes.
        let is_like_log = |older: &Vec<u8>| self.log_names.iter().any(|log| pattern(log) == *older);
        let older_pattern = older.map(|older| pattern(older.name())).filter(|older| !is_like_log(older));
        let is_rotation = |name: &[u8]| {
            let is_like_older = older_pattern.as_ref().is_some_and(|older| *older == pattern(name));
            self.is_rotated_name(name, if is_like_older { |_| true } else { starts_with_date })
        };
        let (found, others): (Vec<_>, Vec<_>) =
            self.plain_files().filter(|file| is_rotation(file.name())).partition(|file| wanted(file));
        oldest_first(found, older.or(others.first().copied()).map(Sibling::name))
    }

    /// The file that `cursor` was taken of, if it was only renamed.
    pub fn find_renamed(&self, cursor: &Cursor) -> Option<LogFile> {
        let same = self.files.iter().filter(|file| cursor.has_identity_of(&file.stat));
        same.filter_map(Sibling::open).find(|file| file.has_fingerprint(cursor.fingerprint))
    }

    /// The newest file that has the fingerprint and was written at `since` or later. An older one may match too, if
    /// each run of the log starts with the same lines.
    pub fn find_copy(&self, fingerprint: Fingerprint, since: i64) -> Option<LogFile> {
        let is_like = |file: &Sibling| self.log_names.iter().any(|log| file.name().starts_with(split_extension(log).0));
        let may_be_copy = |file: &&Sibling| {
            !fingerprint.is_empty()
                && (fingerprint.is_full_length() || is_like(file))
                && file.stat.mtime >= since
                && file.stat.size >= fingerprint.end()
        };
        self.files.iter().filter(may_be_copy).filter_map(Sibling::open).find(|file| file.has_fingerprint(fingerprint))
    }

    /// The files that were rotated away after `older` was, oldest first. Their names differ from its only in digits,
    /// and in a compressor's extension.
    pub fn rotated_after(&self, older: &LogFile) -> Vec<&Sibling> {
        let older_name = path::split(older.path()).1;
        let is_later = |file: &Sibling| match (file.stat.birth, older.stat().birth) {
            // Compressing makes a new file, and keeps the mtime.
            (birth, older_birth) if birth != 0 && older_birth != 0 && !file.is_compressed() => birth > older_birth,
            _ => file.stat.mtime > older.stat().mtime,
        };
        let found = self.files.iter().filter(|file| file.stat.id() != older.stat().id()).filter(|file| {
            let name = without_compression(file.name());
            let is_like_older = name != older_name && pattern(name) == pattern(older_name);
            is_like_older && self.is_rotated_name(name, |_| true) && is_later(file)
        });
        oldest_first(found.collect(), Some(older_name))
    }

    /// The files that were written after `since`, and are named as the log is with a number or a date after that, or
    /// with a date before its extension. `app-2.log` is not among them, since it may be another program's log.
    pub fn rotated_since(&self, since: i64, log: FileId) -> Vec<&Sibling> {
        let found = self.files.iter().filter(|file| file.stat.id() != log).filter(|file| {
            let name = without_compression(file.name());
            file.stat.mtime > since && self.is_rotated_name(name, starts_with_date)
        });
        oldest_first(found.collect(), None)
    }

    fn is_rotated_name(&self, name: &[u8], accepts_middle: fn(&[u8]) -> bool) -> bool {
        self.log_names.iter().any(|log| is_rotation_of(log, name, accepts_middle))
    }
}

/// Sorts by time, and within one tick of the clock by the number in the name.
///
/// Whether newer files have higher numbers is learnt from two files of different times, or else from `older_name`, the
/// name of an older file. Without either, newer files are taken to have later dates, or lower numbers as with logrotate.
fn oldest_first<'a>(mut files: Vec<&'a Sibling>, older_name: Option<&[u8]>) -> Vec<&'a Sibling> {
    let made = |stat: &Stat| if stat.birth == 0 { stat.mtime } else { stat.birth.min(stat.mtime) };
    files.sort_by_key(|file| made(&file.stat));
    let Some(last) = files.iter().rfind(|file| file.stat.size > 0) else { return files };
    let first = files.first().filter(|first| made(&first.stat) < made(&last.stat));
    let counts_up = match first.map(|first| first.name()).or(older_name) {
        Some(older_name) => compare_numbers(older_name, last.name()).is_le(),
        None => starts_with_date(last.name()),
    };
    files.sort_by(|a, b| {
        let numbers = compare_numbers(a.name(), b.name());
        made(&a.stat).cmp(&made(&b.stat)).then(if counts_up { numbers } else { numbers.reverse() })
    });
    files
}
