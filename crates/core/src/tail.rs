//! Following a growing file line by line, through rotation and truncation.

use std::collections::VecDeque;
use std::fs::File;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::error::{Context, Error, Result, optional};
use crate::job::{self, Receiver, Sender};
use crate::stat::FileId;
use crate::sys::{self, Links};
use crate::text::{self, Encoding};
use crate::watch::path_watcher::{Inbox, PathWatcher};

/// In bytes of the file. Without a limit, a file with no line ends would fill the memory.
pub const LONGEST_LINE: usize = 16 << 20;
const CHUNK: usize = 64 << 10;
/// This much of what was read last is read again with each chunk, to notice that the file was truncated and refilled.
const OVERLAP: usize = 256;
/// How often to look while events say nothing: the file has lost its name, or the host is behind.
const RECHECK: Duration = Duration::from_millis(50);
/// How long the file that takes the name may be unreadable before that is an error.
const PATIENCE: Duration = Duration::from_secs(10);
const ACTION: &str = "follow";

#[derive(Debug, Clone, Copy)]
pub enum Start {
    /// After the last whole line.
    End,
    /// A byte offset. If the file is shorter it must be a new one, and is read from its start.
    At(u64),
}

pub enum Lines {
    /// Reading goes on at this offset: first when ready, then for each new or truncated file.
    From(u64),
    /// UTF-8 lines that each end in LF, and the file offset after each.
    Batch(Vec<u8>, Vec<u64>),
}

fn newline(encoding: Encoding) -> &'static [u8] {
    match encoding {
        Encoding::Utf16Le => b"\n\0",
        Encoding::Utf16Be => b"\0\n",
        _ => b"\n",
    }
}

struct Log {
    file: File,
    id: FileId,
    /// Where the next read starts.
    position: u64,
    /// The bytes just before `position`.
    recent: Vec<u8>,
    /// The start of a line whose end has not come.
    partial: Vec<u8>,
    /// The caller's, which yields only to a byte-order mark.
    assumed: Option<Encoding>,
    encoding: Encoding,
}

impl Log {
    fn open(path: &[u8], assumed: Option<Encoding>) -> Result<Self> {
        let (file, stat) = sys::open_regular(ACTION, path)?;
        let (recent, partial) = Default::default();
        Ok(Self {
            file,
            id: stat.id(),
            position: 0,
            recent,
            partial,
            assumed,
            encoding: assumed.unwrap_or(Encoding::Utf8),
        })
    }

    fn has_content(&self) -> bool {
        sys::stat_open(&self.file).is_ok_and(|stat| stat.size > 0)
    }

    fn bytes_at(&self, offset: u64, most: usize) -> std::io::Result<Vec<u8>> {
        let mut bytes = vec![0; most];
        let count = sys::fill_at(&self.file, &mut bytes, offset)?;
        bytes.truncate(count);
        Ok(bytes)
    }

    fn detect(&mut self) -> std::io::Result<()> {
        let start = self.bytes_at(0, 4)?;
        // The hole that a truncation leaves shows nothing, and the writer is the same.
        if start != [0; 4] {
            let text::Detected { encoding: shown, mark_length: mark } = Encoding::detect(&start);
            self.encoding = self.assumed.filter(|_| mark == 0).unwrap_or(shown);
        }
        Ok(())
    }

    fn seek(&mut self, start: Start) -> std::io::Result<()> {
        self.detect()?;
        let (size, newline) = (sys::stat_open(&self.file)?.size, newline(self.encoding));
        let unit = newline.len() as u64;
        self.position = match start {
            Start::At(offset) if offset > size => 0,
            Start::At(offset) => offset - offset % unit,
            Start::End => {
                let mut end = size - size % unit;
                while end > 0 && size - end <= LONGEST_LINE as u64 {
                    let from = end.saturating_sub(CHUNK as u64);
                    let found =
                        self.bytes_at(from, (end - from) as usize)?.chunks(newline.len()).rposition(|at| at == newline);
                    end = from + found.map_or(0, |index| (index as u64 + 1) * unit);
                    if found.is_some() {
                        break;
                    }
                }
                end
            }
        };
        let known = self.position.min(OVERLAP as u64);
        self.recent = self.bytes_at(self.position - known, known as usize)?;
        Ok(())
    }

