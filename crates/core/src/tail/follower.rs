//! The state of a running tail, and one step of its work.
//!
//! The follower has a queue of [`Log`]s. It reads the first, and the others are files that have had the log's name
//! since, or content that has replaced the first's. They are opened at once, so that a slow host loses none to a later
//! rotation. A finished log moves to the list of rotated files, which are read for late lines until they are abandoned.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::file::LogFile;
use super::log::{Content, Log, Read, Source};
use super::missed::{Gap, History, KnownFiles, Seen};
use super::output::Output;
use super::position::{Position, Role};
use super::rotated::{KEEP_DELETED, Rotated, WriterCheck};
use super::siblings::{Look, Search, Siblings};
use super::splitter::Lines;
use super::start::{Opened, TailOptions};
use crate::error::{Error, Result, optional};
use crate::stat::{self, FileId};
use crate::sys::{self, Links, Writer, uncached};

/// How often to look at a file of whose writes no event tells.
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// The same, where only rotated files that have long been quiet need it.
const SLOW_POLL_INTERVAL: Duration = Duration::from_millis(500);
const LONG_QUIET: Duration = Duration::from_secs(5);
/// How long the file that takes the log's name may be unreadable before that is an error.
const LONGEST_UNREADABLE: Duration = Duration::from_secs(10);
/// How many rotated files are kept open without a known writer. On SMB each open file needs the log's name in another
/// letter case (see [`uncached::name_to_hold`]), and a name of three letters has only seven others.
const MOST_ROTATED: usize = 4;
/// How long the log must be quiet before a line without an end is sent as unfinished.
const UNFINISHED_AFTER: Duration = Duration::from_millis(100);

/// What to do after a step.
pub enum Next {
    Step,
    /// Wait for an event, or at most for this long.
    Wait(Option<Duration>),
}

/// One of the files that are being read.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Which {
    Current,
    Rotated(usize),
}

pub struct Follower<'a> {
    options: &'a TailOptions,
    output: &'a Output<'a>,
    queue: VecDeque<Log>,
    rotated: Vec<Rotated>,
    /// The file that had the log's name at the last look.
    named: Option<FileId>,
    known: KnownFiles,
    history: History,
    /// Set from a rotation until the files that it may have hidden are queued.
    gap: Option<Gap>,
    unreadable_since: Option<Instant>,
    /// Of the current file, once it has been deleted.
    deleted_check: Option<WriterCheck>,
    has_sent_unfinished: bool,
}

/// On a network mount, a file that another machine has deleted can't be read even though it is open.
fn is_gone_from_server(error: &Error) -> bool {
    error.code == "ESTALE" || error.is_missing()
}

impl<'a> Follower<'a> {
    /// Sends the first event, which tells the host that the tail is ready.
    pub fn new(
        options: &'a TailOptions,
        output: &'a Output<'a>,
        mut known: KnownFiles,
        opened: Opened,
    ) -> Result<Self> {
        known.add(opened.queue.iter().chain(&opened.rotated));
        let mut follower = Self {
            options,
            output,
            named: opened.queue.back().map(|log| log.file().stat().id()),
            queue: opened.queue,
            rotated: opened.rotated.into_iter().map(Rotated::new).collect(),
            known,
            history: History::new(),
            gap: None,
            unreadable_since: None,
            deleted_check: None,
            has_sent_unfinished: false,
        };
        if let Some(log) = follower.queue.back() {
            follower.warn_if_rotation_is_hidden(log);
        }
        follower.observe_queue()?;
        follower.send_moved();
        Ok(follower)
    }

    pub fn step(&mut self) -> Result<Next> {
        self.look_at_name()?;
        self.observe_queue()?;
        if !self.output.has_room() {
            return Ok(Next::Wait(Some(POLL_INTERVAL)));
        }
        // Both get a turn, so that neither a busy log nor a busy old writer holds up the other.
        let has_late_lines = self.read_rotated()?;
        if self.read_current()? || has_late_lines {
            return Ok(Next::Step);
        }
        self.send_unfinished();
        Ok(Next::Wait(self.poll_interval()))
    }

