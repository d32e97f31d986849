//! Checksum lists, as `b3sum`, `sha256sum`, BSD's tools and OpenSSL write them, and as editors then save them.
//!
//! `line` reads and writes one line, `document` reads a whole list and finds its lines, and `check` compares the files
//! that it names with their digests.

mod check;
mod document;
mod line;

pub use check::{CheckOptions, Checked, Missing, Report, check};
pub use document::Source;
pub use line::format_line;
