//! The files beside a log, among which its rotated predecessors are.
//!
//! A predecessor is recognised by its inode or by its content wherever it can be. Only a file that was both made and
//! rotated away while nobody was reading has to be recognised by its name.

use std::ops::ControlFlow;

use super::file::LogFile;
use super::position::{Cursor, Fingerprint};
use crate::path;
use crate::stat::{FileId, Kind, Stat};
use crate::sys::{self, Links, uncached};

const COMPRESSED: [&[u8]; 7] = [b".gz", b".bz2", b".xz", b".zst", b".lz4", b".zip", b".Z"];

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
    /// Regular files, last written first. The log itself is not among them.
    files: Vec<Sibling>,
}

impl Siblings {
    /// A directory that can't be read counts as empty. The caller then reports what it could not find.
    pub fn list(log: &[u8], search: Search) -> Self {
        let mut places = vec![log.to_vec()];
        if path::os(log).is_symlink() {
            places.extend(path::real(log));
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
        Self { log_names: places.iter().map(|place| path::split(place).1.to_vec()).collect(), files }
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
        self.oldest_first(older.stat().id(), |file| {
            let name = without_compression(file.name());
            let is_like_older = name != older_name && pattern(name) == pattern(older_name);
            is_like_older && self.is_rotated_name(name, |_| true) && is_later(file)
        })
    }

    /// The files that were written after `since`, and are named as the log is with a number or a date after that, or
    /// with a date before its extension. `app-2.log` is not among them, since it may be another program's log.
    pub fn rotated_since(&self, since: i64, log: FileId) -> Vec<&Sibling> {
        self.oldest_first(log, |file| {
            let name = without_compression(file.name());
            file.stat.mtime > since && self.is_rotated_name(name, starts_with_date)
        })
    }

    fn oldest_first(&self, except: FileId, wanted: impl Fn(&Sibling) -> bool) -> Vec<&Sibling> {
        let mut found: Vec<&Sibling> =
            self.files.iter().filter(|file| file.stat.id() != except && wanted(file)).collect();
        // Within one tick of the clock, the higher number is the older file.
        found.sort_by_key(|file| {
            let made = if file.stat.birth == 0 { file.stat.mtime } else { file.stat.birth.min(file.stat.mtime) };
            (made, std::cmp::Reverse(file.name()))
        });
        found
    }

    /// As `app.log.1`, `app.log-20240131` and `app.2024-01-31.log` are for `app.log`. A counter before the extension
    /// must also pass `accepts_middle`.
    fn is_rotated_name(&self, name: &[u8], accepts_middle: fn(&[u8]) -> bool) -> bool {
        self.log_names.iter().any(|log| {
            let (stem, extension) = split_extension(log);
            let middle = name.strip_prefix(stem).and_then(|rest| rest.strip_suffix(extension));
            name.strip_prefix(log.as_slice()).is_some_and(is_counter)
                || middle.is_some_and(|middle| is_counter(middle) && accepts_middle(middle))
        })
    }
}

/// A number, a date or a time, with its separators.
fn is_counter(text: &[u8]) -> bool {
    text.iter().any(u8::is_ascii_digit) && text.iter().all(|byte| byte.is_ascii_digit() || b".-_:TZ".contains(byte))
}

/// Whether a counter's digits begin with a year of this century, a month and a day. A worker's number, a port and a
/// process id are all shorter.
fn starts_with_date(counter: &[u8]) -> bool {
    let digits: Vec<u8> = counter.iter().copied().filter(u8::is_ascii_digit).collect();
    matches!(digits[..], [b'2', b'0', _, _, b'0'..=b'1', _, b'0'..=b'3', _, ..])
}

/// The name with each run of digits replaced by one `0`.
fn pattern(name: &[u8]) -> Vec<u8> {
    let mut pattern: Vec<u8> = name.iter().map(|&byte| if byte.is_ascii_digit() { b'0' } else { byte }).collect();
    pattern.dedup_by(|a, b| *a == b'0' && *b == b'0');
    pattern
}

fn without_compression(name: &[u8]) -> &[u8] {
    COMPRESSED.iter().find_map(|extension| name.strip_suffix(*extension)).unwrap_or(name)
}

/// The stem, and the extension with its dot.
fn split_extension(name: &[u8]) -> (&[u8], &[u8]) {
    name.split_at(name.iter().rposition(|&byte| byte == b'.').filter(|&at| at > 0).unwrap_or(name.len()))
}
