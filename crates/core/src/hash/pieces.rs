//! BLAKE3 of one large file on many threads. Its tree lets aligned pieces be hashed apart and merged.

use blake3::hazmat::{ChainingValue, HasherExt, Mode, merge_subtrees_non_root, merge_subtrees_root};

use super::{Digest, Open, Reader};
use crate::error::{Context, Result};
use crate::progress::Meter;
use crate::{pool, sys};

/// A power of two, as BLAKE3's subtrees are.
const SMALLEST_PIECE: u64 = 1 << 20;
/// Larger files get larger pieces, so that memory does not grow with size.
const MOST_PIECES: u64 = 1 << 12;
/// Below this, starting a thread costs more than it saves.
pub const WORTH_IT: u64 = 2 * SMALLEST_PIECE;

/// `None` if the file is not as long as it claims, yet has not changed: only reading it in order will do then.
pub fn hash(open: &Open, threads: usize, meter: &Meter) -> Result<Option<Digest>> {
    let size = open.stat.size;
    let piece = (size / MOST_PIECES).next_power_of_two().max(SMALLEST_PIECE);
    let starts = (0..size.div_ceil(piece)).map(|index| index * piece).collect();
    let parts = pool::run(threads, starts, |(reader, done): &mut (Reader, Vec<_>), start, _| {
        let (mut hasher, end) = (blake3::Hasher::new(), size.min(start.saturating_add(piece)));
        hasher.set_input_offset(start);
        let count = reader.read(open, start..end, meter, |bytes| _ = hasher.update(bytes))?;
        done.push((start, (count == end - start).then(|| hasher.finalize_non_root())));
        Ok(())
    })?;
    let mut parts: Vec<(u64, Option<ChainingValue>)> = parts.into_iter().flat_map(|(_, done)| done).collect();
    parts.sort_unstable_by_key(|(start, _)| *start);
    let is_longer = sys::fill_at(open.file, &mut [0], size).at("hash", open.path)? > 0;
    match parts.into_iter().map(|(_, value)| value).collect::<Option<Vec<_>>>() {
        Some(values) if !is_longer => {
            let (left, right) = halves(&values);
            Ok(Some(merge_subtrees_root(&left, &right, Mode::Hash).into()))
        }
        _ => open.check_unchanged("hash").map(|()| None),
    }
}

/// The two subtrees of two or more pieces. The left has the largest power of two that leaves some for the right.
fn halves(values: &[ChainingValue]) -> (ChainingValue, ChainingValue) {
    let merge = |values: &[ChainingValue]| match values {
        [only] => *only,
        _ => {
            let (left, right) = halves(values);
            merge_subtrees_non_root(&left, &right, Mode::Hash)
        }
    };
    let (left, right) = values.split_at(values.len().next_power_of_two() / 2);
    (merge(left), merge(right))
}
