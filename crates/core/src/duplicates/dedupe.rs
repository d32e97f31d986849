//! Gets back the room that duplicates waste, by hard link, by reflink or by removing them.
//!
//! A group is only a list of suspects: it may be old, or made up. This module picks the file to keep and decides
//! whether each other path qualifies. `replace` then compares the bytes and acts.

use hashbrown::{HashMap, HashSet};

use super::replace::{Attempt, Opened, Refusal, Verified};
use super::sharing::SharedBlocks;
use crate::alias::{Aliases, Identity};
use crate::error::{ABORTED, Context, Result};
use crate::hash::Reader;
use crate::job::Job;
use crate::pool;
use crate::progress::{Effort, Meter};
use crate::stat::{FileId, Kind};
use crate::sys::{self, Links};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    HardLink,
    Reflink,
    Remove,
}

/// Which file of a group stays as it is. Among equals, the first does.
#[derive(Debug, Clone, Default)]
pub enum Keep {
    /// By mtime.
    #[default]
    Oldest,
    Newest,
    ShortestPath,
    Path(Vec<u8>),
}

pub struct Suspects {
    /// The names of each file.
    pub files: Vec<Vec<Vec<u8>>>,
    pub keep: Keep,
}

#[derive(Debug, Clone, Copy)]
pub struct DedupeOptions {
    pub action: Action,
    /// Make every check, and change nothing.
    pub dry_run: bool,
    pub effort: Effort,
}

pub struct Changed {
    pub path: Vec<u8>,
    pub kept: Vec<u8>,
}

pub struct Skipped {
    pub path: Vec<u8>,
    /// One line, safe to print.
    pub reason: String,
}

/// Both lists are in the order of the groups.
#[derive(Default)]
pub struct Outcome {
    pub changed: Vec<Changed>,
    pub skipped: Vec<Skipped>,
    pub freed_bytes: u64,
}

/// When the job is cancelled it still returns what it has done, since files are gone that the caller must hear of.
pub fn dedupe(job: &Job, groups: &[Suspects], options: DedupeOptions) -> Result<Outcome> {
    let meter = Meter::new(job, options.effort.progress);
    let names = || groups.iter().flat_map(|group| group.files.iter().flatten());
    meter.stage("dedupe", names().count().saturating_sub(groups.len()) as u64, 0);
    // Groups that have a path in common take turns, so that each sees what the one before it has done.
    let mut seen = HashSet::new();
    let threads = if names().all(|name| seen.insert(name)) { options.effort.threads() } else { 1 };

    let aliases = Aliases::default();
    let mut outcomes: Vec<Outcome> = groups.iter().map(|_| Outcome::default()).collect();
    let tasks = groups.iter().zip(&mut outcomes).collect();
    let ran = pool::run(threads, tasks, |reader: &mut Reader, (group, outcome), _| {
        let work = GroupWork { options, meter: &meter, aliases: &aliases, reader, names_gone: HashMap::new() };
        work.run(group, outcome)
    });
    if !job.is_cancelled() {
        ran?;
        meter.finish();
    }

    let mut total = Outcome::default();
    for mut outcome in outcomes {
        total.changed.append(&mut outcome.changed);
        total.skipped.append(&mut outcome.skipped);
        total.freed_bytes = total.freed_bytes.saturating_add(outcome.freed_bytes);
    }
    Ok(total)
}

/// The name to keep. The rules choose only among what is a regular file now.
fn choose(group: &Suspects) -> Option<&[u8]> {
    let first_names = || group.files.iter().filter_map(|names| names.first());
    let regular = first_names().filter_map(|name| {
        sys::stat(name, Links::Keep).ok().filter(|stat| stat.kind == Kind::File).map(|stat| (name, stat.mtime))
    });
    let chosen = match &group.keep {
        Keep::Path(chosen) => return Some(chosen),
        Keep::Oldest => regular.min_by_key(|&(_, mtime)| mtime),
        Keep::Newest => regular.min_by_key(|&(_, mtime)| std::cmp::Reverse(mtime)),
        Keep::ShortestPath => regular.min_by_key(|(name, _)| String::from_utf8_lossy(name).chars().count()),
    };
    chosen.map(|(name, _)| name).or(first_names().next()).map(Vec::as_slice)
}

struct GroupWork<'a> {
    options: DedupeOptions,
    meter: &'a Meter<'a>,
    aliases: &'a Aliases,
    reader: &'a mut Reader,
    /// In a dry run, how many names each file would have lost by now.
    names_gone: HashMap<FileId, u64>,
}

