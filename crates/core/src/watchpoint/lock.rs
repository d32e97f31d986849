//! Locks that can't go stale. Ownership is a kernel lock on `<name>.watch.lock`, which ends with its process; the
//! directory only shows it to others.
//!
//! Whoever has the kernel lock and finds a directory must tell a dead holder's from one made by `mkdir`. A holder's
//! carries a mark from the moment it has its name, and the lock file names it too, in case someone has touched it.
//! Both are a stored format.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::ErrorKind;

use super::Point;
use super::bell::Bell;
use crate::error::{Context, Result, optional};
use crate::path;
use crate::stat::{SECOND, Stat};
use crate::sys::{self, Links};

/// The mtime of a holder's directory. It is an even second, which every file system can store.
const MARK: i64 = 1_003_141_592 * SECOND;
const RECORD_LENGTH: usize = 96;
const RECORD_START: &str = "watchpoint-lock 1";

pub const ACTION: &str = "lock the watchpoint";

pub struct LockFile {
    point: Point,
    file: File,
    pub bell: Bell,
    /// Our directory once we have won, kept open so that no other can get its inode number.
    pinned: Option<File>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Attempt {
    /// The kernel lock is held, and the directory is ours.
    Won,
    /// Someone has the kernel lock.
    Held,
    /// Someone has made the directory by hand.
    Signalled,
}

impl LockFile {
    fn new(point: &Point, file: File) -> Self {
        Self { point: point.clone(), bell: Bell::new(&file), file, pinned: None }
    }