    /// Reads one chunk and sends its lines. Says whether there may be more.
    fn advance(&mut self, path: &[u8], output: &Sender<Lines>) -> Result<bool> {
        let known = self.recent.len();
        let bytes = self.bytes_at(self.position - known as u64, known + CHUNK).at(ACTION, path)?;
        let Some(mut new) = bytes.strip_prefix(&self.recent[..]) else {
            self.finish(output);
            (self.position, self.recent) = Default::default();
            return Ok(true);
        };
        if new.is_empty() {
            return Ok(false);
        }
        if self.position < 4 {
            self.detect().at(ACTION, path)?;
        }
        self.position += new.len() as u64;
        self.recent = bytes[bytes.len().saturating_sub(OVERLAP)..].to_vec();
        let newline = newline(self.encoding);
        // A writer that keeps its own position leaves a hole of NULs after a truncation.
        if self.partial.is_empty() && self.position > 4 {
            let hole = new.iter().take_while(|&&byte| byte == 0).count();
            new = &new[hole - hole % newline.len()..];
        }
        let searched = self.partial.len() - self.partial.len() % newline.len();
        self.partial.extend_from_slice(new);

        let (base, mut start) = (self.position - self.partial.len() as u64, 0);
        let (mut lines, mut ends) = (Vec::new(), Vec::new());
        for (index, _) in self.partial[searched..].chunks(newline.len()).enumerate().filter(|(_, at)| *at == newline) {
            let end = searched + index * newline.len();
            if end - start > LONGEST_LINE {
                break;
            }
            self.decode_into(&self.partial[start..end], &mut lines);
            start = end + newline.len();
            ends.push(base + start as u64);
        }
        self.partial.drain(..start);
        if !ends.is_empty() {
            output.send_now(Lines::Batch(lines, ends));
        }
        if self.partial.len() > LONGEST_LINE + 1 {
            let cause = format!(
                "the line at byte {} is longer than the limit of {} MiB",
                base + start as u64,
                LONGEST_LINE >> 20
            );
            return Err(Error::new("ERR_LINE_TOO_LONG", ACTION, path, &cause));
        }
        Ok(true)
    }

    fn decode_into(&self, line: &[u8], lines: &mut Vec<u8>) {
        lines.extend_from_slice(text::trim_line(self.encoding.decode(line).text.as_bytes()));
        lines.push(b'\n');
    }

    /// This content is over, so a last line without an end is whole.
    fn finish(&mut self, output: &Sender<Lines>) {
        let (partial, mut lines) = (std::mem::take(&mut self.partial), Vec::new());
        self.decode_into(&partial, &mut lines);
        if lines != b"\n" {
            output.send_now(Lines::Batch(lines, vec![self.position]));
        }
        output.send_now(Lines::From(0));
    }
}

/// Without `encoding` the file's own start decides, and UTF-8 is assumed if that shows nothing.
pub fn tail(path: Vec<u8>, start: Start, encoding: Option<Encoding>) -> Receiver<Lines> {
    job::stream(move |output| {
        let inbox = Arc::<Inbox>::default();
        let mut watcher = PathWatcher::new(vec![path.clone()], Arc::clone(&inbox));
        output.on_cancel(move || inbox.wake());
        let mut log = Log::open(&path, encoding)?;
        log.seek(start).at(ACTION, &path)?;
        output.send_now(Lines::From(log.position));
        // Files that have had the name since. They are opened at once, so that a slow host loses none to rotation.
        let mut later: VecDeque<Log> = VecDeque::new();
        let mut refused_since = None;
        loop {
            output.check()?;
            let named = sys::stat(&path, Links::Follow).ok().map(|stat| stat.id());
            if named == Some(log.id) {
                // The name has come back.
                later.retain(Log::has_content);
            }
            if named.is_some_and(|id| id != log.id && later.iter().all(|next| next.id != id)) {
                // Rotation makes the new file first, and gives it its mode and owner afterwards.
                match optional(Log::open(&path, encoding)) {
                    Err(error)
                        if error.code == "EACCES"
                            && refused_since.get_or_insert_with(Instant::now).elapsed() < PATIENCE => {}
                    opened => {
                        // An empty one that was rotated twice over will not be written any more.
                        let last = later.pop_back();
                        later.retain(Log::has_content);
                        later.extend(last.into_iter().chain(opened?));
                        refused_since = None;
                    }
                }
            }
            // A writer goes on in the old file until it opens the new one, so that is left only once a newer one has
            // content. Asked before the last read, so that no line falls between the two.
            let is_replaced = later.iter().any(Log::has_content);
            let is_behind = output.is_full();
            if !is_behind && log.advance(&path, output)? {
                continue;
            }
            if !is_behind
                && is_replaced
                && let Some(next) = later.pop_front()
            {
                std::mem::replace(&mut log, next).finish(output);
                continue;
            }
            watcher.wait((is_behind || named != Some(log.id)).then(|| Instant::now() + RECHECK));
        }
    })
}
