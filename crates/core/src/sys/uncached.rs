//! Getting past the caches of a network file system's client.
//!
//! An NFS or SMB client answers from what it saw up to a minute ago, and that includes "no such name". Whoever waits for
//! another machine has to make it ask the server. These calls do so on Linux, cost next to nothing on a local disk, and
//! do nothing on other systems. They can't fail: the call that follows meets any error itself.

pub use system::{name_to_hold, reopen_for_direct_reads, revalidate, revalidate_open};

/// Makes the next lookup of `path` see what is there now, also if directories above it were missing so far.
///
/// An NFS client trusts what it knows of a directory's names for as long as the directory's own attributes seem
/// unchanged, and an SMB client trusts a name for as long as it has a lease on the file.
pub fn revalidate_name(path: &[u8]) {
    let mut below = path;
    loop {
        let directory = crate::path::split(below).0;
        if directory.len() >= below.len() || revalidate(directory) {
            break;
        }
        below = directory;
    }
    revalidate(path);
}

#[cfg(target_os = "linux")]
mod system {
    use std::fs::File;
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::FileExt;

    use rustix::fs::{self, AtFlags, Mode, OFlags, StatxFlags};
    use rustix::io::Errno;

    use crate::sys::volume::{CIFS, NFS, SMB2};

    /// The name under which to open a file that will be kept open while its name is watched. `None` if that hides
    /// changes to the name, and there is no way around it.
    ///
    /// While an SMB client has a file open, it answers for that path from the open handle, so it never sees that another
    /// machine has renamed or deleted the file. But the client compares paths exactly, and the server ignores letter
    /// case. So the file is opened under another spelling, and its own stays free for asking the server.
    pub fn name_to_hold(path: &[u8]) -> Option<Vec<u8>> {
        let is_smb = fs::statfs(path).is_ok_and(|info| matches!(info.f_type as u32, CIFS | SMB2));
        let inode_of = |name: &[u8]| {
            let flags = AtFlags::STATX_FORCE_SYNC | AtFlags::SYMLINK_NOFOLLOW;
            fs::statx(fs::CWD, name, flags, StatxFlags::BASIC_STATS).ok().map(|stat| stat.stx_ino)
        };
        let Some(inode) = is_smb.then(|| inode_of(path)).flatten() else { return Some(path.to_vec()) };
        let name_start = path.len() - crate::path::split(path).1.len();
        let letters: Vec<usize> =
            (name_start..path.len()).filter(|&at| path[at].is_ascii_alphabetic()).take(4).collect();
        // Each bit of `choice` changes the case of one letter.
        let spell = |choice: usize| {
            let mut spelling = path.to_vec();
            for (_, &at) in letters.iter().enumerate().filter(|(bit, _)| choice >> bit & 1 == 1) {
                spelling[at] ^= b'a' ^ b'A';
            }
            spelling
        };
        // A spelling under which an older file is still held leads to that one.
        (1..1 << letters.len()).map(spell).find(|spelling| inode_of(spelling) == Some(inode))
    }

    /// Fetches the attributes of `path` anew. `false` means that it is missing.
    pub fn revalidate(path: &[u8]) -> bool {
        let fetched = fs::statx(fs::CWD, path, AtFlags::STATX_FORCE_SYNC, StatxFlags::BASIC_STATS);
        !matches!(fetched, Err(Errno::NOENT | Errno::STALE))
    }

    /// Fetches the attributes of an open file anew.
    pub fn revalidate_open(file: &File) {
        let _ = fs::statx(file, c"", AtFlags::EMPTY_PATH | AtFlags::STATX_FORCE_SYNC, StatxFlags::BASIC_STATS);
    }

    /// Opens an NFS or SMB file again, so that every read goes to the server. `None` for any other file.
    ///
    /// An SMB client that holds a lease never learns of writes that are made on the server itself, and an NFS client may
    /// show NULs where a file has just grown. Unlike most file systems, these two take direct reads of any alignment.
    pub fn reopen_for_direct_reads(file: &File) -> Option<File> {
        if !matches!(fs::fstatfs(file).ok()?.f_type as u32, NFS | CIFS | SMB2) {
            return None;
        }
        // SMB's client chooses how to read when a file is opened, so setting the flag afterwards would not do.
        let own_name = format!("/proc/self/fd/{}", file.as_raw_fd());
        let direct =
            File::from(fs::open(own_name, OFlags::RDONLY | OFlags::CLOEXEC | OFlags::DIRECT, Mode::empty()).ok()?);
        // With `cache=loose` it takes the flag, and then refuses each read.
        direct.read_at(&mut [0], 0).is_ok().then_some(direct)
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use std::fs::File;

    pub fn name_to_hold(path: &[u8]) -> Option<Vec<u8>> {
        Some(path.to_vec())
    }

    pub fn revalidate(_path: &[u8]) -> bool {
        true
    }

    pub fn revalidate_open(_file: &File) {}

    pub fn reopen_for_direct_reads(_file: &File) -> Option<File> {
        None
    }
}
