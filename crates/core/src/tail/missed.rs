//! Finding the files that were the log only between two looks, as when the process was paused over two rotations.
//!
//! File times can't tell those from older rotations, since many files may be made in one tick of the clock. So the
//! rotated files are listed at the start and at each rotation. One that is new, and is neither a file that the tail
//! has had open nor a copy of one, was missed.

use std::collections::VecDeque;

use hashbrown::HashSet;

use super::file::LogFile;
use super::log::{Log, Source, Trace};
use super::siblings::{Search, Sibling, Siblings};
use crate::path;
use crate::stat::{self, FileId, SECOND, Stat};

/// A copy is made within one rotation of its original's end, so few closed logs need to be remembered.
const MOST_TRACES: usize = 4;

/// A span in which the log may have had content that the tail has not seen.
#[derive(Clone, Copy)]
pub struct Gap {
    /// The log's last known mtime. A file that was written earlier is not from this gap.
    pub since: i64,
    /// What a missed file is: an original if the name has changed hands, and otherwise a copy.
    pub source: Source,
}

pub struct Missed {
    /// Oldest first.
    pub files: Vec<LogFile>,
    /// The paths of those that are compressed or can't be opened.
    pub unreadable: Vec<Vec<u8>>,
    /// What is known once these are dealt with.
    pub known: KnownFiles,
}

/// What is remembered of the logs that the tail has closed.
pub struct History {
    /// The newest is first. logrotate's `renamecopy` copies a rotated file and deletes it, maybe before the next gap.
    traces: VecDeque<Trace>,
    last_write: i64,
}

impl History {
    /// It begins a little before now, since the coarsest file times are rounded down by 2 s.
    pub fn new() -> Self {
        Self { traces: VecDeque::new(), last_write: stat::now() - 2 * SECOND }
    }

    pub fn add(&mut self, log: &Log) {
        self.last_write = log.last_write();
        if let Some(trace) = log.trace() {
            self.traces.push_front(trace);
            self.traces.truncate(MOST_TRACES);
        }
    }

    /// Where a gap begins while no log is open.
    pub fn last_write(&self) -> i64 {
        self.last_write
    }

    fn has_original_of(&self, file: &LogFile) -> bool {
        self.traces.iter().any(|trace| trace.is_copied_to(file))
    }
}

/// The logs that a missed file must not be, or be a copy of.
pub struct Seen<'a> {
    pub history: &'a History,
    /// Those that are open, besides `newest`. The latest is last.
    pub earlier: Vec<&'a Log>,
    /// The one that had the name at the last look, if none of it has been read.
    pub newest: Option<&'a Log>,
}

/// What a file keeps when it is renamed.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Identity {
    id: FileId,
    /// Rotation frees and reuses inode numbers. The birth time tells the files apart, or else the mtime.
    time: i64,
}

impl From<&Stat> for Identity {
    fn from(stat: &Stat) -> Self {
        Self { id: stat.id(), time: if stat.birth == 0 { stat.mtime } else { stat.birth } }
    }
}

/// The files that were beside a log at the last listing.
pub struct KnownFiles {
    /// If the log is a link that now leads elsewhere, the files there were not listed, and yet are not new.
    directories: Vec<Vec<u8>>,
    plain: HashSet<Identity>,
    archives: HashSet<Identity>,
    /// Those of `plain` that are left for the next gap: they were still empty, or came after the newest log.
    undecided: HashSet<Identity>,
}

impl KnownFiles {
    /// Call it before the log is opened, so that no rotation falls between the two.
    pub fn list(log: &[u8]) -> Self {
        Siblings::look_when_still(log, Search::LikeNames, Self::of).found
    }

    fn of(siblings: &Siblings) -> Self {
        let (plain, archives) = (identities(siblings.plain_files()), identities(siblings.archives()));
        Self { directories: siblings.directories().to_vec(), plain, archives, undecided: HashSet::new() }
    }

    /// Counts the files that the tail has open among the known ones, since it may close them before the next gap.
    pub fn add<'a>(&mut self, logs: impl IntoIterator<Item = &'a Log>) {
        self.plain.extend(logs.into_iter().map(|log| Identity::from(log.file().stat())));
    }

    /// The files that came after the earlier logs and before the newest.
    pub fn find_missed(&self, siblings: &Siblings, gap: Gap, seen: &Seen) -> Missed {
        let (earlier, newest) = (&seen.earlier, seen.newest);
        let mut missed = Missed { files: Vec::new(), unreadable: Vec::new(), known: Self::of(siblings) };
        // A listing leaves out the file that has the log's name.
        missed.known.add(earlier.iter().copied().filter(|log| log.is_content_of(siblings.log_id())).chain(newest));
        missed.unreadable.extend(self.missed_archive(siblings, gap, &missed.known).map(|archive| archive.path.clone()));

        let predecessor = earlier.last().and_then(|log| siblings.find(log.file().stat().id()));
        let is_newest = |file: &Sibling| newest.is_some_and(|log| log.is_content_of(Some(file.stat.id())));
        let is_wanted = |file: &Sibling| is_newest(file) || file.stat.mtime >= gap.since && self.is_new(file);
        let mut is_past_newest = false;
        for sibling in siblings.rotated_in_order(predecessor, is_wanted) {
            let file = sibling.open();
            let is_of = |log: &Log| {
                log.file().stat().id() == sibling.stat.id() || file.as_ref().is_some_and(|file| log.is_copied_to(file))
            };
            if earlier.iter().any(|log| is_of(log))
                || file.as_ref().is_some_and(|file| seen.history.has_original_of(file))
            {
                continue;
            }
            // The newest log may have been rotated in its turn.
            is_past_newest |= newest.is_some_and(is_of);
            match file {
                _ if is_newest(sibling) => {}
                _ if is_past_newest || sibling.stat.size == 0 => {
                    missed.known.undecided.insert(Identity::from(&sibling.stat));
                }
                Some(file) => missed.files.push(file),
                None => missed.unreadable.push(sibling.path.clone()),
            }
        }
        missed
    }

    fn is_new(&self, file: &Sibling) -> bool {
        let identity = Identity::from(&file.stat);
        let is_known = self.plain.contains(&identity) || self.archives.contains(&identity);
        let was_listed = self.directories.iter().any(|directory| directory == path::split(&file.path).0);
        was_listed && (!is_known || self.undecided.contains(&identity))
    }

    /// An archive can't be matched with the file that it was made of. But each known file that has gone explains one
    /// new archive, and so does a content that was truncated. If there are more, the newest is named.
    fn missed_archive<'a>(&self, siblings: &'a Siblings, gap: Gap, now: &Self) -> Option<&'a Sibling> {
        let explained = self.plain.difference(&now.plain).count() + usize::from(gap.source == Source::Copy);
        let new: Vec<&Sibling> = siblings.archives().filter(|file| self.is_new(file)).collect();
        new.first().copied().filter(|latest| new.len() > explained && latest.stat.mtime >= gap.since)
    }
}

fn identities<'a>(files: impl Iterator<Item = &'a Sibling>) -> HashSet<Identity> {
    files.map(|file| Identity::from(&file.stat)).collect()
}
