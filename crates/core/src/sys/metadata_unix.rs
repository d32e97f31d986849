//! Copying and setting owners, extended attributes, ACLs, modes and times on Unix.
//!
//! Metadata never costs the file. An owner, mode or time that the destination refuses is passed over, as `cp -a` does.
//! An ACL or an extended attribute that it can't hold is returned as a loss, for the caller to report.

use std::ffi::OsStr;
use std::fs::{File, OpenOptions, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt, fchown, lchown};

use rustix::fs::{self, AtFlags, CWD, Timespec, Timestamps};
use xattr::FileExt as _;

use super::acl;
use super::open::open_for_reading;
use super::types::{ForeignAcl, MetadataKind, MetadataLoss};
use crate::path;
use crate::stat::{Kind, SECOND, Stat};

/// Attributes that the system gives each new file by its own rules. Nobody misses the source's.
const SYSTEM_LABELS: [&str; 3] = ["security.selinux", "com.apple.provenance", "com.apple.macl"];

/// Says whether it was done. What the file system lacks, or only another user may set, is no failure.
fn where_allowed(result: io::Result<()>) -> io::Result<bool> {
    let Err(error) = result else { return Ok(true) };
    let is_refusal =
        matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::Unsupported | ErrorKind::InvalidInput)
            || error.raw_os_error() == Some(libc::ENOTSUP);
    if is_refusal { Ok(false) } else { Err(error) }
}

fn times(atime: i64, mtime: i64) -> Timestamps {
    let spec = |time: i64| Timespec { tv_sec: time.div_euclid(SECOND), tv_nsec: time.rem_euclid(SECOND) as _ };
    Timestamps { last_access: spec(atime), last_modification: spec(mtime) }
}

/// What holds extended attributes. A FIFO goes by its path, since opening it would wake whoever waits at its other end.
/// So does a directory that can't be opened.
#[derive(Clone, Copy)]
enum Holder<'a> {
    Open(&'a File),
    Path(&'a [u8]),
}

impl Holder<'_> {
    fn list(self) -> io::Result<xattr::XAttrs> {
        match self {
            Self::Open(file) => file.list_xattr(),
            Self::Path(full) => xattr::list(path::os(full)),
        }
    }

    fn get(self, name: &OsStr) -> io::Result<Option<Vec<u8>>> {
        match self {
            Self::Open(file) => file.get_xattr(name),
            Self::Path(full) => xattr::get(path::os(full), name),
        }
    }

    fn set(self, name: &OsStr, value: &[u8]) -> io::Result<()> {
        match self {
            Self::Open(file) => file.set_xattr(name, value),
            Self::Path(full) => xattr::set(path::os(full), name, value),
        }
    }

    /// An attribute that is not there is no failure, so none is reported.
    fn remove(self, name: &str) {
        let _ = match self {
            Self::Open(file) => file.remove_xattr(name),
            Self::Path(full) => xattr::remove(path::os(full), name),
        };
    }
}

struct CopiedAttributes {
    losses: Vec<MetadataLoss>,
    /// The source's mode, without the group bits that only stood for an ACL which was lost.
    mode: u32,
}

fn copy_attributes(from: Holder, to: Holder, stat: &Stat, foreign: ForeignAcl) -> CopiedAttributes {
    let mut copied = CopiedAttributes { losses: Vec::new(), mode: stat.mode };
    let mut names = Vec::new();
    if let Err(cause) = where_allowed(from.list().map(|listed| names.extend(listed))) {
        copied.losses.push(MetadataLoss { kind: MetadataKind::ExtendedAttribute, cause });
    }
    // Setting an ACL sets the mode too, after which the file may be too read-only to take other attributes.
    names.sort_by_key(|name| acl::is_acl(name));
    let mut kept = Vec::new();
    for name in names {
        let (value, result) = match from.get(&name) {
            Ok(None) => continue,
            Ok(Some(value)) => {
                let result = to.set(&name, &value);
                (value, result)
            }
            Err(error) => (Vec::new(), Err(error)),
        };
        let Err(cause) = result else {
            kept.push(name);
            continue;
        };
        if name == acl::ACCESS {
            copied.mode &= !0o070 | acl::owning_group_bits(&value);
        }
        let is_missed =
            !(SYSTEM_LABELS.iter().any(|label| name == *label) || name == acl::NFS4 && acl::only_restates_mode(&value));
        if is_missed {
            let kind = if acl::is_acl(&name) { MetadataKind::Acl } else { MetadataKind::ExtendedAttribute };
            copied.losses.push(MetadataLoss { kind, cause });
        }
    }
    if foreign == ForeignAcl::Possible && cfg!(target_os = "linux") {
        let inheritable: &[&str] = if stat.is_directory() { &[acl::ACCESS, acl::DEFAULT] } else { &[acl::ACCESS] };
        for name in inheritable.iter().filter(|name| !kept.iter().any(|kept| kept == *name)) {
            to.remove(name);
        }
    }
    copied
}