    /// Queues the file that has the log's name, if it is a new one.
    fn look_at_name(&mut self) -> Result<()> {
        let path = &self.options.path;
        if self.queue.back().is_none_or(|log| log.file().is_remote()) {
            uncached::revalidate_name(path);
        }
        self.set_named(sys::stat(path, Links::Follow).ok().map(|stat| stat.id()));
        if self.queue.front().is_some_and(|log| log.is_content_of(self.named)) {
            // The name has come back, or never left.
            self.forget_empty_logs();
        }
        if self.named.is_none() || self.queue.iter().any(|log| log.is_content_of(self.named)) {
            self.unreadable_since = None;
            return Ok(());
        }
        let log = match self.rotated.iter().position(|old| old.log.is_content_of(self.named)) {
            Some(index) => self.rotated.remove(index).log,
            None => match self.open_named()? {
                Some(file) => Log::new(file, self.options.encoding),
                None => return Ok(()),
            },
        };
        // The name may have changed hands again between the stat and the open.
        let id = Some(log.file().stat().id());
        if self.queue.iter().chain(self.rotated.iter().map(|old| &old.log)).any(|known| known.is_content_of(id)) {
            return Ok(());
        }
        self.warn_if_rotation_is_hidden(&log);
        self.set_named(id);
        self.queue.push_back(log);
        if self.queue.len() == 1 {
            self.observe_queue()?;
            self.send_moved();
        }
        self.retire_skipped_logs();
        Ok(())
    }

    /// Records which file has the log's name. If that has changed, other files may have had it in between.
    fn set_named(&mut self, named: Option<FileId>) {
        if std::mem::replace(&mut self.named, named) != named {
            let since = self.queue.back().map_or(self.history.last_write(), Log::last_write);
            self.gap.get_or_insert(Gap { since, source: Source::Original });
        }
    }

    fn warn_if_rotation_is_hidden(&self, log: &Log) {
        if log.file().hides_rotation() {
            let cause =
                "lines may be missing later: this SMB mount won't show if another machine renames or deletes the file";
            self.output.report_missing_lines(&self.options.path, cause);
        }
    }

    fn open_named(&mut self) -> Result<Option<LogFile>> {
        match optional(LogFile::open(&self.options.path)) {
            // Rotation makes the new file first, and gives it its mode and owner afterwards.
            Err(error)
                if error.code == "EACCES"
                    && self.unreadable_since.get_or_insert_with(Instant::now).elapsed() < LONGEST_UNREADABLE =>
            {
                Ok(None)
            }
            opened => {
                self.unreadable_since = None;
                opened
            }
        }
    }

    /// Forgets the empty files that had the name for a while, as when a link led elsewhere and back.
    fn forget_empty_logs(&mut self) {
        let named = self.named;
        self.queue.retain(|log| log.is_content_of(named) || !log.is_still_empty());
    }

    /// Moves the files that were rotated twice over while still empty out of the queue, so that they don't pile up.
    fn retire_skipped_logs(&mut self) {
        for index in (1..self.queue.len().saturating_sub(2)).rev() {
            let log = &mut self.queue[index];
            if log.observe().is_ok() && !log.has_content() {
                self.rotated.extend(self.queue.remove(index).map(Rotated::new));
            }
        }
    }

    /// Looks at every queued log, also while the host is behind, so that a copy is opened before it is compressed.
    fn observe_queue(&mut self) -> Result<()> {
        self.observe_logs()?;
        if let Some(gap) = self.gap.take() {
            self.queue_missed_files(gap);
        }
        Ok(())
    }

    /// Queues the files that have been the log during `gap`, before the one that is the log now.
    fn queue_missed_files(&mut self, gap: Gap) {
        let newest = self.queue.back().filter(|log| log.is_content_of(self.named) && log.offset() == 0);
        let place = self.queue.len() - usize::from(newest.is_some());
        let earlier = self.rotated.iter().map(|old| &old.log).chain(self.queue.range(..place)).collect();
        let seen = Seen { history: &self.history, earlier, newest };
        let find_missed = |siblings: &Siblings| self.known.find_missed(siblings, gap, &seen);
        let Look { found: missed, is_sure } =
            Siblings::look_when_still(&self.options.path, Search::LikeNames, find_missed);
        self.known = missed.known;
        if !is_sure {
            let cause = "lines may be missing: it is rotated faster than its directory can be listed";
            self.output.report_missing_lines(&self.options.path, cause);
        }
        for path in &missed.unreadable {
            self.output.report_unreadable_rotation(&self.options.path, path);
        }
        if missed.files.is_empty() {
            return;
        }
        let as_log = |file| match newest {
            Some(newest) if gap.source == Source::Copy => newest.predecessor_in(file),
            _ => Log::new(file, self.options.encoding),
        };
        let logs: Vec<Log> = missed.files.into_iter().map(as_log).collect();
        for mut log in logs.into_iter().rev() {
            // This gives its position a fingerprint. An error comes again at the next look, which deals with it.
            let _ = log.observe();
            self.queue.insert(place, log);
        }
        if place == 0 {
            self.send_moved();
        }
    }