impl GroupWork<'_> {
    fn run(mut self, group: &Suspects, outcome: &mut Outcome) -> Result<()> {
        let Some(kept) = choose(group) else { return Ok(()) };
        let mut blocks = SharedBlocks::default();
        let mut flush_failure = None;
        if let Ok(kept) = Opened::new(kept) {
            self.shared_bytes(&mut blocks, &kept);
            // A power cut must not find the only copy still in the cache.
            if !self.options.dry_run {
                let failure = sys::flush_file(&kept.file).at("flush", kept.path).err();
                // Other errors only say that this file system, or a handle for reading, can't be flushed.
                flush_failure = failure.filter(|error| matches!(error.code, "EIO" | "ENOSPC" | "EDQUOT"));
            }
        }
        let mut seen = HashSet::new();
        for names in group.files.iter().filter(|names| !names.iter().any(|name| name == kept)) {
            // A reflink changes the file itself, and so serves all its names.
            let count = if self.options.action == Action::Reflink { 1 } else { names.len() };
            for name in names.iter().take(count).filter(|name| seen.insert(*name)) {
                self.meter.job.check()?;
                let attempt = match &flush_failure {
                    Some(error) => Err(Refusal::KeptUnusable(Box::new(error.clone().into()))),
                    None => self.act(kept, name, &mut blocks),
                };
                self.meter.advance(name, 1, 0);
                match attempt {
                    Ok(freed_bytes) => {
                        outcome.freed_bytes = outcome.freed_bytes.saturating_add(freed_bytes);
                        outcome.changed.push(Changed { path: name.clone(), kept: kept.to_vec() });
                    }
                    // A comparison that was cut short has left the file as it was, like those that were not reached.
                    Err(Refusal::Failed(error)) if error.code == ABORTED => return Err(error),
                    Err(refusal) => outcome.skipped.push(Skipped { path: name.clone(), reason: refusal.to_string() }),
                }
            }
        }
        Ok(())
    }

    /// Deals with one path, and says how many bytes that frees.
    fn act(&mut self, kept: &[u8], copy: &[u8], blocks: &mut SharedBlocks) -> Attempt<u64> {
        let DedupeOptions { action, dry_run, .. } = self.options;
        let kept = Opened::new(kept).map_err(|refusal| Refusal::KeptUnusable(refusal.into()))?;
        let copy = Opened::new(copy)?;
        self.check(&kept, &copy)?;

        let names_gone = self.names_gone.get(&copy.stat.id()).copied().unwrap_or(0);
        let is_last_name = action == Action::Reflink || copy.stat.links <= names_gone + 1;
        let freed_bytes =
            if is_last_name { copy.stat.size.saturating_sub(self.shared_bytes(blocks, &copy)) } else { 0 };
        let verified = Verified::new(self.reader, &kept, &copy, self.meter)?;
        match action {
            _ if dry_run => *self.names_gone.entry(copy.stat.id()).or_default() += 1,
            Action::HardLink => verified.hard_link()?,
            Action::Reflink => verified.reflink(self.meter)?,
            Action::Remove => verified.remove()?,
        }
        Ok(freed_bytes)
    }

    /// All reasons to refuse that need no reading.
    fn check(&self, kept: &Opened, copy: &Opened) -> Attempt<()> {
        let aliases = self.aliases;
        let identity = aliases.compare(&aliases.locate(kept.path, &kept.stat), &aliases.locate(copy.path, &copy.stat));
        if identity != Identity::Distinct {
            return Err(Refusal::SameFile);
        }
        let permissions = |file: &Opened| (file.stat.uid, file.stat.gid, file.stat.mode);
        let has_reflinks = |file: &Opened| aliases.file_system(file.path, &file.stat).shares_blocks;
        match self.options.action {
            // The files of one overlay have the device numbers of their layers, so a real run just tries.
            Action::HardLink if self.options.dry_run && kept.stat.device != copy.stat.device => {
                Err(Refusal::OtherFileSystem)
            }
            Action::HardLink
                if permissions(kept) != permissions(copy) || !sys::grant_the_same(&kept.file, &copy.file) =>
            {
                Err(Refusal::OtherPermissions)
            }
            Action::Reflink if !has_reflinks(copy) => Err(Refusal::NoReflinks),
            Action::Reflink if !has_reflinks(kept) => Err(Refusal::OtherFileSystem),
            Action::Reflink => {
                let mut blocks = SharedBlocks::default();
                blocks.add(&kept.file, &kept.stat);
                if blocks.add(&copy.file, &copy.stat) < copy.stat.size { Ok(()) } else { Err(Refusal::AlreadyShared) }
            }
            Action::HardLink | Action::Remove => Ok(()),
        }
    }

    fn shared_bytes(&self, blocks: &mut SharedBlocks, file: &Opened) -> u64 {
        if self.aliases.file_system(file.path, &file.stat).shares_blocks {
            blocks.add(&file.file, &file.stat)
        } else {
            0
        }
    }
}
