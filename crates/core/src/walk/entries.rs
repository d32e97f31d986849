//! The packed form in which entries cross to the host. `EntryReader` in src/entries.ts unpacks it.
//!
//! One string and two arrays of numbers cost far less to convert than an object for each entry does.

use std::ops::Range;

use super::batcher::Batch;
use crate::path;
use crate::stat::Kind;

#[derive(Default)]
pub struct Entries {
    /// Each entry's name and a NUL. Where its directory is not that of the entry before, that comes first, with a separator.
    pub text: Vec<u8>,
    /// For each entry: its depth times four plus its kind, and the lengths of the directory (or 0) and of the name,
    /// in UTF-16 units.
    pub shapes: Vec<u32>,
    /// Where the last directory stands in `text`.
    directory: Range<usize>,
    /// Numbers from each entry's `stat`, if any were asked for.
    pub stats: Vec<f64>,
}

impl Entries {
    pub fn push(&mut self, full: &[u8], kind: Kind, depth: u32) {
        let name = path::split(full).1;
        let mut directory = &full[..full.len() - name.len()];
        if self.text.get(self.directory.clone()) == Some(directory) {
            directory = &[];
        } else {
            self.directory = self.text.len()..self.text.len() + directory.len();
        }
        self.text.extend_from_slice(&full[full.len() - name.len() - directory.len()..]);
        // The NUL keeps stray bytes at the end of one name from joining those of the next into a character.
        self.text.push(0);
        let units = |text: &[u8]| if text.is_ascii() { text.len() } else { path::to_utf16(text).len() } as u32;
        self.shapes.extend([depth << 2 | kind as u32, units(directory), units(name)]);
    }
}

impl Batch for Entries {
    fn count(&self) -> usize {
        self.shapes.len() / 3
    }

    fn append(&mut self, other: &mut Self) {
        other.directory = 0..0;
        self.text.append(&mut other.text);
        self.shapes.append(&mut other.shapes);
        self.stats.append(&mut other.stats);
    }
}
