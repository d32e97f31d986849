//! Dropping `modified` events for files whose bytes are the same as when they were last reported.
//!
//! With `compareContent` every file has a digest. Without it, only files whose ctime alone keeps changing get one.
//! Where there is no inotify to say that such a change was a `chmod` and not a write, only the content can tell, and a
//! handler that sets each reported file's mode would otherwise call itself for ever.
//!
//! A file is hashed just before its event is sent. So the consumer reads that content or a later one. A later one has
//! an event of its own, unless the bytes are put back before the next pass. A file that can't be hashed has no digest, and its next change is always reported.

use hashbrown::HashMap;

use crate::error::Result;
use crate::hash::{Blake3Digest, Reader};
use crate::index::diff::{Event, EventKind};
use crate::index::meta::Meta;
use crate::index::snapshot::Entry;
use crate::job::Job;
use crate::pool;
use crate::progress::Meter;
use crate::stat::{Kind, SECOND};
use crate::sys::{self, Links};

/// A change of the ctime alone is worth a hash only this soon after the change before it. So a `chmod -R` of an old
/// tree reads no content.
const OWN_CHMOD_WITHIN: i64 = 3600 * SECOND;

/// How an event's content compares with what was last reported for its path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Comparison {
    Same,
    NewOrUnknown,
}

/// Which files have digests.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Compare {
    AllFiles,
    CtimeOnlyChanges,
}

pub struct Digests {
    compare: Compare,
    by_path: HashMap<Vec<u8>, Blake3Digest>,
}

impl Digests {
    pub fn new(compare: Compare) -> Self {
        Self { compare, by_path: HashMap::new() }
    }

    pub fn has_all_files(&self) -> bool {
        self.compare == Compare::AllFiles
    }

    pub fn get(&self, full: &[u8]) -> Option<&Blake3Digest> {
        self.by_path.get(full)
    }

    pub fn is_empty(&self) -> bool {
        self.by_path.is_empty()
    }

    /// Takes a file's digest from a checkpoint, if that has one.
    pub fn extend_from(&mut self, entry: &Entry) {
        self.by_path.extend(entry.hash.as_deref().map(|digest| (entry.path.clone(), *digest)));
    }

    pub fn remove(&mut self, full: &[u8]) {
        self.by_path.remove(full);
    }

    /// Hashes files that the consumer knows without an event. One that is no longer as `Meta` has it gets no digest,
    /// since that change is still to be reported.
    pub fn add_known_files(&mut self, job: &Job, files: &[(Vec<u8>, Meta)]) -> Result<()> {
        let digests = hash_all(job, files.iter().map(|(full, _)| full.as_slice()).collect(), |index| {
            let (full, known) = &files[index];
            sys::stat(full, Links::Follow).is_ok_and(|now| !known.was_modified(&Meta::from(&now)))
        })?;
        self.by_path.extend(files.iter().zip(digests).filter_map(|((full, _), digest)| Some((full.clone(), digest?))));
        Ok(())
    }

    /// The new digest for each event that needs one. This reads the files, and fails only if the job is cancelled.
    pub fn hash_events(&self, job: &Job, events: &[Event]) -> Result<Vec<Option<Blake3Digest>>> {
        let wanted: Vec<usize> = (0..events.len()).filter(|&index| self.needs_digest(&events[index])).collect();
        if wanted.is_empty() {
            return Ok(Vec::new());
        }
        let hashed = hash_all(job, wanted.iter().map(|&index| events[index].path.as_slice()).collect(), |_| true)?;
        let mut digests = vec![None; events.len()];
        for (index, digest) in wanted.into_iter().zip(hashed) {
            digests[index] = digest;
        }
        Ok(digests)
    }

    fn needs_digest(&self, event: &Event) -> bool {
        let Some(new) = event.after.filter(|new| new.kind == Kind::File) else { return false };
        match (event.kind, event.before) {
            (EventKind::Created | EventKind::Modified, _) if self.has_all_files() => true,
            (EventKind::Modified, Some(old))
                if old.same_file(&new) && (old.size, old.mtime) == (new.size, new.mtime) =>
            {
                let may_be_handlers_chmod = (1..OWN_CHMOD_WITHIN).contains(&new.ctime.saturating_sub(old.ctime));
                may_be_handlers_chmod && old.same_attributes(&new) || self.by_path.contains_key(&event.path)
            }
            _ => false,
        }
    }

    /// Records what an event tells the consumer. Only a modification can have the same content.
    pub fn apply(&mut self, event: &Event, digest: Option<Blake3Digest>) -> Comparison {
        let digest = if event.kind == EventKind::Moved { self.by_path.remove(&event.old_path) } else { digest };
        let previous = match digest {
            Some(digest) => self.by_path.insert(event.path.clone(), digest),
            None => self.by_path.remove(&event.path),
        };
        let is_same = event.kind == EventKind::Modified && digest.is_some() && digest == previous;
        if is_same { Comparison::Same } else { Comparison::NewOrUnknown }
    }
}

/// Hashes in parallel. `is_valid` is asked afterwards, with the file's position in `paths`.
fn hash_all(
    job: &Job,
    paths: Vec<&[u8]>,
    is_valid: impl Fn(usize) -> bool + Sync,
) -> Result<Vec<Option<Blake3Digest>>> {
    let (meter, mut digests) = (Meter::new(job, false), vec![None; paths.len()]);
    let tasks = digests.iter_mut().enumerate().collect();
    pool::run(pool::threads(None), tasks, |reader: &mut Reader, (index, digest): (usize, &mut Option<_>), _| {
        *digest = reader.blake3(paths[index], &meter).ok().filter(|_| is_valid(index));
        job.check()
    })?;
    Ok(digests)
}
