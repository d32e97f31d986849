//! What is known of a path that may be an alias, and what its `stat` alone can tell.

use crate::path;
use crate::stat::{Kind, SECOND, Stat};
use crate::sys::{self, Aliasing};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Identity {
    /// One file, under two names or through two mounts.
    Same,
    Distinct,
    /// They may be one file, and nothing can show whether they are.
    Unknown,
}

/// A path with all that [`super::Aliases::compare`] needs to know of it.
#[derive(Clone, Copy)]
pub struct Located<'a> {
    pub(super) path: &'a [u8],
    pub(super) stat: Stat,
    pub(super) aliasing: Aliasing,
}

impl Located<'_> {
    pub fn stat(&self) -> &Stat {
        &self.stat
    }

    /// Its file system shows files that are stored elsewhere.
    pub fn is_on_view(&self) -> bool {
        matches!(self.aliasing, Aliasing::AcrossMounts | Aliasing::Anywhere)
    }

    /// The path with its links resolved, unless it stands for a link itself.
    pub(super) fn real_path(&self) -> Vec<u8> {
        match self.stat.kind {
            Kind::Symlink => resolve_parent(self.path),
            _ => resolve(self.path),
        }
    }

    /// Some views have no ctime to show, and repeat the mtime in its place.
    pub(super) fn has_own_ctime(&self) -> bool {
        self.aliasing != Aliasing::Anywhere || self.stat.ctime != self.stat.mtime
    }
}

/// The path with every link resolved. The names at its end that do not exist stay as they are.
pub fn resolve(full: &[u8]) -> Vec<u8> {
    let os_path = path::os(full);
    let resolved = os_path.ancestors().map(path::bytes).find_map(|above| {
        let real = sys::native_path(above).canonicalize().ok()?;
        Some(path::join(path::bytes(&real), path::below(above, full)?))
    });
    resolved.unwrap_or_else(|| full.to_vec())
}

/// Like [`resolve`], but a link at the end stands for itself.
pub fn resolve_parent(full: &[u8]) -> Vec<u8> {
    let (directory, name) = path::split(full);
    path::join(&resolve(directory), name)
}

/// The coarsest timestamp resolution in use, from FAT's 2 s to NTFS's 100 ns, of which this time is a multiple.
pub fn clock_step(time: i64) -> i64 {
    [2 * SECOND, SECOND, 10_000_000, 1_000_000, 1000, 100].into_iter().find(|step| time % step == 0).unwrap_or(1)
}

/// Whether one of the times may be the other, rounded by a view with a coarser clock.
pub fn times_agree(a: i64, b: i64) -> bool {
    a.abs_diff(b) < clock_step(a).max(clock_step(b)).unsigned_abs()
}

/// The answer, where two files' sizes and times give it.
pub fn by_times(a: &Located, b: &Located) -> Option<Identity> {
    if a.stat.size != b.stat.size || !times_agree(a.stat.mtime, b.stat.mtime) {
        return Some(Identity::Distinct);
    }
    // Most views pass the inode number on, some with the number of their layer in its upper bits.
    let has_same_number = a.stat.inode as u32 == b.stat.inode as u32 && a.stat.inode != 0;
    let has_same_ctime = times_agree(a.stat.ctime, b.stat.ctime);
    match (has_same_number, has_same_ctime) {
        (true, true) if clock_step(a.stat.ctime).max(clock_step(b.stat.ctime)) < SECOND => Some(Identity::Same),
        (false, false) if a.has_own_ctime() && b.has_own_ctime() => Some(Identity::Distinct),
        // An overlay can give a file a new ctime and still read its content from the lower layer.
        _ => None,
    }
}
