//! The protocol for one attempt at a lock, and for releasing it.
//!
//! A lock can't go stale, because owning it means holding a kernel lock on `<name>.watch.lock`, which ends with its
//! process. The watchpoint's directory only shows others that it is held.
//!
//! Whoever gets the kernel lock and finds a directory must tell one that a dead holder left from one that was made with
//! `mkdir` as a signal. So a holder's directory has a special mtime from the moment that it has its name. In case someone
//! touches it, the record in the lock file names it too. Both are a stored format.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::ErrorKind;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use super::futex::WaitQueue;
use super::point::Point;
use crate::error::{Context, Error, Result, optional};
use crate::stat::{Kind, SECOND, Stat};
use crate::sys::{self, Links, uncached};

/// The mtime that marks a holder's directory. It is an even second, which every file system can store.
const MARK: i64 = 1_003_141_592 * SECOND;
const RECORD_LENGTH: usize = 96;
const RECORD_START: &str = "watchpoint-lock 1";
const STICKY_BIT: u32 = 0o1000;

/// The last device that could not rename without replacing, as NFS can't. Remembering it saves three round trips a lock.
static WITHOUT_EXCLUSIVE_RENAME: AtomicU64 = AtomicU64::new(u64::MAX);

/// The verb of the errors about locks.
pub const ACTION: &str = "lock the watchpoint";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Attempt {
    /// We have the kernel lock, and the directory is ours.
    Won,
    /// Someone else has the kernel lock.
    Held,
    /// Someone has made the directory as a signal.
    Signalled,
}

pub struct LockFile {
    point: Point,
    path: Vec<u8>,
    file: File,
    /// Of `file`, as of the last time that we got the kernel lock.
    stat: Stat,
    is_remote: bool,
    waiters: WaitQueue,
    /// Our directory once we have won. It is kept open so that no other directory can get its inode number.
    pinned: Option<File>,
}

impl LockFile {
    /// Makes the file, and the directories above it, if they are missing.
    pub fn open(point: &Point) -> Result<Self> {
        let path = point.beside(".lock");
        let (file, is_remote) = loop {
            let is_remote = sys::is_remote(&path);
            let held_name = is_remote.then(|| uncached::name_to_hold(&path)).flatten();
            match open_existing(held_name.as_ref().unwrap_or(&path))? {
                Some(file) => break (file, is_remote),
                None => create(point, &path)?,
            }
        };
        let waiters = WaitQueue::new(&file);
        Ok(Self { point: point.clone(), path, file, stat: Stat::default(), is_remote, waiters, pinned: None })
    }

    pub fn path(&self) -> &[u8] {
        &self.path
    }

    pub fn is_remote(&self) -> bool {
        self.is_remote
    }

    pub fn stat(&self) -> &Stat {
        &self.stat
    }

    /// Sleeps until the holder releases the lock or the time has come. `false`, at once, if it can't sleep that way.
    pub fn wait_for_release(&self, until: Instant) -> bool {
        self.waiters.wait(Some(until))
    }

    /// It keeps the kernel lock only if it wins.
    pub fn attempt(&mut self) -> Result<Attempt> {
        loop {
            match self.file.try_lock() {
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => return Ok(Attempt::Held),
                // That is how Linux's SMB client says that another machine has it.
                Err(TryLockError::Error(error)) if self.is_remote && error.kind() == ErrorKind::PermissionDenied => {
                    return Ok(Attempt::Held);
                }
                Err(TryLockError::Error(error)) => return Err(error).at(ACTION, &self.path),
            }
            if self.is_remote {
                // The last holder may have been on another machine, and this one still remembers its directory.
                self.point.revalidate();
                uncached::revalidate(&self.path);
                uncached::revalidate(&self.point.beside(".new"));
            }
            // If the file was deleted, a lock on it keeps nobody out.
            self.stat = sys::stat_open(&self.file).at(ACTION, &self.path)?;
            if sys::stat(&self.path, Links::Keep).is_ok_and(|named| named.id() == self.stat.id()) {
                break;
            }
            *self = Self::open(&self.point)?;
        }
        let attempt = self.claim_directory();
        if attempt != Ok(Attempt::Won) {
            let _ = self.file.unlock();
        }
        attempt
    }

