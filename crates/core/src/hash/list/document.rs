//! A whole checksum list: reading it within a limit, decoding it, and finding its lines.
//!
//! The text is held once, and lines are parsed each time that they are asked for, so memory is bounded by the limit
//! on its size. A list may be the body of a PGP cleartext message (RFC 9580, section 7), whose framing is passed over.

use std::io::{self, Read};
use std::time::Duration;

use super::line::{Entry, Fault, parse_line};
use crate::error::{Error, Result};
use crate::job::Job;
use crate::{path, text};

/// Enough for about two million files.
const LARGEST_LIST: usize = 256 << 20;

const BEGIN_MESSAGE: &[u8] = b"-----BEGIN PGP SIGNED MESSAGE-----";
const BEGIN_SIGNATURE: &[u8] = b"-----BEGIN PGP SIGNATURE-----";
const END_SIGNATURE: &[u8] = b"-----END PGP SIGNATURE-----";

/// Where a list is read from.
#[derive(Debug, Clone)]
pub enum Source {
    /// A path as the user typed it. It may be a pipe, as the shell's `<(command)` is.
    File(Vec<u8>),
    StandardInput,
}

impl Source {
    /// Empty for standard input.
    pub(super) fn path(&self) -> &[u8] {
        match self {
            Self::File(path) => path,
            Self::StandardInput => &[],
        }
    }

    /// An error about the list. `describe` gets the list's name in a form that fits into a sentence.
    pub(super) fn error(&self, code: &'static str, describe: impl FnOnce(&str) -> String) -> Error {
        let name = match self {
            Self::File(path) => format!("'{}'", path::display(path)),
            Self::StandardInput => "standard input".into(),
        };
        Error { code, path: self.path().to_vec(), message: describe(&name) }
    }

    fn read_error(&self, error: &io::Error) -> Error {
        match self {
            Self::File(path) => Error::io("read", path, error),
            Self::StandardInput => self.error("EIO", |name| format!("cannot read {name}: {error}")),
        }
    }

    fn too_large(&self) -> Error {
        let limit = LARGEST_LIST >> 20;
        self.error("EFBIG", |name| format!("{name} is too large for a checksum list: the limit is {limit} MiB"))
    }

    fn read(&self, job: &Job) -> Result<Vec<u8>> {
        let mut reader: Box<dyn Read> = match self {
            Self::StandardInput => Box::new(io::stdin()),
            Self::File(path) => {
                let file = std::fs::File::open(path::os(path)).map_err(|error| self.read_error(&error))?;
                if file.metadata().is_ok_and(|metadata| metadata.len() > LARGEST_LIST as u64) {
                    return Err(self.too_large());
                }
                Box::new(file)
            }
        };
        let mut content = Vec::new();
        let mut chunk = vec![0; 64 << 10];
        loop {
            job.check()?;
            match reader.read(&mut chunk) {
                Ok(0) => return Ok(content),
                Ok(count) if content.len() + count > LARGEST_LIST => return Err(self.too_large()),
                Ok(count) => {
                    content.try_reserve(count).map_err(|error| self.read_error(&error.into()))?;
                    content.extend_from_slice(&chunk[..count]);
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                // Another process that shares standard input may have made it non-blocking.
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => std::thread::sleep(Duration::from_millis(5)),
                Err(error) => return Err(self.read_error(&error)),
            }
        }
    }
}

/// What a line is, if it is not blank, a comment or PGP's framing.
pub enum Content<'a> {
    Entry(Entry<'a>),
    Faulty(Fault),
    /// A checksum before or after a signed message. Whoever has verified the signature must not be led to trust it.
    Unsigned,
}

pub struct Line<'a> {
    /// From 1.
    pub number: usize,
    pub content: Content<'a>,
}

/// The parts of a signed message, in order.
#[derive(Clone, Copy)]
enum Part {
    Outside,
    Headers,
    Body,
    Signature,
}

pub struct Document {
    /// UTF-8, or else the bytes that the file had.
    text: Vec<u8>,
    is_signed: bool,
}

impl Document {
    pub fn read(job: &Job, source: &Source) -> Result<Self> {
        let text = text::decode_file(source.read(job)?);
        let is_signed = memchr::memmem::find(&text, BEGIN_MESSAGE).is_some()
            && text::split_lines(&text).any(|line| line.trim_ascii_end() == BEGIN_MESSAGE);
        Ok(Self { text, is_signed })
    }

    pub fn is_signed(&self) -> bool {
        self.is_signed
    }

    pub fn lines(&self) -> impl Iterator<Item = Line<'_>> {
        let mut part = Part::Outside;
        (1..).zip(text::split_lines(&self.text)).filter_map(move |(number, line)| {
            let content = if self.is_signed { read_signed_line(&mut part, line) } else { read_line(line) };
            Some(Line { number, content: content? })
        })
    }
}

fn read_line(line: &[u8]) -> Option<Content<'_>> {
    Some(parse_line(line)?.map_or_else(Content::Faulty, Content::Entry))
}

fn read_signed_line<'a>(part: &mut Part, line: &'a [u8]) -> Option<Content<'a>> {
    // gpg takes a line that is indented for plain text, so it must not open a signed part here either.
    match (*part, line.trim_ascii_end()) {
        (Part::Outside, BEGIN_MESSAGE) => *part = Part::Headers,
        (Part::Headers, b"") => *part = Part::Body,
        (Part::Body, BEGIN_SIGNATURE) => *part = Part::Signature,
        (Part::Signature, END_SIGNATURE) => *part = Part::Outside,
        // The signer may put a dash and a space before any line of the body.
        (Part::Body, _) => return read_line(line.strip_prefix(b"- ").unwrap_or(line)),
        _ => return parse_line(line)?.ok().map(|_| Content::Unsigned),
    }
    None
}
