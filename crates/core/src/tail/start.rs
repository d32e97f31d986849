//! Where a tail begins: which files it opens, and where in each.
//!
//! To resume from a position, the file that it was taken of is looked for under the log's name, then under any name in
//! the same directory, and then as a copy. Files that were rotated away after it follow, and the log comes last.

use std::collections::VecDeque;

use super::file::LogFile;
use super::log::Log;
use super::output::Output;
use super::position::{Cursor, Position, Role};
use super::siblings::{Search, Sibling, Siblings};
use crate::error::Result;
use crate::job::Job;
use crate::text::Encoding;

#[derive(Debug, Clone)]
pub enum Start {
    /// Before this many of the last whole lines. With 0, after the last.
    LastLines(u64),
    /// A byte offset. A file that is shorter must be a new one, and is read from its start.
    Offset(u64),
    Position(Position),
}

/// What a log that does not exist at the start means.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum IfMissing {
    Fail,
    /// It is read from its start once it appears.
    Wait,
}

#[derive(Debug, Clone)]
pub struct TailOptions {
    pub path: Vec<u8>,
    pub start: Start,
    pub if_missing: IfMissing,
    /// By default the file's own start decides, and UTF-8 is assumed if that shows nothing.
    pub encoding: Option<Encoding>,
}

#[derive(Default)]
pub struct Opened {
    /// In the order in which they are to be read.
    pub queue: VecDeque<Log>,
    /// Finished files that may still get late lines.
    pub rotated: Vec<Log>,
}

pub fn open(options: &TailOptions, output: &Output, job: &Job) -> Result<Opened> {
    let (named, missing) = match LogFile::open(&options.path) {
        Ok(file) => (Some(file), None),
        Err(error) if error.is_missing() => (None, Some(error)),
        Err(error) => return Err(error),
    };
    let mut opened = Opened::default();
    match (&options.start, named) {
        (Start::Position(position), named) => opened = Resume { options, position, output }.open(named)?,
        (_, None) => {}
        (Start::LastLines(count), Some(file)) => {
            let mut log = Log::new(file, options.encoding);
            log.seek_last_lines(*count, job)?;
            opened.queue.push_back(log);
        }
        (Start::Offset(offset), Some(file)) => opened.queue.push_back(log_at(file, *offset, options)?),
    }
    // With an older file to finish, the name is missing only because a rotation is under way.
    match missing {
        Some(error) if opened.queue.is_empty() && options.if_missing == IfMissing::Fail => Err(error),
        _ => Ok(opened),
    }
}

fn log_at(file: LogFile, offset: u64, options: &TailOptions) -> Result<Log> {
    let mut log = Log::new(file, options.encoding);
    log.seek(offset)?;
    Ok(log)
}

struct Resume<'a> {
    options: &'a TailOptions,
    position: &'a Position,
    output: &'a Output<'a>,
}

impl Resume<'_> {
    fn open(&self, named: Option<LogFile>) -> Result<Opened> {
        let current = self.position.cursors.iter().find(|cursor| cursor.role == Role::Current);
        let is_unrotated = |cursor: &Cursor| {
            named
                .as_ref()
                .is_some_and(|file| cursor.has_identity_of(file.stat()) && file.has_fingerprint(cursor.fingerprint))
        };
        let mut opened = Opened::default();
        // In the usual case nothing has happened, and the directory is not even listed.
        if let ([cursor], Some(file)) = (self.position.cursors.as_slice(), &named)
            && is_unrotated(cursor)
            && !cursor.fingerprint.is_empty()
        {
            opened.queue.push_back(log_at(file.clone(), cursor.offset, self.options)?);
            return Ok(opened);
        }

        let siblings = Siblings::list(&self.options.path, Search::AnyName);
        opened.rotated = self.open_rotated(&siblings)?;
        let named_id = named.as_ref().map(|file| file.stat().id()).unwrap_or_default();
        let mut offset_in_named = 0;
        let mut between = Vec::new();
        match current {
            Some(cursor) if is_unrotated(cursor) && !cursor.fingerprint.is_empty() => offset_in_named = cursor.offset,
            Some(cursor) if !is_unrotated(cursor) => {
                let older = siblings.find_renamed(cursor);
                if let Some(older) = older.or_else(|| siblings.find_copy(cursor.fingerprint, self.position.since)) {
                    between = siblings.rotated_after(&older);
                    opened.queue.push_back(log_at(older, cursor.offset, self.options)?);
                } else if cursor.fingerprint.is_full_length()
                    && named.as_ref().is_some_and(|file| file.has_fingerprint(cursor.fingerprint))
                {
                    // The log was moved to another disk, or its file system does not keep inode numbers.
                    offset_in_named = cursor.offset;
                } else {
                    self.report("lines may be missing: the file that the position names was truncated or is no longer in this directory");
                    // Later rotations may still be here. A file that was created before the position is an earlier one.
                    between = siblings.rotated_since(self.position.since, named_id);
                    between.retain(|file| file.stat.birth == 0 || file.stat.birth >= self.position.since);
                }
            }
            // The log was empty or missing, so only the time tells which files have been the log since.
            _ => between = siblings.rotated_since(self.position.since, named_id),
        }
        between.retain(|file| !self.position.cursors.iter().any(|cursor| cursor.has_identity_of(&file.stat)));
        opened.queue.extend(between.into_iter().filter_map(|file| self.open_between(file)));
        if let Some(file) = named {
            opened.queue.push_back(log_at(file, offset_in_named, self.options)?);
        }
        Ok(opened)
    }

    fn open_rotated(&self, siblings: &Siblings) -> Result<Vec<Log>> {
        let mut logs = Vec::new();
        for cursor in self.position.cursors.iter().filter(|cursor| cursor.role != Role::Current) {
            match siblings.find_renamed(cursor) {
                Some(file) => logs.push(log_at(file, cursor.offset, self.options)?),
                None if cursor.role == Role::RotatedWithWriter => {
                    self.report(
                        "lines may be missing: a rotated file that still had a writer is no longer in this directory",
                    );
                }
                None => {}
            }
        }
        Ok(logs)
    }

    fn open_between(&self, file: &Sibling) -> Option<Log> {
        let opened = if file.is_compressed() { None } else { file.open() };
        if opened.is_none() {
            self.output.report_unreadable_rotation(&self.options.path, &file.path);
        }
        Some(Log::new(opened?, self.options.encoding))
    }

    fn report(&self, cause: &str) {
        self.output.report_missing_lines(&self.options.path, cause);
    }
}
