//! Locks that can't go stale. Ownership is a kernel lock on `<name>.watch.lock`, which ends with its process; the
//! directory only shows it to others.
//!
//! Whoever has the kernel lock and finds a directory must tell a dead holder's from one made by `mkdir`. A holder's
//! carries a mark from the moment it has its name, and the lock file names it too, in case someone has touched it.
//! Both are a stored format.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::ErrorKind;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Point;
use super::bell::Bell;
use super::queue::Ticket;
use crate::error::{Context, Result, optional};
use crate::job::{self, Receiver};
use crate::stat::{SECOND, Stat, TICK};
use crate::sys::{self, Links};
use crate::watch::sentinel::Sentinel;
use crate::{path, pool};

/// The mtime of a holder's directory. It is an even second, which every file system can store.
const MARK: i64 = 1_003_141_592 * SECOND;
const RECORD_LENGTH: usize = 96;
const RECORD_START: &str = "watchpoint-lock 1";

/// Where the bell can't tell them, waiters try again after this pause, doubling it each time...
const FIRST_PAUSE: Duration = Duration::from_micros(100);
/// ...start to listen for the directory's removal once it has grown to this...
const LISTEN_FROM: Duration = Duration::from_millis(3);
/// ...and never pause for longer than this, since a holder's death raises no event that can be relied on.
const LONGEST_PAUSE: Duration = Duration::from_millis(20);

const ACTION: &str = "lock the watchpoint";

struct LockFile {
    point: Point,
    file: File,
    bell: Bell,
}

#[derive(PartialEq)]
enum Attempt {
    /// The kernel lock is held, and the directory is ours.
    Won,
    /// Someone has the kernel lock.
    Held,
    /// Someone has made the directory by hand.
    Signalled,
}

impl LockFile {
    fn new(point: &Point, file: File) -> Self {
        Self { point: point.clone(), bell: Bell::new(&file), file }
    }

    fn open(point: &Point) -> Result<Self> {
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

    fn attempt(&mut self) -> Result<Attempt> {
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

    fn claim_directory(&self) -> Result<bool> {
        let is_ours = match self.directory()? {
            Some(found) if self.was_made_by_a_holder(&found) => true,
            // Someone's own, unless it is a file, which is an error.
            Some(_) => return self.point.exists().map(|_| false),
            None => self.make_directory()?,
        };
        let Some(made) = self.directory()?.filter(|_| is_ours) else { return Ok(false) };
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
        let expected = format!("{RECORD_START} held {} {} ", found.inode, found.birth);
        // A new directory may have the inode number of the old one and, within a tick, its birth time. But then it
        // also has the mtime that it was born with.
        let is_known = found.birth != 0 && found.mtime.abs_diff(found.birth) > TICK.unsigned_abs();
        let mut is_recorded =
            || sys::fill_at(&self.file, &mut record, 0).is_ok() && record.starts_with(expected.as_bytes());
        found.is_directory() && (found.mtime == MARK || is_known && is_recorded())
    }

    fn write_record(&self, state: &str) -> std::io::Result<()> {
        let line = format!("{:1$}\n", format!("{RECORD_START} {state}"), RECORD_LENGTH - 1);
        sys::write_all_at(&self.file, line.as_bytes(), 0)
    }
}

/// A held lock. Dropping it releases it.
pub struct Lock(Option<LockFile>);

impl Lock {
    /// Leaves alone a directory that someone else has made in place of ours. A second call does nothing.
    pub fn release(&mut self) -> Result<()> {
        let Some(held) = self.0.take() else { return Ok(()) };
        let pass_on = || sys::rename_exclusive(held.point.path(), &held.point.beside(".new"));
        let removed = held.directory().and_then(|found| match found {
            // Passing it on costs a tenth of removing it and making it again.
            Some(found) if found.mtime == MARK && held.bell.has_listeners() && pass_on().is_ok() => Ok(()),
            Some(found) if held.was_made_by_a_holder(&found) => held.point.remove().map(drop),
            _ => Ok(()),
        });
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

impl Point {
    pub fn try_lock(&self) -> Result<Option<Lock>> {
        let mut file = LockFile::open(self)?;
        Ok((file.attempt()? == Attempt::Won).then(|| Lock(Some(file))))
    }

    pub fn lock(&self, timeout: Option<Duration>) -> Receiver<Lock> {
        let (point, ticket, deadline) = (self.clone(), Ticket::take(&self.0), job::deadline(timeout));
        if let Some(result) = ticket.may_go_straight_in().then(|| self.try_lock().transpose()).flatten() {
            let (output, receiver) = job::channel();
            output.reply(result);
            return receiver;
        }
        pool::WAITERS.start(move |output| {
            let inbox = Arc::clone(&ticket.inbox);
            output.on_cancel(move || inbox.wake());
            let may_go_on = || match deadline {
                Some(at) if at <= Instant::now() => Err(point.timed_out(ACTION)),
                _ => output.check(),
            };
            while !ticket.is_first() {
                may_go_on()?;
                ticket.inbox.take(deadline);
            }
            let (mut file, mut pause, mut sentinel) = (LockFile::open(&point)?, FIRST_PAUSE, None);
            loop {
                let attempt = file.attempt()?;
                if attempt == Attempt::Won {
                    break;
                }
                may_go_on()?;
                if attempt == Attempt::Held
                    && file.bell.wait(deadline.into_iter().chain([Instant::now() + LONGEST_PAUSE]).min())
                {
                    continue;
                }
                let wake_at = deadline.into_iter().chain([Instant::now() + pause]).min();
                pause = LONGEST_PAUSE.min(pause * 2);
                if sentinel.is_none() && pause < LISTEN_FROM {
                    ticket.inbox.take(wake_at);
                    continue;
                }
                let sentinel =
                    sentinel.get_or_insert_with(|| Sentinel::new(vec![point.0.clone()], Arc::clone(&ticket.inbox)));
                // The directory goes just before the kernel lock does.
                if sentinel.wait(wake_at).last().is_some_and(|(_, exists)| !exists) {
                    pause = FIRST_PAUSE;
                }
            }
            ticket.note_win();
            output.finish_with(Lock(Some(file)));
            Ok(())
        })
    }
}
