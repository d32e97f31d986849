//! File digests, and lists of them.
//!
//! `buffer` reads, `file` hashes one file (with `pieces` for a large one), `many` hashes a list of files in parallel,
//! and `list` deals with checksum lists. Each uses only those before it.

mod buffer;
mod digest;
mod file;
pub mod list;
mod many;
mod pieces;

pub use buffer::Open;
pub use digest::{Algorithm, Blake3Digest, Digest, hex};
pub use file::{Hashed, Reader, hash_file};
pub use many::{FileHash, hash_files};
