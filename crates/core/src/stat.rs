//! A file's metadata in one form for all systems, and conversions between the ways of counting time.
//!
//! `sys` fills in a [`Stat`] from each system's own call.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

pub const SECOND: i64 = 1_000_000_000;
/// File times come from a clock that moves in steps of up to this many nanoseconds. Two writes within one step may
/// leave the same times.
pub const TICK: i64 = if cfg!(target_os = "linux") { 11_000_000 } else { 17_000_000 };

/// The numbers are stored in snapshots and sent to JavaScript.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[repr(u8)]
pub enum Kind {
    #[default]
    File = 0,
    Directory = 1,
    Symlink = 2,
    Other = 3,
}

impl Kind {
    pub const ALL: [Self; 4] = [Self::File, Self::Directory, Self::Symlink, Self::Other];
}

impl From<std::fs::FileType> for Kind {
    fn from(kind: std::fs::FileType) -> Self {
        match () {
            () if kind.is_symlink() => Self::Symlink,
            () if kind.is_dir() => Self::Directory,
            () if kind.is_file() => Self::File,
            () => Self::Other,
        }
    }
}

/// What tells files apart on one machine at one time. `alias` deals with file systems on which it does not.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Default)]
pub struct FileId {
    pub device: u64,
    pub inode: u64,
}

/// Times are nanoseconds since 1970.
#[derive(Debug, Clone, Copy, Default)]
pub struct Stat {
    pub kind: Kind,
    pub device: u64,
    pub inode: u64,
    pub size: u64,
    /// The bytes that it takes on disk.
    pub allocated: u64,
    /// It takes less room on disk than its size, so it may have holes.
    pub sparse: bool,
    pub links: u64,
    pub mode: u32,
    pub uid: u32,
    pub gid: u32,
    pub atime: i64,
    pub mtime: i64,
    pub ctime: i64,
    /// Zero where the file system keeps none.
    pub birth: i64,
}

impl Stat {
    pub fn id(&self) -> FileId {
        FileId { device: self.device, inode: self.inode }
    }

    pub fn is_directory(&self) -> bool {
        self.kind == Kind::Directory
    }

    /// Whether both are of one file, and neither its size nor its mtime has changed.
    pub fn same_content(&self, other: &Self) -> bool {
        self.id() == other.id() && self.size == other.size && self.mtime == other.mtime
    }
}

/// An entry as a directory's listing gives it.
#[derive(Clone, Copy)]
pub struct DirEntry<'a> {
    pub name: &'a [u8],
    /// Not every file system says.
    pub kind: Option<Kind>,
    /// Asks for the entry's stat, without following a link.
    pub lstat: &'a dyn Fn() -> std::io::Result<Stat>,
}

pub fn nanoseconds(seconds: i64, fraction: i64) -> i64 {
    seconds.saturating_mul(SECOND).saturating_add(fraction)
}

/// Converts to milliseconds exactly as Node does for `mtimeMs`, so that the two compare equal.
pub fn milliseconds(time: i64) -> f64 {
    time.div_euclid(SECOND) as f64 * 1e3 + time.rem_euclid(SECOND) as f64 / 1e6
}

pub fn from_system_time(time: SystemTime) -> i64 {
    let clamp = |span: Duration| i64::try_from(span.as_nanos()).unwrap_or(i64::MAX);
    time.duration_since(UNIX_EPOCH).map_or_else(|before| -clamp(before.duration()), clamp)
}

pub fn to_system_time(time: i64) -> SystemTime {
    let span = Duration::from_nanos(time.unsigned_abs());
    if time < 0 { UNIX_EPOCH.checked_sub(span) } else { UNIX_EPOCH.checked_add(span) }.unwrap_or(UNIX_EPOCH)
}

pub fn now() -> i64 {
    from_system_time(SystemTime::now())
}

/// Sleeps past the timestamp tick in which `ctime` lies, so that any later write changes the ctime.
pub fn wait_past_tick(ctime: i64) {
    let left = ctime.saturating_add(TICK).saturating_sub(now()).min(TICK);
    if left > 0 {
        std::thread::sleep(Duration::from_nanos(left.unsigned_abs()));
    }
}
