//! The arguments and results that the calls of all systems share.

use std::io;

/// Whether a link at the end of a path stands for its target.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Links {
    Follow,
    Keep,
}

/// The ways in which a file system can show one file under two different pairs of device and inode number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Aliasing {
    /// It stores its own files and numbers each once, as ext4, APFS and NTFS do.
    Never,
    /// It stores its own files, but may give each spelling of a name a number of its own, as exfat-fuse does.
    BySpelling,
    /// It shows files that are stored elsewhere. Within one mount its numbers are reliable, as on NFS and overlayfs.
    #[cfg_attr(not(target_os = "linux"), allow(dead_code))]
    AcrossMounts,
    /// It shows files that are stored elsewhere, and may make up numbers and change times, as FUSE and SMB may.
    Anywhere,
}

/// What is known of the kind of file system that a path is on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FileSystem {
    pub aliasing: Aliasing,
    /// What `SEEK_DATA` calls a hole is one, also while written data is still in a cache.
    pub reports_holes: bool,
    /// Files may share their blocks, as reflinks do.
    pub shares_blocks: bool,
    /// It is FAT or exFAT, which keep no ctime, and whose mtime may count in steps of two seconds.
    pub is_fat: bool,
    /// Owners and modes may be fixed by the mount's options, and not stored for each file.
    pub may_fix_modes: bool,
}

impl FileSystem {
    /// The cautious answer, for a file system that can't be identified.
    pub const UNKNOWN: Self = Self {
        aliasing: Aliasing::Anywhere,
        reports_holes: false,
        shares_blocks: false,
        is_fat: false,
        may_fix_modes: false,
    };
}

/// A stretch of a file that is stored in one piece.
#[derive(Debug, Clone, Copy)]
pub struct Extent {
    /// Tells file systems apart. Unlike the device number, it is the same for all subvolumes of one.
    pub volume: u64,
    pub file_offset: u64,
    pub disk_offset: u64,
    pub length: u64,
}

/// Whether a destination may have an ACL that did not come from its source.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ForeignAcl {
    Impossible,
    /// It was there before, or was made in a directory that has a default ACL.
    Possible,
}

/// The metadata that a destination may be unable to hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(windows, allow(dead_code))]
pub enum MetadataKind {
    Acl,
    ExtendedAttribute,
}

/// Metadata that a copy was left without.
#[derive(Debug)]
pub struct MetadataLoss {
    pub kind: MetadataKind,
    pub cause: io::Error,
}

/// What came of asking for a lease on a file.
#[cfg_attr(all(unix, not(target_os = "linux")), allow(dead_code))]
pub enum LeaseAnswer<Lease> {
    /// Nobody has the file open for writing.
    Granted(Lease),
    HasWriter,
    /// The system won't say.
    Unavailable,
}

/// Whether any process has a file open for writing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Writer {
    Open,
    Closed,
    /// Only Linux tells, only of a local file, and only to its owner or to root.
    #[default]
    Unknown,
}