    pub fn open(point: &Point) -> Result<Self> {
        let name = point.beside(".lock");
        loop {
            let mut options = OpenOptions::new();
            options.read(true).write(true);
            // In a directory that others can write, a link must not lead us to write over some file of ours.
            #[cfg(unix)]
            std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, libc::O_NOFOLLOW);
            if let Some(file) = optional(options.open(path::os(&name)).at(ACTION, &name))? {
                return Ok(Self::new(point, file));
            }
            point.make_base()?;
            match sys::create_file(&name, 0o666) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                created => {
                    let file = created.at(ACTION, &name)?;
                    // Whoever may make the directory may lock it, whatever our umask is.
                    let base = sys::stat(path::split(&name).0, Links::Follow);
                    let _ = base.and_then(|base| sys::set_mode(&name, base.mode & 0o666 | 0o600));
                    return Ok(Self::new(point, file));
                }
            }
        }
    }

    pub fn attempt(&mut self) -> Result<Attempt> {
        let name = self.point.beside(".lock");
        loop {
            match self.file.try_lock() {
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => return Ok(Attempt::Held),
                Err(TryLockError::Error(error)) => return Err(error).at(ACTION, &name),
            }
            // If the file was deleted, a lock on it keeps nobody out.
            let ours = sys::stat_open(&self.file).at(ACTION, &name)?;
            if sys::stat(&name, Links::Keep).is_ok_and(|named| named.id() == ours.id()) {
                break;
            }
            *self = Self::open(&self.point)?;
        }
        let claimed = self.claim_directory();
        if claimed != Ok(true) {
            let _ = self.file.unlock();
        }
        claimed.map(|is_ours| if is_ours { Attempt::Won } else { Attempt::Signalled })
    }

    fn claim_directory(&mut self) -> Result<bool> {
        let is_ours = match self.directory()? {
            Some(found) if self.was_made_by_a_holder(&found) => true,
            // Someone's own, unless it is a file, which is an error.
            Some(_) => return self.point.exists().map(|_| false),
            None => self.make_directory()?,
        };
        let full = self.point.path();
        self.pinned = if is_ours { optional(sys::pin(full).at(ACTION, full))? } else { None };
        let Some(made) = self.pinned.as_ref().map(sys::stat_open).transpose().at(ACTION, full)? else {
            return Ok(false);
        };
        // The mark is enough on a full disk.
        let _ = self.write_record(&format!("held {} {} {}", made.inode, made.birth, std::process::id()));
        Ok(true)
    }

    fn directory(&self) -> Result<Option<Stat>> {
        optional(sys::stat(self.point.path(), Links::Keep).at(ACTION, self.point.path()))
    }

    /// Marks it under another name first, so that a crash never leaves one that looks like someone's `mkdir`.
    fn make_directory(&self) -> Result<bool> {
        let (full, draft) = (self.point.path(), self.point.beside(".new"));
        let remove_draft = || std::fs::remove_dir(path::os(&draft));
        // The last holder may have left it for us, or a crash may have.
        if !sys::stat(&draft, Links::Keep).is_ok_and(|left| left.is_directory() && left.mtime == MARK) {
            let make = || sys::create_directory(&draft, 0o777);
            make().or_else(|error| remove_draft().map_or(Err(error), |()| make())).at(ACTION, full)?;
            sys::set_mtime(&draft, MARK).inspect_err(|_| drop(remove_draft())).at(ACTION, full)?;
        }
        let Err(error) = sys::rename_exclusive(&draft, full) else { return Ok(true) };
        let _ = remove_draft();
        match error.kind() {
            ErrorKind::AlreadyExists => Ok(false),
            // A plain rename would replace someone's empty directory.
            ErrorKind::Unsupported if !self.point.create()? => Ok(false),
            ErrorKind::Unsupported => {
                sys::set_mtime(full, MARK).inspect_err(|_| drop(self.point.remove())).at(ACTION, full).map(|()| true)
            }
            _ => Err(error).at(ACTION, full),
        }
    }

    fn was_made_by_a_holder(&self, found: &Stat) -> bool {
        let mut record = [0; RECORD_LENGTH];
        let length = sys::fill_at(&self.file, &mut record, 0).unwrap_or(0);
        // Someone deleted the lock file, and the holder may well be alive with its lock on the old one.
        let is_orphan = length == 0 && sys::stat_open(&self.file).is_ok_and(|file| file.mtime > found.ctime);
        // A new directory may have the inode number of the old one and, within a tick, its birth time. But then it
        // also has the mtime that it was born with.
        let is_named = found.birth != 0
            && found.mtime != found.birth
            && record.starts_with(format!("{RECORD_START} held {} {} ", found.inode, found.birth).as_bytes());
        found.is_directory() && !is_orphan && (found.mtime == MARK || is_named)
    }

    /// Takes our directory away, and leaves alone one that someone else has made in its place.
    fn withdraw(&mut self) -> Result<()> {
        let (full, pinned) = (self.point.path(), self.pinned.take());
        let ours = pinned.as_ref().and_then(|open| sys::stat_open(open).ok()).map(|stat| stat.id());
        let Some(found) = self.directory()?.filter(|found| Some(found.id()) == ours) else { return Ok(()) };
        drop(pinned);
        // In a sticky directory such as /tmp, one user can't rename or remove what another has made.
        let is_sticky = || sys::stat(path::split(full).0, Links::Follow).map_or(true, |base| base.mode & 0o1000 != 0);
        // Passing it on costs a tenth of removing it and making it again.
        let is_wanted = found.mtime == MARK && self.bell.has_listeners() && !is_sticky();
        if is_wanted && sys::rename_exclusive(full, &self.point.beside(".new")).is_ok() {
            return Ok(());
        }
        match self.point.remove() {
            // It was reclaimed from another user's dead holder, and stays for the next to reclaim.
            Err(error) if error.code == "EPERM" && is_sticky() => Ok(()),
            // So does one that something was put into.
            other => other.inspect_err(|_| drop(sys::set_mtime(full, MARK))).map(drop),
        }
    }

    fn write_record(&self, state: &str) -> std::io::Result<()> {
        let line = format!("{:1$}\n", format!("{RECORD_START} {state}"), RECORD_LENGTH - 1);
        sys::write_all_at(&self.file, line.as_bytes(), 0)
    }
}

/// A held lock. Dropping it releases it.
pub struct Lock(Option<LockFile>);

impl From<LockFile> for Lock {
    fn from(won: LockFile) -> Self {
        Self(Some(won))
    }
}

impl Lock {
    /// A second call does nothing.
    pub fn release(&mut self) -> Result<()> {
        let Some(mut held) = self.0.take() else { return Ok(()) };
        let removed = held.withdraw();
        if removed.is_ok() {
            let _ = held.write_record("free");
        }
        // Closing would not do: a child process that is just being started shares the descriptor.
        let _ = held.file.unlock();
        held.bell.ring();
        removed
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        let _ = self.release();
    }
}
