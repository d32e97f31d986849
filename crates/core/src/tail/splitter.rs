//! Turning a file's bytes, as they arrive, into lines of UTF-8.
//!
//! The splitter holds back the start of a line until its end has come, so lines and characters that are split across
//! writes are joined. It does no I/O.

use crate::text::{self, Encoding};

/// In bytes of the file. Without a limit, a file with no line ends would fill the memory.
pub const LONGEST_LINE: usize = 16 << 20;

/// Lines on their way to the host.
#[derive(Default)]
pub struct Lines {
    /// UTF-8, in which each line ends in LF.
    pub text: Vec<u8>,
    /// The file offset after each line.
    pub ends: Vec<u64>,
    /// The offset of the first line in which something was replaced by U+FFFD.
    pub first_invalid: Option<u64>,
}

/// What ends a line in this file.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    /// No line has ended yet.
    Unknown,
    /// LF or CRLF. A lone CR is then part of its line, as in a progress bar.
    Lf,
    /// A lone CR, as on the old Mac. That holds only until the file shows an LF.
    Cr,
}

pub struct Splitter {
    /// The caller's choice, which yields only to a byte-order mark.
    chosen: Option<Encoding>,
    encoding: Encoding,
    ending: Ending,
    /// The start of a line whose end has not come.
    partial: Vec<u8>,
}

impl Splitter {
    pub fn new(chosen: Option<Encoding>) -> Self {
        Self { chosen, encoding: chosen.unwrap_or(Encoding::Utf8), ending: Ending::Unknown, partial: Vec::new() }
    }

    /// A splitter for what the same writer puts into the file after a truncation.
    pub fn restarted(&self) -> Self {
        Self { partial: Vec::new(), ..*self }
    }

    pub fn encoding(&self) -> Encoding {
        self.encoding
    }

    /// The character that ends lines.
    pub fn line_end(&self) -> u8 {
        if self.ending == Ending::Cr { b'\r' } else { b'\n' }
    }

    pub fn partial_length(&self) -> usize {
        self.partial.len()
    }

    /// Learns the encoding from the first bytes of the file.
    pub fn detect_encoding(&mut self, start: &[u8]) {
        // The hole that a truncation leaves shows nothing, and the writer is still the same.
        if !start.starts_with(&[0; 4]) {
            let shown = Encoding::detect(start);
            self.encoding = self.chosen.filter(|_| shown.mark_length == 0).unwrap_or(shown.encoding);
        }
    }

    /// Learns what ends lines from bytes that start at a code unit.
    pub fn detect_ending(&mut self, bytes: &[u8]) {
        self.ending = self.ending_shown_by(bytes);
    }

    fn ending_shown_by(&self, bytes: &[u8]) -> Ending {
        if self.ending == Ending::Lf || self.encoding.find(b'\n', bytes).next().is_some() {
            return Ending::Lf;
        }
        // A CR at the very end may be the first half of a CRLF, and one at the very start begins a progress bar.
        let ends_a_line = |&at: &usize| at > 0 && at + 2 * self.encoding.unit_length() <= bytes.len();
        if self.encoding.find(b'\r', bytes).any(|at| ends_a_line(&at)) { Ending::Cr } else { self.ending }
    }

    /// Takes the next bytes of the file, which end at the offset `end`, and gives the lines that they complete. It stops
    /// before a line that is too long, which [`Self::is_overlong`] then reports.
    pub fn push(&mut self, mut bytes: &[u8], end: u64) -> Lines {
        let unit = self.encoding.unit_length();
        // A writer that keeps its own offset leaves a hole of NULs after a truncation.
        if self.partial.is_empty() && end > 4 {
            let hole = bytes.iter().take_while(|&&byte| byte == 0).count();
            bytes = &bytes[hole - hole % unit..];
        }
        // The last unit of the old bytes is searched again, since a CR there may turn out to end a line.
        let searched = (self.partial.len() - self.partial.len() % unit).saturating_sub(2 * unit);
        self.partial.extend_from_slice(bytes);
        let before = self.ending;
        self.ending = self.ending_shown_by(&self.partial[searched..]);

        let base = end - self.partial.len() as u64;
        let mut lines = Lines::default();
        let mut start = 0;
        for line_end in self.encoding.find(self.line_end(), &self.partial[searched..]).map(|at| searched + at) {
            if line_end - start > LONGEST_LINE {
                break;
            }
            // The CR of this CRLF has ended its line already.
            let is_second_half = line_end == 0 && before == Ending::Cr && self.ending == Ending::Lf;
            if !is_second_half {
                self.add_line(&self.partial[start..line_end], base + start as u64, &mut lines);
                lines.ends.push(base + (line_end + unit) as u64);
            }
            start = line_end + unit;
        }
        self.partial.drain(..start);
        lines
    }

    pub fn is_overlong(&self) -> bool {
        self.partial.len() > LONGEST_LINE + 1
    }

    /// The file's content is over at the offset `end`, so a last line without an end is whole.
    pub fn finish(&mut self, end: u64) -> Lines {
        let partial = std::mem::take(&mut self.partial);
        let mut lines = Lines::default();
        self.add_line(&partial, end - partial.len() as u64, &mut lines);
        if lines.text == b"\n" {
            return Lines::default();
        }
        lines.ends.push(end);
        lines
    }

    /// The start of the line whose end has not come, in UTF-8.
    pub fn unfinished(&self) -> Vec<u8> {
        text::trim_line(self.encoding.decode(&self.partial).text.as_bytes()).to_vec()
    }

    fn add_line(&self, line: &[u8], offset: u64, lines: &mut Lines) {
        let decoded = self.encoding.decode(line);
        if decoded.has_replacements {
            lines.first_invalid.get_or_insert(offset);
        }
        lines.text.extend_from_slice(text::trim_line(decoded.text.as_bytes()));
        lines.text.push(b'\n');
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(writes: &[&str]) -> String {
        let (mut splitter, mut end, mut text) = (Splitter::new(None), 0, Vec::new());
        for write in writes {
            end += write.len() as u64;
            text.extend(splitter.push(write.as_bytes(), end).text);
        }
        String::from_utf8(text).unwrap()
    }

    #[test]
    fn a_lone_cr_ends_lines_only_until_the_file_shows_an_lf() {
        assert_eq!(split(&["a\rb\r", "c\r"]), "a\nb\nc\n");
        assert_eq!(split(&["a", "\r", "b", "\r"]), "a\nb\n");
        assert_eq!(split(&["a\r", "\n", "1%\r2%", "\n"]), "a\n1%\r2%\n");
        assert_eq!(split(&["1%\r2%\r", "\nb\rc\n"]), "1%\n2%\nb\rc\n");
    }
}
