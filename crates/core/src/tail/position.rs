//! A tail's position: the text that a service stores, so that it can go on after a restart.
//!
//! This is a stored format, which docs/tail.md describes. It holds a [`Cursor`] for each file that is being read, and
//! each cursor can recognise its file both by inode and by content. The last field is the offset that changes with
//! each line, so that the host can make the position after any line of a batch by joining three strings.

use std::fmt::Write;

use crate::error::{Error, Result};
use crate::stat::Stat;

const NAME: &str = "tail";
const VERSION: u32 = 1;
/// Follows the last offset, so that a position which was cut short is refused and not misread.
pub const TERMINATOR: &str = ".end";
/// The most bytes that a fingerprint covers.
pub const FINGERPRINT_LENGTH: usize = 256;

/// The digest of a few bytes of a file, by which its content is recognised.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Fingerprint {
    /// The offset after the bytes. They are the last [`FINGERPRINT_LENGTH`] before it, or all if there are fewer.
    end: u64,
    digest: u64,
}

impl Fingerprint {
    pub fn new(bytes: &[u8], end: u64) -> Self {
        let first_eight = blake3::hash(bytes).as_bytes().first_chunk().copied().unwrap_or_default();
        Self { end, digest: u64::from_be_bytes(first_eight) }
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    /// It was taken of an empty file, so every file matches it.
    pub fn is_empty(&self) -> bool {
        self.end == 0
    }

    /// It covers enough bytes that another log is unlikely to match by chance.
    pub fn is_full_length(&self) -> bool {
        self.end >= FINGERPRINT_LENGTH as u64
    }
}

/// Why a file is being read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// It is the log, or is the older file that must be finished first.
    Current,
    /// It was rotated away and finished, and is kept in case a writer still has it open.
    Rotated,
    /// It was rotated away and finished, and a writer is known to have it open.
    RotatedWithWriter,
}

const ROLE_LETTERS: [(Role, &str); 3] = [(Role::Current, "c"), (Role::Rotated, "r"), (Role::RotatedWithWriter, "w")];

/// How far one file has been read. The device is left out, because its number may change when the machine restarts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cursor {
    pub role: Role,
    pub inode: u64,
    /// Zero where the file system keeps no birth times.
    pub birth: i64,
    pub fingerprint: Fingerprint,
    /// Where the next line starts.
    pub offset: u64,
}

impl Cursor {
    /// The birth time tells a file from a later one that was given its inode number.
    pub fn has_identity_of(&self, stat: &Stat) -> bool {
        self.inode == stat.inode && (self.birth == stat.birth || self.birth == 0 || stat.birth == 0)
    }

    fn parse(text: &str) -> Option<Self> {
        let [role, inode, birth, end, digest, offset] = *text.split('_').collect::<Vec<_>>() else { return None };
        let cursor = Self {
            role: ROLE_LETTERS.iter().find(|(_, letter)| *letter == role)?.0,
            inode: inode.parse().ok()?,
            birth: birth.parse().ok()?,
            fingerprint: Fingerprint { end: end.parse().ok()?, digest: u64::from_str_radix(digest, 16).ok()? },
            offset: offset.parse().ok()?,
        };
        (cursor.offset <= cursor.fingerprint.end && i64::try_from(cursor.fingerprint.end).is_ok()).then_some(cursor)
    }

    fn write_without_offset(&self, text: &mut String) {
        let letter = ROLE_LETTERS.iter().find(|(role, _)| *role == self.role).map_or("", |(_, letter)| letter);
        let Fingerprint { end, digest } = self.fingerprint;
        let _ = write!(text, ".{letter}_{}_{}_{end}_{digest:016x}_", self.inode, self.birth);
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Position {
    /// In nanoseconds since 1970. A file that was last written before this holds nothing that is still to be read.
    pub since: i64,
    /// At most one is [`Role::Current`], and none is while the log does not exist.
    pub cursors: Vec<Cursor>,
}

impl Position {
    /// White space around it is allowed, since a file or a shell may add a line end.
    pub fn parse(text: &str) -> Result<Self> {
        let malformed = || {
            let shown = crate::path::display(&text.as_bytes()[..text.len().min(80)]);
            Error::invalid(format!("from must be 'end', 'start', an offset or a whole position, not '{shown}'"))
        };
        let (version, rest) =
            text.trim().strip_prefix(NAME).and_then(|rest| rest.split_once('.')).ok_or_else(malformed)?;
        match version.parse::<u32>() {
            Ok(VERSION) => Self::parse_fields(rest).ok_or_else(malformed),
            Ok(newer) if newer > VERSION => Err(Error::invalid(format!(
                "the position has version {newer}, and this release reads up to {VERSION}; upgrade watchpoint"
            ))),
            _ => Err(malformed()),
        }
    }

    fn parse_fields(text: &str) -> Option<Self> {
        let mut fields = text.strip_suffix(TERMINATOR)?.split('.');
        let since = fields.next()?.parse().ok()?;
        let cursors: Vec<Cursor> = fields.map(Cursor::parse).collect::<Option<_>>()?;
        let current_count = cursors.iter().filter(|cursor| cursor.role == Role::Current).count();
        (current_count <= 1).then_some(Self { since, cursors })
    }

    /// The text up to the last cursor's offset. That offset and [`TERMINATOR`] complete it.
    pub fn text_before_last_offset(&self) -> String {
        let mut text = format!("{NAME}{VERSION}.{}", self.since);
        for (index, cursor) in self.cursors.iter().enumerate() {
            cursor.write_without_offset(&mut text);
            if index + 1 < self.cursors.len() {
                let _ = write!(text, "{}", cursor.offset);
            }
        }
        text
    }

    pub fn text(&self) -> String {
        let last_offset = self.cursors.last().map(|cursor| cursor.offset.to_string()).unwrap_or_default();
        [&self.text_before_last_offset(), &last_offset, TERMINATOR].concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &str = include_str!("../../../../__test__/fixtures/version-1.position");

    #[test]
    fn version_1_is_read_and_written_as_it_was_released() {
        let log: String = (1..=40).map(|number| format!("line {number}\n")).collect();
        let expected = Position {
            since: 1_700_000_000_000_000_000,
            cursors: vec![
                Cursor {
                    role: Role::Rotated,
                    inode: 11,
                    birth: 0,
                    fingerprint: Fingerprint::new(b"old\n", 4),
                    offset: 4,
                },
                Cursor {
                    role: Role::Current,
                    inode: 12,
                    birth: 1_600_000_000_000_000_000,
                    fingerprint: Fingerprint::new(&log.as_bytes()[311 - 256..], 311),
                    offset: 295,
                },
            ],
        };
        assert_eq!(expected.text(), VERSION_1.trim());
        assert_eq!(Position::parse(VERSION_1), Ok(expected));
    }

    #[test]
    fn a_position_that_was_cut_short_is_refused() {
        for length in 0..VERSION_1.trim().len() {
            assert!(Position::parse(&VERSION_1[..length]).is_err());
        }
    }

    #[test]
    fn a_newer_version_is_named() {
        assert!(Position::parse("tail2.x").unwrap_err().message.contains("version 2"));
    }
}
