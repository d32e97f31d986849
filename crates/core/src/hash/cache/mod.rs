//! The hash cache: digests from earlier runs, each valid for as long as its file's `stat` stays the same.
//!
//! It must never give a stale digest. A write always changes the ctime, which no program can set, except within the
//! clock's current tick or through a mapping that is already open. So a digest is stored only if the file was read
//! after that tick, while nobody had it open for writing.
//!
//! The file is read at the start, and replaced in one step at the end with what it then holds plus what is new. So any
//! number of processes can share it. Whatever goes wrong with it is a warning, and the work goes on without it.

mod format;

use std::io::Write;
use std::time::{Duration, Instant};

pub use format::Coverage;
use format::{Fault, Key, Record, Records, Stamp};
use parking_lot::Mutex;

use super::buffer::Open;
use super::digest::Digest;
use super::file::Hashed;
use crate::alias::{self, Aliases, clock_step};
use crate::error::{Context, Error, Result, optional};
use crate::job::Job;
use crate::stat::{self, SECOND, Stat};
use crate::sys::{self, Aliasing, Lease, LeaseAnswer};
use crate::{path, stored};

/// The code of the warning for a cache that can't be read or written.
const UNUSABLE: &str = "WARN_CACHE_UNUSABLE";
/// A record that no run has used for this many days is dropped, so that deleted files do not pile up.
const KEEP_DAYS: u32 = 180;
/// A record's day of use is brought up to date only this often, so that most runs with no new digest write nothing.
const REFRESH_DAYS: u32 = 7;
/// How long a save waits for another process's. Going ahead without it can only lose some of that one's records.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum FileState {
    /// Also a file that does not exist yet.
    Sound,
    Damaged,
    /// It is something else, or a later release's, and is not ours to replace.
    Untouchable,
}

pub struct Cache {
    path: Vec<u8>,
    state: FileState,
    loaded: Records,
    added: Mutex<Records>,
    today: u32,
    aliases: Aliases,
}

/// The records in the file, or what is wrong with it. An empty file, as `mktemp` makes, has none.
fn read(file: &[u8]) -> Result<Result<Records, Fault>> {
    let action = "use the hash cache";
    let Some((opened, stat)) = optional(sys::open_regular(action, file))?.filter(|(_, stat)| stat.size > 0) else {
        return Ok(Ok(Records::new()));
    };
    let mut bytes = stored::read_header(&opened).at(action, file)?;
    if let Err(fault) = format::check_header(&bytes, stat.size) {
        return Ok(Err(fault));
    }
    let Some(size) = usize::try_from(stat.size).ok().filter(|&size| bytes.try_reserve_exact(size).is_ok()) else {
        return Ok(Err(Fault::Damaged));
    };
    bytes.resize(size, 0);
    sys::fill_at(&opened, &mut bytes, 0).at(action, file)?;
    Ok(format::decode(&bytes))
}

impl Cache {
    /// Runs `work` with the cache at `file`, if there is one, and saves it afterwards. That is done also if the work
    /// fails or is aborted, since what has been hashed by then is still worth having.
    pub fn with<T>(job: &Job, file: Option<&[u8]>, work: impl FnOnce(Option<&Self>) -> Result<T>) -> Result<T> {
        let cache = file.map(|file| Self::open(job, file));
        let result = work(cache.as_ref());
        if let Some(Err(error)) = cache.map(Self::save) {
            job.problem(Error { code: UNUSABLE, ..error });
        }
        result
    }

    fn open(job: &Job, file: &[u8]) -> Self {
        let warn = |fault: &Fault, remedy: &str| {
            job.problem(Error::new(UNUSABLE, "use the hash cache", file, &format!("{fault}; {remedy}")));
        };
        let (loaded, state) = match read(file) {
            Ok(Ok(records)) => (records, FileState::Sound),
            Ok(Err(fault @ Fault::Damaged)) => {
                warn(&fault, "it will be made anew");
                (Records::new(), FileState::Damaged)
            }
            Ok(Err(fault)) => {
                warn(&fault, "it is left as it is, so name another file or delete this one");
                (Records::new(), FileState::Untouchable)
            }
            Err(error) => {
                job.problem(Error { code: UNUSABLE, ..error });
                (Records::new(), FileState::Untouchable)
            }
        };
        let today = u32::try_from(stat::now() / (86_400 * SECOND)).unwrap_or(0);
        Self { path: file.to_vec(), state, loaded, added: Mutex::default(), today, aliases: Aliases::default() }
    }

