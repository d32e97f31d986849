//! The files that were reported last, which a drain checks even without a hint.
//!
//! Windows and macOS report a write to a file that is held open late, or only when it is closed. The files that
//! have changed lately are the ones most likely to be open.

use std::collections::VecDeque;

use crate::index::diff::Event;

const MOST_FILES: usize = 256;

#[derive(Default)]
pub struct RecentFiles {
    /// The newest is last.
    inodes: VecDeque<u64>,
}

impl RecentFiles {
    pub fn note(&mut self, events: &[Event]) {
        let files = events.iter().rev().filter(|event| !event.is_directory).filter_map(|event| event.after);
        for file in files.take(MOST_FILES) {
            self.inodes.retain(|&inode| inode != file.inode);
            self.inodes.push_back(file.inode);
        }
        self.inodes.drain(..self.inodes.len().saturating_sub(MOST_FILES));
    }

    pub fn inodes(&self) -> impl Iterator<Item = u64> {
        self.inodes.iter().copied()
    }
}
