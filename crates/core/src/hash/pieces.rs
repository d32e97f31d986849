//! BLAKE3 of one large file on many threads.
//!
//! BLAKE3 is a tree of hashes. The file is cut into pieces that are whole subtrees, each is hashed by whichever thread
//! is free, and their results are merged up to the root.

use blake3::hazmat::{ChainingValue, HasherExt, Mode, merge_subtrees_non_root, merge_subtrees_root};

use super::buffer::{Open, ReadBuffer};
use super::digest::Digest;
use crate::error::{Context, Result};
use crate::progress::Meter;
use crate::{pool, sys};

/// A power of two, as the sizes of BLAKE3's subtrees are.
const SMALLEST_PIECE: u64 = 1 << 20;
/// Larger files get larger pieces, so that memory does not grow with size.
const MOST_PIECES: u64 = 1 << 12;
/// Below this size, starting a thread costs more than it saves.
pub const SMALLEST_FILE: u64 = 2 * SMALLEST_PIECE;

struct Piece {
    start: u64,
    /// `None` if the file ended before the piece did.
    value: Option<ChainingValue>,
}

#[derive(Default)]
struct Worker {
    buffer: ReadBuffer,
    done: Vec<Piece>,
}

/// `None` if the file is unchanged but is not as long as it claims. It must then be read in order.
pub fn hash(open: &Open, threads: usize, meter: &Meter) -> Result<Option<Digest>> {
    let size = open.stat.size;
    let piece_size = (size / MOST_PIECES).next_power_of_two().max(SMALLEST_PIECE);
    let starts = (0..size.div_ceil(piece_size)).map(|index| index * piece_size).collect();
    let workers = pool::run(threads, starts, |worker: &mut Worker, start: u64, _| {
        let end = size.min(start.saturating_add(piece_size));
        let mut hasher = blake3::Hasher::new();
        hasher.set_input_offset(start);
        let count = worker.buffer.read(open, start..end, meter, |bytes| _ = hasher.update(bytes))?;
        worker.done.push(Piece { start, value: (count == end - start).then(|| hasher.finalize_non_root()) });
        Ok(())
    })?;
    let mut pieces: Vec<Piece> = workers.into_iter().flat_map(|worker| worker.done).collect();
    pieces.sort_unstable_by_key(|piece| piece.start);
    let is_longer = sys::fill_at(open.file, &mut [0], size).at("hash", open.path)? > 0;
    match pieces.into_iter().map(|piece| piece.value).collect::<Option<Vec<_>>>() {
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
