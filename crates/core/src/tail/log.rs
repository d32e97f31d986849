//! One run of a log's content, from its first byte until it is rotated away or truncated.
//!
//! A [`Log`] knows how far it has been read and how long it was last seen to be. It keeps a sample of the bytes at both
//! places, so that it notices a truncation even if the file has since grown past its old size. After a truncation its
//! rest can be read from a copy, if the rotation made one.

use std::time::{Duration, Instant};

use super::file::{ACTION, LogFile, Sample};
use super::position::{Cursor, FINGERPRINT_LENGTH, Fingerprint, Role};
use super::splitter::{LONGEST_LINE, Lines, Splitter};
use crate::error::{Error, Result};
use crate::job::Job;
use crate::stat::FileId;
use crate::text::Encoding;

/// The size of one read.
const CHUNK: usize = 64 << 10;

/// Where the unread content is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Source {
    /// In the file to which it was written.
    Original,
    /// In a copy that was made before the original was truncated.
    Copy,
    /// Nowhere.
    Lost,
}

pub enum Read {
    Lines(Lines),
    AtEnd,
    Truncated,
}

#[derive(PartialEq, Eq)]
pub enum Content {
    Intact,
    Truncated,
}

/// What is kept of a content that has been closed, to know a copy of it that is made later.
pub struct Trace {
    head: Vec<u8>,
    end: Sample,
}

impl Trace {
    pub fn is_copied_to(&self, other: &LogFile) -> bool {
        other.stat().size == self.end.end()
            && other.read(0, self.head.len()).is_ok_and(|start| start == self.head)
            && other.has_sample(&self.end).unwrap_or(false)
    }
}

pub struct Log {
    file: LogFile,
    source: Source,
    splitter: Splitter,
    /// It ends where the next read starts.
    read: Sample,
    /// It ends where the file did when it was last looked at.
    seen: Sample,
    /// The first sample that was not empty. It identifies content of which nothing has been read yet.
    first_seen: Sample,
    /// Its first bytes, which every copy has, even one that is too short for the samples.
    head: Vec<u8>,
    /// The file's mtime when this content was first seen. A copy of it can't be older.
    since: i64,
    /// The file's mtime when this content was last seen to grow.
    last_write: i64,
    last_growth: Instant,
    /// Bytes of later content that were lost too, and are reported with this one's.
    also_lost: u64,
    has_reported_invalid: bool,
}

impl Log {
    /// It is read from its start, unless one of the `seek` methods is called.
    pub fn new(file: LogFile, encoding: Option<Encoding>) -> Self {
        Self::with_splitter(file, Splitter::new(encoding))
    }

    fn with_splitter(file: LogFile, splitter: Splitter) -> Self {
        Self {
            since: file.stat().mtime,
            last_write: file.stat().mtime,
            file,
            source: Source::Original,
            splitter,
            read: Sample::default(),
            seen: Sample::default(),
            first_seen: Sample::default(),
            head: Vec::new(),
            last_growth: Instant::now(),
            also_lost: 0,
            has_reported_invalid: false,
        }
    }

    /// The content that takes this one's place in the same file, after a truncation.
    pub fn successor(&self) -> Self {
        Self {
            has_reported_invalid: self.has_reported_invalid,
            ..Self::with_splitter(self.file.clone(), self.splitter.restarted())
        }
    }

    /// An earlier content of this one's file, of which only `copy` is left.
    pub fn predecessor_in(&self, copy: LogFile) -> Self {
        Self { source: Source::Copy, ..Self::with_splitter(copy, self.splitter.restarted()) }
    }

    pub fn file(&self) -> &LogFile {
        &self.file
    }

    pub fn source(&self) -> Source {
        self.source
    }

    /// It is what is now being written to the file with this id.
    pub fn is_content_of(&self, id: Option<FileId>) -> bool {
        self.source == Source::Original && Some(self.file.stat().id()) == id
    }

    pub fn since(&self) -> i64 {
        self.since
    }

    pub fn last_write(&self) -> i64 {
        self.last_write
    }

    /// `None` if it had no content.
    pub fn trace(&self) -> Option<Trace> {
        self.has_content().then(|| Trace { head: self.head.clone(), end: self.seen.clone() })
    }

