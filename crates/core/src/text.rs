//! Text as people save it: its encoding, its byte-order mark and its line endings.
//!
//! UTF-8 and UTF-16 are recognised from the start of a file. A legacy code page can't be, so the user has to name it.

use std::borrow::Cow;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    Utf8,
    Utf16Le,
    Utf16Be,
    /// ISO 8859-1 itself, as in Node. The WHATWG standard takes that name for Windows' code page 1252.
    Latin1,
    /// A legacy encoding in which the bytes of CR and LF never stand for anything else.
    CodePage(&'static encoding_rs::Encoding),
}

/// What the start of a file shows.
pub struct Detected {
    pub encoding: Encoding,
    /// The length of the byte-order mark, or 0 if there is none.
    pub mark_length: usize,
}

/// Text in UTF-8, and whether anything had to be replaced by U+FFFD on the way.
pub struct Decoded<'a> {
    pub text: Cow<'a, str>,
    pub has_replacements: bool,
}

impl Encoding {
    /// Takes Node's names, and the labels of the WHATWG Encoding Standard.
    pub fn from_name(name: &str) -> Option<Self> {
        Some(match name {
            "utf16le" => Self::Utf16Le,
            "utf16be" => Self::Utf16Be,
            "latin1" => Self::Latin1,
            _ => match encoding_rs::Encoding::for_label(name.as_bytes())? {
                known if known == encoding_rs::UTF_8 => Self::Utf8,
                known if known == encoding_rs::UTF_16LE => Self::Utf16Le,
                known if known == encoding_rs::UTF_16BE => Self::Utf16Be,
                known if known.is_ascii_compatible() => Self::CodePage(known),
                _ => return None,
            },
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Utf8 => "UTF-8",
            Self::Utf16Le | Self::Utf16Be => "UTF-16",
            Self::Latin1 => "Latin-1",
            Self::CodePage(known) => known.name(),
        }
    }

    /// Four bytes are enough. Text that shows nothing is taken for UTF-8.
    pub fn detect(start: &[u8]) -> Detected {
        let (encoding, mark_length) = match start {
            [0xEF, 0xBB, 0xBF, ..] => (Self::Utf8, 3),
            [0xFF, 0xFE, ..] => (Self::Utf16Le, 2),
            [0xFE, 0xFF, ..] => (Self::Utf16Be, 2),
            // No text has a NUL for every second byte, except ASCII in UTF-16.
            [1..=0x7F, 0, 1..=0x7F, 0, ..] => (Self::Utf16Le, 0),
            [0, 1..=0x7F, 0, 1..=0x7F, ..] => (Self::Utf16Be, 0),
            _ => (Self::Utf8, 0),
        };
        Detected { encoding, mark_length }
    }

    /// The number of bytes in a code unit.
    pub fn unit_length(self) -> usize {
        if matches!(self, Self::Utf16Le | Self::Utf16Be) { 2 } else { 1 }
    }

    /// The offsets at which `bytes`, which start at a code unit, hold the ASCII character `wanted`.
    pub fn find(self, wanted: u8, bytes: &[u8]) -> impl DoubleEndedIterator<Item = usize> {
        memchr::memchr_iter(wanted, bytes).filter_map(move |at| match self {
            Self::Utf16Le => (at % 2 == 0 && bytes.get(at + 1) == Some(&0)).then_some(at),
            Self::Utf16Be => (at % 2 == 1 && bytes[at - 1] == 0).then(|| at - 1),
            _ => Some(at),
        })
    }

    pub fn decode(self, bytes: &[u8]) -> Decoded<'_> {
        let (text, has_replacements) = match self {
            Self::Utf8 => encoding_rs::UTF_8.decode_without_bom_handling(bytes),
            Self::Utf16Le => encoding_rs::UTF_16LE.decode_without_bom_handling(bytes),
            Self::Utf16Be => encoding_rs::UTF_16BE.decode_without_bom_handling(bytes),
            Self::Latin1 => (encoding_rs::mem::decode_latin1(bytes), false),
            Self::CodePage(known) => known.decode_without_bom_handling(bytes),
        };
        Decoded { text, has_replacements }
    }
}

/// A whole file without its byte-order mark. UTF-16 becomes UTF-8. Any other bytes stay as they are, valid or not,
/// since they may name a file.
pub fn decode_file(mut file: Vec<u8>) -> Vec<u8> {
    let Detected { encoding, mark_length } = Encoding::detect(&file);
    if encoding != Encoding::Utf8 {
        return encoding.decode(&file[mark_length..]).text.into_owned().into_bytes();
    }
    file.drain(..mark_length);
    file
}

/// The lines of what [`decode_file`] gave, without their endings. Lone CRs end lines only in a text that has no LF.
pub fn split_lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let ending = if text.contains(&b'\n') { b'\n' } else { b'\r' };
    text.split(move |&byte| byte == ending).map(trim_line)
}

/// Drops the CR of a CRLF, and the byte-order mark that joining two files leaves at the start of a line.
pub fn trim_line(line: &[u8]) -> &[u8] {
    let line = line.strip_suffix(b"\r").unwrap_or(line);
    line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(line)
}
