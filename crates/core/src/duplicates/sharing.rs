//! Counts the bytes that files of equal content already share on disk, as reflinked copies do.

use std::fs::File;
use std::ops::Range;

use hashbrown::HashMap;

use crate::stat::Stat;
use crate::sys;

/// Two files use the same block for some offset exactly if their extents there have the same placement.
#[derive(PartialEq, Eq, Hash)]
struct Placement {
    volume: u64,
    /// The disk offset less the file offset.
    shift: u64,
}

/// The blocks of the files that were added so far, as ranges of offsets in the file.
#[derive(Default)]
pub struct SharedBlocks(HashMap<Placement, Vec<Range<u64>>>);

impl SharedBlocks {
    /// Adds a file, and says how many of its bytes are in blocks of an earlier one. What can't be told is not shared.
    pub fn add(&mut self, file: &File, stat: &Stat) -> u64 {
        let (mut shared, mut mapped) = (0, 0);
        for extent in sys::shared_extents(file, stat.device).unwrap_or_default() {
            let range = extent.file_offset..extent.file_offset.saturating_add(extent.length).min(stat.size);
            if range.is_empty() {
                continue;
            }
            mapped += extent.length;
            let shift = extent.disk_offset.wrapping_sub(extent.file_offset);
            shared += merge(self.0.entry(Placement { volume: extent.volume, shift }).or_default(), range);
        }
        // If all that a sparse file has on disk is shared, then its holes are no waste either.
        let is_wholly_shared = stat.sparse && shared > 0 && mapped >= stat.allocated && shared + 4096 > mapped;
        if is_wholly_shared { stat.size } else { shared }
    }
}

/// Adds `new` to ranges that are sorted and apart, and says how much of it they covered already.
fn merge(ranges: &mut Vec<Range<u64>>, new: Range<u64>) -> u64 {
    let first = ranges.partition_point(|range| range.end <= new.start);
    let last = ranges.partition_point(|range| range.start < new.end);
    let overlapping = &ranges[first..last];
    let covered = overlapping.iter().map(|range| range.end.min(new.end) - range.start.max(new.start)).sum();
    let merged = overlapping.iter().fold(new, |all, range| all.start.min(range.start)..all.end.max(range.end));
    ranges.splice(first..last, [merged]);
    covered
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_was_covered_before_counts() {
        let mut ranges = Vec::new();
        let covered = [0..10, 20..30, 5..25, 0..30, 30..31].map(|range| merge(&mut ranges, range));
        assert_eq!(covered, [0, 0, 10, 30, 0]);
    }
}