    /// Whether `other` holds this content, or the start of it.
    pub fn is_copied_to(&self, other: &LogFile) -> bool {
        let Ok(Some(its_end)) = other.sample_before(other.stat().size) else { return false };
        let holds = |file: &LogFile, sample| file.has_sample(sample).unwrap_or(false);
        if its_end.end() == 0 || !other.read(0, self.head.len()).is_ok_and(|start| self.head.starts_with(&start)) {
            return false;
        }
        // The samples are checked last, so that a truncation in the midst of this is noticed.
        if self.source != Source::Lost {
            if holds(&self.file, &its_end) {
                return true;
            }
            if holds(&self.file, &self.seen) {
                return false;
            }
        }
        its_end.end() < self.seen.end() || self.has_content() && holds(other, &self.seen)
    }

    pub fn has_content(&self) -> bool {
        self.seen.end() > 0
    }

    /// Whether it has had no content so far, and the file has none at this moment either.
    pub fn is_still_empty(&self) -> bool {
        !self.has_content() && self.file.read(0, 1).is_ok_and(|first| first.is_empty())
    }

    /// How many bytes are known to have been written and have not been read.
    pub fn unread(&self) -> u64 {
        self.seen.end().saturating_sub(self.read.end()) + self.also_lost
    }

    /// Where the next line starts.
    pub fn offset(&self) -> u64 {
        self.read.end() - self.splitter.partial_length() as u64
    }

    pub fn quiet_for(&self) -> Duration {
        self.last_growth.elapsed()
    }

    /// Counts the quiet from now on.
    pub fn restart_quiet(&mut self) {
        self.last_growth = Instant::now();
    }

    pub fn has_unfinished_line(&self) -> bool {
        self.splitter.partial_length() > 0
    }

    pub fn unfinished_line(&self) -> Vec<u8> {
        self.splitter.unfinished()
    }

    pub fn fingerprint(&self) -> Fingerprint {
        if self.read.end() > 0 { &self.read } else { &self.first_seen }.fingerprint()
    }

    pub fn cursor(&self, role: Role) -> Cursor {
        let stat = self.file.stat();
        Cursor { role, inode: stat.inode, birth: stat.birth, fingerprint: self.fingerprint(), offset: self.offset() }
    }

    fn learn_format(&mut self) -> Result<()> {
        let start = self.file.read(0, CHUNK)?;
        self.splitter.detect_encoding(&start);
        self.splitter.detect_ending(&start);
        Ok(())
    }

    /// A file that is shorter than `offset` must be a new one, and is read from its start.
    pub fn seek(&mut self, offset: u64) -> Result<()> {
        self.learn_format()?;
        if offset <= self.file.stat().size {
            let aligned = offset - offset % self.splitter.encoding().unit_length() as u64;
            self.read = self.file.sample_before(aligned)?.unwrap_or_default();
        }
        Ok(())
    }

    /// Goes to the start of the last `count` whole lines, or with 0 to just after them.
    pub fn seek_last_lines(&mut self, count: u64, job: &Job) -> Result<()> {
        self.learn_format()?;
        let encoding = self.splitter.encoding();
        let unit = encoding.unit_length() as u64;
        let mut end = self.file.stat().size - self.file.stat().size % unit;
        let mut last_line_end = end;
        let mut to_pass = count;
        // Stopping within an overlong line leaves it to be reported when it is read.
        while end > 0 && last_line_end - end <= (LONGEST_LINE + CHUNK) as u64 {
            job.check()?;
            let start = end.saturating_sub(CHUNK as u64);
            let chunk = self.file.read(start, (end - start) as usize)?;
            for at in encoding.find(self.splitter.line_end(), &chunk).rev() {
                last_line_end = start + at as u64;
                if to_pass == 0 {
                    return self.seek(last_line_end + unit);
                }
                to_pass -= 1;
            }
            end = start;
        }
        self.seek(end)
    }