    fn claim_directory(&mut self) -> Result<Attempt> {
        let attempt = match self.directory()? {
            Some(found) if self.was_made_by_a_holder(&found) => Attempt::Won,
            // It is a signal, unless it is a file, which `exists` reports as an error.
            Some(_) => self.point.exists().map(|_| Attempt::Signalled)?,
            None => self.make_directory()?,
        };
        if attempt != Attempt::Won {
            return Ok(attempt);
        }
        let directory = self.point.path();
        let Some(pinned) = optional(sys::pin(directory).at(ACTION, directory))? else { return Ok(Attempt::Signalled) };
        let ours = sys::stat_open(&pinned).at(ACTION, directory)?;
        self.pinned = Some(pinned);
        // On a full disk this may fail, and the mark is enough.
        let _ = self.write_record(&format!("held {} {} {}", ours.inode, ours.birth, std::process::id()));
        Ok(Attempt::Won)
    }

    fn directory(&self) -> Result<Option<Stat>> {
        optional(sys::stat(self.point.path(), Links::Keep).at(ACTION, self.point.path()))
    }

    /// Marks it under another name first, so that a crash never leaves a directory that looks like a signal.
    fn make_directory(&self) -> Result<Attempt> {
        if self.is_remote && WITHOUT_EXCLUSIVE_RENAME.load(Ordering::Relaxed) == self.stat.device {
            return self.make_directory_in_place();
        }
        let directory = self.point.path();
        let draft = self.point.beside(".new");
        let remove_draft = || sys::remove_directory(&draft);
        // The last holder may have left a marked one for us, or a crash may have left one in any state.
        if !sys::stat(&draft, Links::Keep).is_ok_and(|left| left.is_directory() && left.mtime == MARK) {
            let make = || sys::create_directory(&draft, 0o777);
            make().or_else(|error| remove_draft().map_or(Err(error), |()| make())).at(ACTION, directory)?;
            sys::set_mtime(&draft, MARK).inspect_err(|_| drop(remove_draft())).at(ACTION, directory)?;
        }
        let Err(error) = sys::rename_exclusive(&draft, directory) else { return Ok(Attempt::Won) };
        let _ = remove_draft();
        match error.kind() {
            ErrorKind::AlreadyExists => Ok(Attempt::Signalled),
            ErrorKind::Unsupported => {
                WITHOUT_EXCLUSIVE_RENAME.store(self.stat.device, Ordering::Relaxed);
                self.make_directory_in_place()
            }
            _ => Err(error).at(ACTION, directory),
        }
    }

    /// For a file system that has only the plain rename, which would replace someone's empty directory.
    fn make_directory_in_place(&self) -> Result<Attempt> {
        if !self.point.create()? {
            return Ok(Attempt::Signalled);
        }
        let directory = self.point.path();
        sys::set_mtime(directory, MARK).inspect_err(|_| drop(self.point.remove())).at(ACTION, directory)?;
        Ok(Attempt::Won)
    }

    fn was_made_by_a_holder(&self, found: &Stat) -> bool {
        let mut record = [0; RECORD_LENGTH];
        let length = sys::fill_at(&self.file, &mut record, 0).unwrap_or(0);
        // An empty lock file that is newer than the directory replaces one that someone deleted. The directory's holder
        // may well be alive, with its lock on the old file.
        let may_have_live_holder = length == 0 && self.stat.mtime > found.ctime;
        // A new directory may have the inode number of the old one and, within a clock tick, its birth time. But then its
        // mtime still equals its birth time.
        let is_birth_unique = found.birth != 0 && found.mtime != found.birth;
        // Windows gives no birth time, but NTFS counts the reuses of a file id in its top 16 bits.
        let is_inode_unique = cfg!(windows) && found.inode >> 48 != 0;
        let is_in_record = (is_birth_unique || is_inode_unique)
            && record.starts_with(format!("{RECORD_START} held {} {} ", found.inode, found.birth).as_bytes());
        found.is_directory() && !may_have_live_holder && (found.mtime == MARK || is_in_record)
    }

