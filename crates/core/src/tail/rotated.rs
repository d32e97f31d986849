//! Files that have lost the log's name, and when to let go of them.
//!
//! A writer that has not reopened the log goes on writing to the old file, so that is still read. But an open file
//! takes a descriptor, and a deleted one keeps its disk space. Where the kernel says whether there is a writer, that
//! decides. Elsewhere a long quiet has to.

use std::time::{Duration, Instant};

use super::log::Log;
use super::position::Role;
use crate::sys::Writer;

/// How long a renamed file that nobody has open is kept. A writer that opens the file for each line may have looked up
/// the name just before the rename.
const KEEP_WITHOUT_WRITER: Duration = Duration::from_secs(2);
/// How long a renamed file is kept after its last write, if it can't be told whether there is a writer. On Windows
/// that is short, because a later rotation can't rename another file over one that is open.
const KEEP_RENAMED: Duration = Duration::from_secs(if cfg!(windows) { 5 } else { 300 });
/// The same for a deleted file.
pub const KEEP_DELETED: Duration = Duration::from_secs(10);
/// Asking for writers takes a lease on the file for a moment, so it is not done at each look.
const ASK_EVERY: Duration = Duration::from_millis(500);

/// The latest answer to whether a file has a writer.
pub struct WriterCheck {
    writer: Writer,
    asked_at: Instant,
}

impl WriterCheck {
    pub fn new(log: &Log) -> Self {
        Self { writer: log.file().writer(), asked_at: Instant::now() }
    }

    /// Call it before the last read of a file, so that no line falls between the two.
    pub fn update(&mut self, log: &Log) {
        if self.asked_at.elapsed() >= ASK_EVERY {
            *self = Self::new(log);
        }
    }

    pub fn writer(&self) -> Writer {
        self.writer
    }

    /// Nothing more is to be expected from this file, which no longer has the log's name.
    pub fn is_abandoned(&self, log: &Log) -> bool {
        let is_deleted = log.file().stat().links == 0;
        match self.writer {
            Writer::Open => false,
            Writer::Closed => is_deleted || log.quiet_for() >= KEEP_WITHOUT_WRITER,
            Writer::Unknown => log.quiet_for() >= if is_deleted { KEEP_DELETED } else { KEEP_RENAMED },
        }
    }
}

/// A file that was finished, and is still read for late lines.
pub struct Rotated {
    pub log: Log,
    pub check: WriterCheck,
}

impl Rotated {
    pub fn new(mut log: Log) -> Self {
        log.restart_quiet();
        Self { check: WriterCheck::new(&log), log }
    }

    pub fn role(&self) -> Role {
        if self.check.writer == Writer::Open { Role::RotatedWithWriter } else { Role::Rotated }
    }
}