/// Gives `to` the owner, extended attributes, mode and times of `from`, in that order: a new owner clears
/// capabilities and set-id bits, and attributes need a writable file.
pub fn copy_metadata(from: &File, to: &File, stat: &Stat, foreign: ForeignAcl) -> io::Result<Vec<MetadataLoss>> {
    let has_owner = where_allowed(fchown(to, Some(stat.uid), Some(stat.gid)))?;
    if !has_owner {
        where_allowed(fchown(to, None, Some(stat.gid)))?;
    }
    let CopiedAttributes { mut losses, mode } = copy_attributes(Holder::Open(from), Holder::Open(to), stat, foreign);
    if acl::has_separate_acl(from) {
        losses.push(MetadataLoss { kind: MetadataKind::Acl, cause: ErrorKind::Unsupported.into() });
    }
    // A set-id program must not come to run as whoever copied it.
    let mode = mode & if has_owner || stat.is_directory() { 0o7777 } else { 0o1777 };
    where_allowed(to.set_permissions(Permissions::from_mode(mode)))?;
    where_allowed(fs::futimens(to, &times(stat.atime, stat.mtime)).map_err(Into::into))?;
    Ok(losses)
}

/// The same for what is no regular file. A link at `to` is never followed.
pub fn copy_metadata_at(from: &[u8], to: &[u8], stat: &Stat, foreign: ForeignAcl) -> io::Result<Vec<MetadataLoss>> {
    if stat.is_directory() {
        let flags = libc::O_DIRECTORY | libc::O_NOFOLLOW;
        let opened = OpenOptions::new().read(true).custom_flags(flags).open(path::os(to));
        match opened.and_then(|to| Ok((open_for_reading(from)?, to))) {
            Ok((from, to)) => return copy_metadata(&from, &to, stat, foreign),
            // A directory that may not be listed can't be opened, but its path still serves.
            Err(error) => _ = where_allowed(Err(error))?,
        }
    }
    if !where_allowed(lchown(path::os(to), Some(stat.uid), Some(stat.gid)))? {
        where_allowed(lchown(path::os(to), None, Some(stat.gid)))?;
    }
    let mut losses = Vec::new();
    if stat.kind != Kind::Symlink {
        let copied = copy_attributes(Holder::Path(from), Holder::Path(to), stat, foreign);
        where_allowed(set_mode(to, copied.mode & if stat.is_directory() { 0o7777 } else { 0o777 }))?;
        losses = copied.losses;
    }
    let dated = fs::utimensat(CWD, to, &times(stat.atime, stat.mtime), AtFlags::SYMLINK_NOFOLLOW);
    where_allowed(dated.map_err(Into::into))?;
    Ok(losses)
}

/// Whether what is made in `directory` inherits an ACL from it.
pub fn inherited_acl(directory: &[u8]) -> ForeignAcl {
    let has_default =
        cfg!(target_os = "linux") && matches!(xattr::get_deref(path::os(directory), acl::DEFAULT), Ok(Some(_)));
    if has_default { ForeignAcl::Possible } else { ForeignAcl::Impossible }
}

/// Takes away the ACLs that a new directory has inherited, so that it hands none down.
pub fn remove_acls(directory: &[u8]) {
    Holder::Path(directory).remove(acl::ACCESS);
    Holder::Path(directory).remove(acl::DEFAULT);
}

pub fn set_mtime(path: &[u8], mtime: i64) -> io::Result<()> {
    Ok(fs::utimensat(CWD, path, &times(crate::stat::now(), mtime), AtFlags::SYMLINK_NOFOLLOW)?)
}

pub fn set_mode(path: &[u8], mode: u32) -> io::Result<()> {
    std::fs::set_permissions(path::os(path), Permissions::from_mode(mode & 0o7777))
}

/// Whether two files have the same ACL and capabilities, which grant rights as a mode does.
pub fn grant_the_same(a: &File, b: &File) -> bool {
    [acl::ACCESS, acl::NFS4, "security.capability"].iter().all(|name| a.get_xattr(name).ok() == b.get_xattr(name).ok())
}

/// Who this process runs as, which decides what metadata it may set.
pub struct Account {
    user: u32,
    groups: Vec<u32>,
}

impl Account {
    pub fn current() -> Self {
        use rustix::process::{getegid, geteuid, getgroups};
        let groups = getgroups().unwrap_or_default().into_iter().chain([getegid()]);
        Self { user: geteuid().as_raw(), groups: groups.map(|group| group.as_raw()).collect() }
    }

    pub fn is_root(&self) -> bool {
        self.user == 0
    }

    /// Whether it may give its own files to this group.
    pub fn may_use_group(&self, group: u32) -> bool {
        self.is_root() || self.groups.contains(&group)
    }

    /// Whether it may set the mode and times of a file of this owner.
    pub fn may_change(&self, owner: u32) -> bool {
        self.is_root() || self.user == owner
    }
}
