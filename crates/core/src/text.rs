//! Text as people save it: UTF-8 or UTF-16, with or without a byte-order mark.

use std::borrow::Cow;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    Utf8,
    Utf16Le,
    Utf16Be,
    Latin1,
}

impl Encoding {
    /// The encoding that the start of a file shows, and the length of its byte-order mark.
    pub fn detect(start: &[u8]) -> (Self, usize) {
        match start {
            [0xEF, 0xBB, 0xBF, ..] => (Self::Utf8, 3),
            [0xFF, 0xFE, ..] => (Self::Utf16Le, 2),
            [0xFE, 0xFF, ..] => (Self::Utf16Be, 2),
            // No text has a NUL for every second byte, except ASCII in UTF-16.
            [1..=0x7F, 0, 1..=0x7F, 0, ..] => (Self::Utf16Le, 0),
            [0, 1..=0x7F, 0, 1..=0x7F, ..] => (Self::Utf16Be, 0),
            _ => (Self::Utf8, 0),
        }
    }

    pub fn newline(self) -> &'static [u8] {
        match self {
            Self::Utf8 | Self::Latin1 => b"\n",
            Self::Utf16Le => b"\n\0",
            Self::Utf16Be => b"\0\n",
        }
    }

    /// UTF-8 passes as it is, valid or not, since it may name a file.
    pub fn decode(self, bytes: &[u8]) -> Cow<'_, [u8]> {
        let utf16 = |unit: fn([u8; 2]) -> u16| {
            String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
        };
        let text = match self {
            Self::Utf8 => return Cow::Borrowed(bytes),
            Self::Utf16Le => utf16(u16::from_le_bytes),
            Self::Utf16Be => utf16(u16::from_be_bytes),
            Self::Latin1 => bytes.iter().copied().map(char::from).collect(),
        };
        Cow::Owned(text.into_bytes())
    }
}

/// The lines of a whole file, without their endings. Lone CRs end lines only in a file that has no LF.
pub fn lines(file: &[u8]) -> Vec<Vec<u8>> {
    let (encoding, mark) = Encoding::detect(file);
    let text = encoding.decode(&file[mark..]);
    let ending = if text.contains(&b'\n') { b'\n' } else { b'\r' };
    text.split(|&byte| byte == ending).map(|line| trim_line(line).to_vec()).collect()
}

/// Drops the CR of a CRLF, and the byte-order mark that joining two files leaves at the start of a line.
pub fn trim_line(line: &[u8]) -> &[u8] {
    let line = line.strip_suffix(b"\r").unwrap_or(line);
    line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(line)
}
