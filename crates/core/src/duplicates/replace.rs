//! The dangerous step of `dedupe`: checking that one file is a copy of another, and taking it away.
//!
//! No check can be made in the same instant as the act. So the copy is first only moved aside to a temporary name,
//! then everything is checked again, and it is either deleted or put back. Meanwhile leases hold writers off. At every
//! moment the content is in a file, so a kill costs nothing but a stray temporary name.

use std::fs::File;
use std::io;

use crate::alias::clock_step;
use crate::equality::open_files_are_equal;
use crate::error::{CHANGED, Context, Error, optional};
use crate::hash::{Open, Reader};
use crate::path;
use crate::progress::Meter;
use crate::stat::{self, Kind, SECOND, Stat};
use crate::sys::{self, Lease, LeaseAnswer, Links};

/// Files up to this size are compared under a lease, which makes writers wait. For a larger file the lease is taken
/// afterwards, and its timestamps must not have changed.
const LARGEST_COMPARED_UNDER_LEASE: u64 = 16 << 20;

/// Why a file was left as it is.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Refusal {
    #[error("it is not a regular file")]
    NotAFile,
    #[error("it is, or may be, the kept file under another name")]
    SameFile,
    #[error("its content differs from the kept file's, so one of them has changed")]
    Differs,
    #[error("it or the kept file changed just now")]
    Changed,
    #[error("it or the kept file is open for writing")]
    HasWriter,
    #[error("its owner, mode or ACL differs from the kept file's")]
    OtherPermissions,
    #[error("it is on another file system than the kept file")]
    OtherFileSystem,
    #[error("it shares its blocks with the kept file already")]
    AlreadyShared,
    #[error("its file system has no reflinks")]
    NoReflinks,
    #[error("the file to keep can't be used: {0}")]
    KeptUnusable(Box<Refusal>),
    #[error("it changed and its name was taken meanwhile, so it is now '{}'", path::display(.0))]
    LeftAside(Vec<u8>),
    #[error("it was replaced, but its old content stays under a temporary name: {0}")]
    NotFreed(Error),
    #[error("{refusal}; a temporary file is left too: {error}")]
    LeftTemporary { refusal: Box<Refusal>, error: Error },
    #[error("{0}")]
    Failed(Error),
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        if error.code == CHANGED { Self::Changed } else { Self::Failed(error) }
    }
}

/// Removes the temporary file of an attempt, and adds to the attempt's outcome if that fails.
fn clean_up(temporary: &[u8], outcome: Attempt<()>) -> Attempt<()> {
    match (optional(sys::unlink(temporary).at("remove", temporary)), outcome) {
        (Ok(_), outcome) => outcome,
        (Err(error), Ok(())) => Err(Refusal::NotFreed(error)),
        (Err(error), Err(refusal)) => Err(Refusal::LeftTemporary { refusal: Box::new(refusal), error }),
    }
}

/// Adds `.kept` to the name of a temporary file that holds the user's data, because a mirror deletes temporary files.
fn leave_aside(temporary: Vec<u8>) -> Refusal {
    let lasting = [&temporary[..], b".kept"].concat();
    Refusal::LeftAside(if sys::rename_new(&temporary, &lasting).is_ok() { lasting } else { temporary })
}

pub type Attempt<T> = Result<T, Refusal>;

/// An open regular file, and the name that it had when it was opened.
pub struct Opened<'a> {
    pub path: &'a [u8],
    pub file: File,
    pub stat: Stat,
}

impl<'a> Opened<'a> {
    /// A link is refused: removing its target would leave it dangling, and removing itself frees nothing.
    pub fn new(full: &'a [u8]) -> Attempt<Self> {
        let named = sys::stat_uncached(full, Links::Keep).map_err(|error| Error::io("read", full, &error))?;
        if named.kind != Kind::File {
            return Err(Refusal::NotAFile);
        }
        let (file, stat) = sys::open_regular("read", full)?;
        if stat.id() == named.id() { Ok(Self { path: full, file, stat }) } else { Err(Refusal::Changed) }
    }