    /// The stored digest, if the file is still as it was then.
    pub fn get(&self, full: &[u8], stat: &Stat, coverage: Coverage) -> Option<Digest> {
        let key = Key::new(full, coverage);
        let record = self.loaded.get(&key).filter(|record| record.stamp == Stamp::from(stat))?;
        // On a network or FUSE mount, `stat` may have come from a cache of attributes.
        if record.stamp != Stamp::from(self.aliases.locate(full, stat).stat()) {
            return None;
        }
        if record.last_used.saturating_add(REFRESH_DAYS) <= self.today {
            self.added.lock().insert(key, Record { last_used: self.today, ..*record });
        }
        Some(record.digest)
    }

    /// Runs `hash`, which reads the file, and stores its digest if no later write could go unnoticed.
    pub fn fill(&self, open: &Open, coverage: Coverage, hash: impl FnOnce() -> Result<Hashed>) -> Result<Hashed> {
        let is_storable = self.wait_until_storable(open);
        let hashed = hash()?;
        let stamp = Stamp::from(open.stat);
        // A file that is not as long as it claims is made up by the kernel as it is read.
        if is_storable
            && hashed.size == open.stat.size
            && sys::stat_open(open.file).is_ok_and(|now| stamp == (&now).into())
        {
            let record = Record { stamp, last_used: self.today, digest: hashed.digest };
            self.added.lock().insert(Key::new(open.path, coverage), record);
        }
        Ok(hashed)
    }

    /// Says whether every write from now on will change the file's ctime. It waits for a fine clock's tick to pass,
    /// but not for a clock of whole seconds.
    fn wait_until_storable(&self, open: &Open) -> bool {
        let Stat { ctime, mtime, .. } = *open.stat;
        let file_system = self.aliases.file_system(open.path, open.stat);
        let is_coarse = clock_step(ctime) >= SECOND;
        // Drivers for file systems without a ctime, such as exfat-fuse and sshfs, show the mtime in its place.
        let has_no_ctime = file_system.is_fat || is_coarse && ctime == mtime && file_system.aliasing != Aliasing::Never;
        let latest = if is_coarse { stat::now() - 2 * SECOND - stat::TICK } else { stat::now() };
        if has_no_ctime || ctime > latest || self.state == FileState::Untouchable {
            return false;
        }
        stat::wait_past_tick(ctime);
        // On Windows a lease would turn another program's write away, and not just delay it.
        cfg!(windows) || !matches!(Lease::take(open.file), LeaseAnswer::HasWriter)
    }

    fn save(self) -> Result<()> {
        let added = self.added.into_inner();
        if self.state == FileState::Untouchable || added.is_empty() && self.state == FileState::Sound {
            return Ok(());
        }
        drop(self.loaded);
        let (action, file) = ("save the hash cache", alias::resolve(&self.path));
        let directory = path::split(&file).0;
        std::fs::create_dir_all(sys::native_path(directory)).at(action, &self.path)?;
        let _lock = lock(directory);
        let mut records = match read(&file)? {
            Ok(records) => records,
            Err(Fault::Damaged) => Records::new(),
            Err(Fault::Foreign | Fault::Newer(_)) => return Ok(()),
        };
        records.retain(|_, record| record.last_used.saturating_add(KEEP_DAYS) > self.today);
        records.extend(added);
        // It is private, since a digest gives away something of a file that others may not read.
        stored::replace(&file, 0o600, |output| output.write_all(&format::encode(&records))).at(action, &self.path)
    }
}

/// Locks the cache's directory until the result is dropped, where that can be done. The file itself can't hold the
/// lock, because each save replaces it.
fn lock(directory: &[u8]) -> Option<std::fs::File> {
    let (opened, deadline) = (sys::open_for_reading(directory).ok()?, Instant::now() + LOCK_PATIENCE);
    while matches!(opened.try_lock(), Err(std::fs::TryLockError::WouldBlock)) && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(5));
    }
    Some(opened)
}