    /// Notes how long the file is now, without reading its lines.
    pub fn observe(&mut self) -> Result<Content> {
        if self.source == Source::Lost {
            return Ok(Content::Intact);
        }
        self.file.update_stat()?;
        // The new sample comes first. If the old one is still there afterwards, both are of the same content.
        let size = self.file.stat().size;
        let grown = if size > self.seen.end() { self.file.sample_before(size)? } else { None };
        let is_head_short = grown.is_some() && self.head.len() < FINGERPRINT_LENGTH;
        let head = if is_head_short { Some(self.file.read(0, FINGERPRINT_LENGTH)?) } else { None };
        if !self.file.has_sample(&self.seen)? {
            return Ok(Content::Truncated);
        }
        let Some(sample) = grown else { return Ok(Content::Intact) };
        // The first sample has no older one to vouch for it, so it must still be there after the head was read.
        if self.has_content() || self.file.has_sample(&sample)? {
            if let Some(head) = head {
                self.head = head;
            }
            self.note_growth(sample);
        }
        Ok(Content::Intact)
    }

    fn note_growth(&mut self, sample: Sample) {
        if !self.has_content() {
            self.first_seen = sample.clone();
            self.since = self.file.stat().mtime;
        }
        self.seen = sample;
        self.last_write = self.file.stat().mtime;
        self.last_growth = Instant::now();
    }

    /// Reads one chunk. The sample before it is read again with it, to show that it continues the same content.
    pub fn read(&mut self) -> Result<Read> {
        if self.splitter.is_overlong() {
            let (offset, limit) = (self.offset(), LONGEST_LINE >> 20);
            let cause = format!("the line at byte {offset} is longer than the limit of {limit} MiB");
            return Err(Error::new("ERR_LINE_TOO_LONG", ACTION, self.file.path(), &cause));
        }
        if self.source == Source::Lost {
            return Ok(Read::AtEnd);
        }
        let bytes = self.file.read(self.read.start(), self.read.bytes().len() + CHUNK)?;
        let Some(new) = bytes.strip_prefix(self.read.bytes()) else { return Ok(Read::Truncated) };
        if new.is_empty() {
            return Ok(Read::AtEnd);
        }
        // Reading takes several calls, and a truncation between them would join old content to new. So the first bytes
        // must still be there afterwards. If they are not, the next look finds out what happened.
        let first = &bytes[..bytes.len().min(FINGERPRINT_LENGTH)];
        if self.file.read(self.read.start(), first.len())? != first {
            return Ok(Read::Lines(Lines::default()));
        }
        // At the very start there is no sample before the chunk, so the one at the file's end has to vouch for it.
        if self.read.end() == 0 && !self.file.has_sample(&self.seen)? {
            return Ok(Read::Truncated);
        }
        if self.read.end() < 4 {
            self.splitter.detect_encoding(&bytes);
        }
        self.read = Sample::new(&bytes, self.read.end() + new.len() as u64);
        if self.read.end() > self.seen.end() {
            self.note_growth(self.read.clone());
        }
        Ok(Read::Lines(self.splitter.push(new, self.read.end())))
    }

    /// Gives a last line that has no end.
    pub fn finish(&mut self) -> Lines {
        self.splitter.finish(self.read.end())
    }

    /// An error for the first line of this log that is not valid in its encoding.
    pub fn invalid_text_error(&mut self, lines: &Lines) -> Option<Error> {
        let offset = lines.first_invalid.filter(|_| !self.has_reported_invalid)?;
        self.has_reported_invalid = true;
        let cause = format!(
            "the line at byte {offset} is not valid {}, so it has U+FFFD for the bad bytes, as later lines may; if the \
             file is in a code page, set the encoding, such as windows-1252 or gbk",
            self.splitter.encoding().name()
        );
        Some(Error::new("EILSEQ", "decode", self.file.path(), &cause))
    }

    /// Goes on in a copy. What the original had beyond the copy's end was written too late to be copied, and is lost.
    pub fn continue_in(&mut self, copy: LogFile) -> Result<()> {
        let size = copy.stat().size;
        self.also_lost += self.seen.end().saturating_sub(size);
        self.seen = copy.sample_before(size)?.unwrap_or_default();
        self.file = copy;
        self.source = Source::Copy;
        Ok(())
    }

    pub fn mark_lost(&mut self) {
        self.source = Source::Lost;
    }

    /// Takes over the count of a later log that was lost unread, so that such logs do not pile up.
    pub fn absorb_loss(&mut self, later: &Self) {
        self.also_lost += later.unread();
    }
}