    fn as_open(&self) -> Open<'_> {
        Open { file: &self.file, stat: &self.stat, path: self.path }
    }

    fn lease(&self) -> Attempt<Option<Lease<'_>>> {
        match Lease::take(&self.file) {
            LeaseAnswer::Granted(lease) => Ok(Some(lease)),
            LeaseAnswer::HasWriter => Err(Refusal::HasWriter),
            LeaseAnswer::Unavailable => Ok(None),
        }
    }

    /// Whether `name` is this file now, with no sign of a write. Its ctime is left aside, since we change that ourselves.
    fn is_at(&self, name: &[u8]) -> bool {
        sys::stat_uncached(name, Links::Keep).is_ok_and(|now| now.same_content(&self.stat))
    }

    fn is_untouched(&self) -> bool {
        let now = sys::stat_uncached(self.path, Links::Keep);
        now.is_ok_and(|now| now.same_content(&self.stat) && now.ctime == self.stat.ctime)
    }

    fn failure(&self, action: &str, error: &io::Error) -> Refusal {
        Refusal::Failed(Error::io(action, self.path, error))
    }
}

/// Two files that were just found to hold the same bytes. While it lasts, writers to either have to wait.
pub struct Verified<'a> {
    kept: &'a Opened<'a>,
    copy: &'a Opened<'a>,
    leases: [Option<Lease<'a>>; 2],
}

impl<'a> Verified<'a> {
    pub fn new(reader: &mut Reader, kept: &'a Opened, copy: &'a Opened, meter: &Meter) -> Attempt<Self> {
        if kept.stat.size != copy.stat.size {
            return Err(Refusal::Differs);
        }
        // A write from now on must leave a new mtime. If the mtime lies in the future, the ctime tells of the last write.
        stat::wait_past_tick(
            [kept, copy].map(|file| file.stat.mtime.min(file.stat.ctime)).into_iter().max().unwrap_or(0),
        );
        let take_leases = || -> Attempt<_> { Ok([kept.lease()?, copy.lease()?]) };
        let has_coarse_clock = [kept, copy].iter().any(|file| clock_step(file.stat.ctime) >= SECOND);
        let early =
            (kept.stat.size <= LARGEST_COMPARED_UNDER_LEASE || has_coarse_clock).then(take_leases).transpose()?;
        if !open_files_are_equal(reader, &copy.as_open(), &kept.as_open(), meter)? {
            return Err(Refusal::Differs);
        }
        let verified = Self { kept, copy, leases: early.map_or_else(take_leases, Ok)? };
        if verified.has_waiting_writer() || !kept.is_untouched() || !copy.is_untouched() {
            return Err(Refusal::Changed);
        }
        Ok(verified)
    }

    fn has_waiting_writer(&self) -> bool {
        self.leases.iter().flatten().any(Lease::is_broken)
    }

    /// Whether the copy, which now has the name `aside`, may be deleted.
    fn still_holds(&self, aside: &[u8]) -> bool {
        self.copy.is_at(aside) && self.kept.is_at(self.kept.path) && !self.has_waiting_writer()
    }

    /// Of two processes that each remove what the other keeps, at least one finds its kept file gone, and turns back.
    pub fn remove(self) -> Attempt<()> {
        let aside = sys::temporary_beside(self.copy.path);
        sys::rename_over(self.copy.path, &aside).map_err(|error| self.copy.failure("remove", &error))?;
        let removed = if self.still_holds(&aside) {
            sys::unlink(&aside).map_err(|error| self.copy.failure("remove", &error))
        } else {
            Err(Refusal::Changed)
        };
        if removed.is_err() && sys::rename_new(&aside, self.copy.path).is_err() {
            return Err(leave_aside(aside));
        }
        removed
    }

