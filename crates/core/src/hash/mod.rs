//! File digests, and lists of them.
//!
//! `buffer` reads, `file` hashes one file (with `pieces` for a large one), and `parallel` spreads files over threads.
//! On these, `many` builds `hashFiles` and `list` builds the checking of checksum lists. `cache` keeps digests from
//! one run to the next.

mod buffer;
mod cache;
mod digest;
mod file;
pub mod list;
mod many;
mod parallel;
mod pieces;

pub use buffer::Open;
pub use cache::{Cache, Coverage};
pub use digest::{Algorithm, Blake3Digest, Digest, hex};
pub use file::{Hashed, Reader, hash_file, hash_small_file};
pub use many::{FileHash, HashOptions, OnFailure, PathQueue, hash_files};