    fn observe_logs(&mut self) -> Result<()> {
        let mut index = 0;
        while let Some(log) = self.queue.get_mut(index) {
            let (was_empty, before, since) = (!log.has_content(), *log.file().stat(), log.last_write());
            let content = log.observe();
            // An empty log may have been filled, copied and truncated, which no sample would show.
            if was_empty && log.is_content_of(self.named) && !log.file().stat().same_content(&before) {
                self.gap.get_or_insert(Gap { since, source: Source::Copy });
            }
            match content {
                Ok(Content::Intact) => index += 1,
                Ok(Content::Truncated) => self.handle_truncation(index)?,
                Err(error) if is_gone_from_server(&error) => self.handle_remote_deletion(index),
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn handle_remote_deletion(&mut self, index: usize) {
        self.queue[index].mark_lost();
        let cause = "lines may be missing: another machine deleted the file, so its last lines can't be read";
        self.output.report_missing_lines(&self.options.path, cause);
    }

    /// Finishes the old content from its copy, if there is one, and queues the new content after it.
    fn handle_truncation(&mut self, index: usize) -> Result<()> {
        let log = &mut self.queue[index];
        // New content in a copy, or in a file that has lost the name, is a later copy and not the log's.
        let successor = (log.source() == Source::Original).then(|| log.successor());
        if successor.is_some() {
            self.gap.get_or_insert(Gap { since: log.last_write(), source: Source::Copy });
        }
        let search = if log.unread() > 0 { Search::AnyName } else { Search::LikeNames };
        let find_copy = |siblings: &Siblings| siblings.find_copy(log.fingerprint(), log.since());
        let copy = Siblings::look_when_still(&self.options.path, search, find_copy).found;
        match copy.filter(|copy| copy.stat().id() != log.file().stat().id()) {
            Some(copy) => log.continue_in(copy)?,
            None => log.mark_lost(),
        }
        if let Some(successor) = successor {
            self.queue.insert(index + 1, successor);
        }
        let is_lost = |log: &Log| log.source() == Source::Lost;
        if index > 0
            && is_lost(&self.queue[index])
            && is_lost(&self.queue[index - 1])
            && let Some(later) = self.queue.remove(index)
        {
            self.queue[index - 1].absorb_loss(&later);
            return self.observe_logs();
        }
        Ok(())
    }

    /// Says whether there may be more to do at once.
    fn read_current(&mut self) -> Result<bool> {
        // Before the log's first bytes are read, any file that was rotated away just before them must be queued. A
        // file whose size is still 0 after that is read all the same, since files in /proc report no size.
        if let Some(log) = self.current_while_empty() {
            if log.is_still_empty() {
                return Ok(false);
            }
            self.observe_queue()?;
            if self.current_while_empty().is_none() {
                return Ok(true);
            }
        }
        // This is asked before the last read, so that no line falls between the two.
        let is_over = self.current_is_over();
        let Some(log) = self.queue.front_mut() else { return Ok(false) };
        match log.read() {
            Ok(Read::Lines(lines)) => self.send_lines(Which::Current, lines),
            Ok(Read::Truncated) => self.handle_truncation(0)?,
            Ok(Read::AtEnd) if is_over => self.finish_current(),
            Ok(Read::AtEnd) => return Ok(false),
            Err(error) if is_gone_from_server(&error) => self.handle_remote_deletion(0),
            Err(error) => return Err(error),
        }
        Ok(true)
    }

    /// The only queued log, if it has the name and no content has been seen in it.
    fn current_while_empty(&self) -> Option<&Log> {
        self.queue.front().filter(|log| self.queue.len() == 1 && !log.has_content() && log.is_content_of(self.named))
    }

    fn current_is_over(&mut self) -> bool {
        let Some(log) = self.queue.front_mut() else { return false };
        if log.source() != Source::Original {
            return true;
        }
        if log.file().stat().links == 0 && !log.is_content_of(self.named) {
            let check = self.deleted_check.get_or_insert_with(|| {
                log.restart_quiet();
                WriterCheck::new(log)
            });
            check.update(log);
            if check.is_abandoned(log) {
                return true;
            }
        }
        // A writer goes on in the old file until it opens the new one, so that is left only once a newer one has content.
        self.queue.iter().skip(1).any(Log::has_content)
    }

    fn finish_current(&mut self) {
        let Some(lines) = self.queue.front_mut().map(Log::finish) else { return };
        self.send_lines(Which::Current, lines);
        let Some(log) = self.queue.pop_front() else { return };
        self.history.add(&log);
        let path = &self.options.path;
        if log.unread() > 0 {
            let cause = format!(
                "lines are missing: at least {} bytes were truncated or deleted before they were read",
                log.unread()
            );
            self.output.report_missing_lines(path, &cause);
        }
        let may_have_writer = self.deleted_check.take().is_some_and(|check| check.writer() == Writer::Unknown);
        if may_have_writer && !self.queue.iter().any(Log::has_content) {
            let seconds = KEEP_DELETED.as_secs();
            let cause = format!(
                "it was deleted, and is closed after {seconds} s of quiet; if its writer still has it open, lines will be missing"
            );
            self.output.report_missing_lines(path, &cause);
        } else if log.source() == Source::Original {
            self.rotated.push(Rotated::new(log));
        }
        self.send_moved();
    }

    /// Says whether there may be more to do at once.
    fn read_rotated(&mut self) -> Result<bool> {
        let mut has_read = false;
        let mut surplus =
            self.rotated.iter().filter(|old| old.role() == Role::Rotated).count().saturating_sub(MOST_ROTATED);
        let mut index = 0;
        while let Some(old) = self.rotated.get_mut(index) {
            old.check.update(&old.log);
            let is_surplus = surplus > 0 && old.role() == Role::Rotated;
            let read = old.log.observe().and_then(|_| old.log.read());
            match read {
                Ok(Read::Lines(lines)) => {
                    self.send_lines(Which::Rotated(index), lines);
                    has_read = true;
                }
                Ok(Read::AtEnd) if !is_surplus && !old.check.is_abandoned(&old.log) => {}
                Err(error) if !is_gone_from_server(&error) => return Err(error),
                _ => {
                    surplus -= usize::from(is_surplus);
                    self.close_rotated(index);
                    continue;
                }
            }
            index += 1;
        }
        Ok(has_read)
    }

    fn close_rotated(&mut self, index: usize) {
        let lines = self.rotated[index].log.finish();
        self.send_lines(Which::Rotated(index), lines);
        let log = self.rotated.remove(index).log;
        self.history.add(&log);
        if log.unread() > 0 {
            let cause = "lines are missing: a rotated file was truncated before its last lines were read";
            self.output.report_missing_lines(&self.options.path, cause);
        }
        self.send_moved();
    }

    /// The cursor of `last` comes last.
    fn position(&self, last: Which) -> Position {
        let mut cursors: Vec<_> = self.rotated.iter().map(|old| old.log.cursor(old.role())).collect();
        cursors.extend(self.queue.front().map(|log| log.cursor(Role::Current)));
        if let Which::Rotated(index) = last {
            cursors[index..].rotate_left(1);
        }
        Position { since: self.queue.front().map_or_else(stat::now, Log::since), cursors }
    }

    fn send_moved(&mut self) {
        self.has_sent_unfinished = false;
        self.output.send_moved(&self.position(Which::Current));
    }

    fn send_lines(&mut self, from: Which, lines: Lines) {
        self.has_sent_unfinished = false;
        let log = match from {
            Which::Current => &mut self.queue[0],
            Which::Rotated(index) => &mut self.rotated[index].log,
        };
        if let Some(error) = log.invalid_text_error(&lines) {
            self.output.report(error);
        }
        if !lines.ends.is_empty() {
            self.output.send_lines(lines, &self.position(from));
        }
    }

    fn owes_unfinished(&self) -> bool {
        !self.has_sent_unfinished && self.queue.front().is_some_and(Log::has_unfinished_line)
    }

    fn send_unfinished(&mut self) {
        if self.owes_unfinished() && self.queue[0].quiet_for() >= UNFINISHED_AFTER && self.output.is_keeping_up() {
            self.output.send_unfinished(self.queue[0].unfinished_line());
            self.has_sent_unfinished = true;
        }
    }

    fn poll_interval(&self) -> Option<Duration> {
        // Events tell only of the file that has the name. Windows and macOS report a write to a file that is held open
        // late or never, and a network mount reports none from another machine.
        let needs_poll =
            |log: &Log| !cfg!(target_os = "linux") || log.file().is_remote() || !log.is_content_of(self.named);
        if self.queue.iter().any(needs_poll)
            || self.unreadable_since.is_some()
            || self.owes_unfinished()
            || self.rotated.iter().any(|old| old.log.quiet_for() < LONG_QUIET)
        {
            return Some(POLL_INTERVAL);
        }
        (!self.rotated.is_empty()).then_some(SLOW_POLL_INTERVAL)
    }
}