    /// The kernel lock is given up even if the directory can't be removed.
    pub fn release(mut self) -> Result<()> {
        let removed = self.remove_directory();
        if removed.is_ok() {
            let _ = self.write_record("free");
        }
        // Closing the file would not do: a child process that is just being started shares the descriptor.
        let _ = self.file.unlock();
        self.waiters.wake_one();
        removed
    }

    /// Takes our directory away, and leaves alone one that someone else has made in its place.
    fn remove_directory(&mut self) -> Result<()> {
        let directory = self.point.path();
        let pinned = self.pinned.take();
        let ours = pinned.as_ref().and_then(|open| sys::stat_open(open).ok()).map(|stat| stat.id());
        if self.is_remote {
            self.point.revalidate();
        }
        let Some(found) = self.directory()?.filter(|found| Some(found.id()) == ours) else { return Ok(()) };
        drop(pinned);
        // In a sticky directory such as /tmp, one user can't rename or remove what another has made.
        let is_sticky = || sys::stat(self.point.base(), Links::Follow).map_or(true, |base| base.mode & STICKY_BIT != 0);
        // If another process is waiting, the directory is renamed to `.new` for that one to use. That costs a tenth of
        // removing it and making it again.
        let is_wanted = found.mtime == MARK && self.waiters.has_waiters() && !is_sticky();
        if is_wanted && sys::rename_exclusive(directory, &self.point.beside(".new")).is_ok() {
            return Ok(());
        }
        match self.point.remove_directory() {
            Ok(_) => Ok(()),
            // It was reclaimed from another user's dead holder, and stays for the next caller to reclaim.
            Err(error) if error.code == "EPERM" && is_sticky() => Ok(()),
            // Something was put into it, which changed its mtime. It is marked again, so that it can be reclaimed too.
            Err(error) => {
                let _ = sys::set_mtime(directory, MARK);
                Err(error)
            }
        }
    }

    fn write_record(&self, state: &str) -> std::io::Result<()> {
        let line = format!("{:1$}\n", format!("{RECORD_START} {state}"), RECORD_LENGTH - 1);
        sys::write_all_at(&self.file, line.as_bytes(), 0)
    }
}

fn open_existing(name: &[u8]) -> Result<Option<File>> {
    let mut options = OpenOptions::new();
    options.read(true).write(true);
    // In a directory that others can write, a link must not lead us to write over some file of ours.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, libc::O_NOFOLLOW);
    if cfg!(windows) && sys::stat(name, Links::Keep).is_ok_and(|stat| stat.kind == Kind::Symlink) {
        return Err(Error::new("ELOOP", ACTION, name, "it is a link, and a lock file must not be one"));
    }
    optional(options.open(sys::native_path(name)).at(ACTION, name))
}

/// It is no error if someone else has just made it.
fn create(point: &Point, name: &[u8]) -> Result<()> {
    // Another machine may have made it since this one last looked.
    uncached::revalidate_name(name);
    point.make_base()?;
    match sys::create_file(name, 0o666) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => return Ok(()),
        created => drop(created.at(ACTION, name)?),
    }
    // Whoever may make the directory may lock it, whatever our umask is.
    let base = sys::stat(point.base(), Links::Follow);
    let _ = base.and_then(|base| sys::set_mode(name, base.mode & 0o666 | 0o600));
    Ok(())
}
