//! What a mirror is asked for, and what it answers.

use std::sync::Arc;

use super::judge::By;
use crate::copy::{IfExists, OnFailure, Operation, Settings};
use crate::filter::Filter;
use crate::progress::Effort;

/// What happens to the entries that only the destination has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Extras {
    Keep,
    /// But refuse a source that is empty, since that is what a disk looks like when it is not mounted.
    Delete,
    DeleteEvenIfSourceIsEmpty,
}

pub struct MirrorRequest {
    pub source: Vec<u8>,
    pub destination: Vec<u8>,
    pub filter: Arc<Filter>,
    pub by: By,
    pub extras: Extras,
    pub dry_run: bool,
    pub verify: bool,
    pub effort: Effort,
}

impl MirrorRequest {
    pub(super) fn deletes(&self) -> bool {
        self.extras != Extras::Keep
    }

    pub(super) fn copy_settings(&self) -> Settings {
        Settings {
            operation: Operation::Mirror,
            if_exists: IfExists::Overwrite,
            on_failure: OnFailure::Continue,
            preserve_metadata: true,
            verify: self.verify,
            effort: self.effort,
        }
    }
}

/// The paths are from the roots, with `/` between names, and sorted.
#[derive(Debug, Default)]
pub struct MirrorResult {
    /// What was written or made, or got a new mode or owner.
    pub copied: Vec<Vec<u8>>,
    pub deleted: Vec<Vec<u8>>,
    /// A directory stands for all that is in it.
    pub failed: Vec<Vec<u8>>,
    /// Sockets and devices, and in a live mirror the files that are still being written.
    pub skipped: Vec<Vec<u8>>,
    /// How many of the source's entries were right already.
    pub unchanged: u64,
    /// The content that was copied.
    pub bytes: u64,
}

impl MirrorResult {
    pub(super) fn sort(&mut self) {
        for list in [&mut self.copied, &mut self.deleted, &mut self.failed, &mut self.skipped] {
            list.sort_unstable();
            list.dedup();
        }
    }

    pub(super) fn has_news(&self) -> bool {
        [&self.copied, &self.deleted, &self.failed, &self.skipped].iter().any(|list| !list.is_empty())
    }
}
