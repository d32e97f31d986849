//! Getting past the caches of a network file system's client.
//!
//! An NFS or SMB client answers from what it saw up to a minute ago, and that includes "no such name". Whoever waits for
//! another machine has to make it ask the server. These calls do so on Linux, cost next to nothing on a local disk, and
//! do nothing on other systems. They can't fail: the call that follows meets any error itself.

pub use system::{read_from_server, revalidate, revalidate_open};

/// Makes the next lookup of `path` see whether it exists now, also if directories above it were missing so far.
///
/// A client trusts what it knows of a directory's names for as long as the directory's own attributes seem unchanged.
pub fn revalidate_name(path: &[u8]) {
    let mut below = path;
    loop {
        let directory = crate::path::split(below).0;
        if directory.len() >= below.len() || revalidate(directory) {
            return;
        }
        below = directory;
    }
}

#[cfg(target_os = "linux")]
mod system {
    use std::fs::File;

    use rustix::fs::{self, AtFlags, OFlags, StatxFlags};
    use rustix::io::Errno;

    /// Fetches the attributes of `path` anew. `false` means that it is missing.
    pub fn revalidate(path: &[u8]) -> bool {
        let fetched = fs::statx(fs::CWD, path, AtFlags::STATX_FORCE_SYNC, StatxFlags::BASIC_STATS);
        !matches!(fetched, Err(Errno::NOENT | Errno::STALE))
    }

    /// Fetches the attributes of an open file anew.
    pub fn revalidate_open(file: &File) {
        let _ = fs::statx(file, c"", AtFlags::EMPTY_PATH | AtFlags::STATX_FORCE_SYNC, StatxFlags::BASIC_STATS);
    }

    /// Makes every read of an NFS or SMB file go to the server.
    ///
    /// An SMB client that holds a lease never learns of writes that are made on the server itself, and an NFS client may
    /// show NULs where a file has just grown. Unlike most file systems, these two take direct reads of any alignment.
    pub fn read_from_server(file: &File) {
        const NFS: u32 = 0x6969;
        const CIFS: u32 = 0xFF53_4D42;
        const SMB2: u32 = 0xFE53_4D42;
        if fs::fstatfs(file).is_ok_and(|info| matches!(info.f_type as u32, NFS | CIFS | SMB2)) {
            let _ = fs::fcntl_getfl(file).and_then(|flags| fs::fcntl_setfl(file, flags | OFlags::DIRECT));
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use std::fs::File;

    pub fn revalidate(_path: &[u8]) -> bool {
        true
    }

    pub fn revalidate_open(_file: &File) {}

    pub fn read_from_server(_file: &File) {}
}