    pub fn hard_link(self) -> Attempt<()> {
        let link = sys::temporary_beside(self.copy.path);
        sys::hard_link(self.kept.path, &link).map_err(|error| match error.kind() {
            io::ErrorKind::CrossesDevices => Refusal::OtherFileSystem,
            _ => self.copy.failure("make a hard link for", &error),
        })?;
        // The link was made by name, and that name may have gone to another file.
        if !self.kept.is_at(self.kept.path) {
            return clean_up(&link, Err(Refusal::Changed));
        }
        self.replace_with(link)
    }

    /// Puts the file at the temporary name `new` in the copy's place, in one step.
    fn replace_with(self, new: Vec<u8>) -> Attempt<()> {
        let id_at_new = || sys::stat_uncached(&new, Links::Keep).ok().map(|stat| stat.id());
        let ours = id_at_new();
        let replaced = match sys::exchange(&new, self.copy.path) {
            Ok(()) if self.still_holds(&new) => Ok(()),
            Ok(()) => match sys::exchange(&new, self.copy.path) {
                // Only our own file may be deleted. Someone may have saved another under the name meanwhile.
                Ok(()) if id_at_new() == ours => Err(Refusal::Changed),
                _ => return Err(leave_aside(new)),
            },
            // Without an exchange there is no way back, so the check comes first.
            Err(error) if error.kind() == io::ErrorKind::Unsupported && !self.still_holds(self.copy.path) => {
                Err(Refusal::Changed)
            }
            Err(error) if error.kind() == io::ErrorKind::Unsupported => {
                sys::rename_over(&new, self.copy.path).map_err(|error| self.copy.failure("replace", &error))
            }
            Err(error) => Err(self.copy.failure("replace", &error)),
        };
        clean_up(&new, replaced)
    }

    /// The copy stays the file that it is, and only its blocks change. The kernel compares them once more itself.
    #[cfg(target_os = "linux")]
    pub fn reflink(self, meter: &Meter) -> Attempt<()> {
        const STEP: u64 = 16 << 20;
        let Self { kept, copy, leases } = self;
        drop(leases);
        let mut offset = 0;
        while offset < copy.stat.size {
            meter.job.check()?;
            let shared = sys::share_range(&kept.file, &copy.file, offset, STEP.min(copy.stat.size - offset));
            offset += match shared {
                Ok(0) => return Err(Refusal::Changed),
                Ok(count) => count,
                Err(error) if error.kind() == io::ErrorKind::CrossesDevices => return Err(Refusal::OtherFileSystem),
                Err(error) if error.kind() == io::ErrorKind::Unsupported => return Err(Refusal::NoReflinks),
                Err(error) => return Err(copy.failure("share the blocks of", &error)),
            };
        }
        Ok(())
    }

    /// The copy is replaced with a clone of the kept file that has the copy's metadata.
    #[cfg(target_os = "macos")]
    pub fn reflink(self, _meter: &Meter) -> Attempt<()> {
        use rustix::fs::{CWD, CloneFlags, fclonefileat};
        use xattr::FileExt;

        let clone = sys::temporary_beside(self.copy.path);
        let make = || -> io::Result<()> {
            fclonefileat(&self.kept.file, CWD, &clone[..], CloneFlags::empty())?;
            sys::set_mode(&clone, 0o600)?;
            let file = sys::open_for_reading(&clone)?;
            for name in file.list_xattr()? {
                let _ = file.remove_xattr(name);
            }
            let losses = sys::copy_metadata(&self.copy.file, &file, &self.copy.stat, sys::ForeignAcl::Impossible)?;
            losses.into_iter().next().map_or(Ok(()), |loss| Err(loss.cause))
        };
        if let Err(error) = make() {
            let _ = sys::unlink(&clone);
            return Err(self.copy.failure("make a clone for", &error));
        }
        self.replace_with(clone)
    }

    #[cfg(not(any(target_os = "linux", target_os = "macos")))]
    pub fn reflink(self, _meter: &Meter) -> Attempt<()> {
        Err(Refusal::NoReflinks)
    }
}
