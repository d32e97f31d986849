//! Noticing mounts and unmounts, since inotify says nothing when a file system is mounted over a watched directory.
//!
//! The kernel wakes a poll on /proc/self/mountinfo whenever the mount table changes. The table is then read again and
//! compared with the last one.

use std::fs::File;
use std::io::{Read, Seek};

use hashbrown::HashSet;
use rustix::fs::{AtFlags, CWD, StatxFlags, statx};

use crate::index::meta::Identity;

/// The kernel reuses a mount's id at once, so the rest is needed to tell a mount from one that has replaced it.
#[derive(PartialEq, Eq, Hash)]
struct Mount {
    id: Vec<u8>,
    device: Vec<u8>,
    /// The directory or file of its file system that is mounted. It is `/` unless this is a bind mount.
    source: Vec<u8>,
    point: Vec<u8>,
    /// For a bind mount, what is there now. Its source may have been replaced under the same path.
    identity: Option<Identity>,
}

impl Mount {
    /// Reads a line of the table, as proc_pid_mountinfo(5) describes it.
    fn parse(line: &[u8]) -> Option<Self> {
        let fields: Vec<&[u8]> = line.split(|&byte| byte == b' ').collect();
        let &[id, _parent, device, source, point, ..] = fields.as_slice() else { return None };
        let point = unescape(point);
        let identity = if source == b"/" { None } else { cached_identity(&point) };
        Some(Self { id: id.to_vec(), device: device.to_vec(), source: source.to_vec(), point, identity })
    }
}

/// It takes what the kernel has cached, since asking a file server that is down would stop all events.
fn cached_identity(full: &[u8]) -> Option<Identity> {
    let flags = AtFlags::STATX_DONT_SYNC | AtFlags::NO_AUTOMOUNT | AtFlags::SYMLINK_NOFOLLOW;
    let stat = statx(CWD, full, flags, StatxFlags::INO | StatxFlags::BTIME).ok()?;
    Some(Identity { inode: stat.stx_ino, birth: stat.stx_btime.tv_nsec })
}

pub struct Mounts {
    file: File,
    known: HashSet<Mount>,
}

impl Mounts {
    /// `None` without /proc.
    pub fn open() -> Option<Self> {
        let mut mounts = Self { file: File::open("/proc/self/mountinfo").ok()?, known: HashSet::new() };
        mounts.changes();
        Some(mounts)
    }

    /// It polls as "priority data" after each change.
    pub fn file(&self) -> &File {
        &self.file
    }

    /// The mount points at which something has changed since the last call.
    pub fn changes(&mut self) -> Vec<Vec<u8>> {
        let mut table = Vec::new();
        if self.file.rewind().and_then(|()| self.file.read_to_end(&mut table)).is_err() {
            return vec![b"/".to_vec()];
        }
        let before =
            std::mem::replace(&mut self.known, table.split(|&byte| byte == b'\n').filter_map(Mount::parse).collect());
        before.symmetric_difference(&self.known).map(|mount| mount.point.clone()).collect()
    }
}

/// The kernel writes white space and backslashes as three octal digits.
fn unescape(mut field: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    loop {
        let (byte, rest) = match field {
            [b'\\', a, b, c, rest @ ..] => ((a & 3) << 6 | (b & 7) << 3 | c & 7, rest),
            [byte, rest @ ..] => (*byte, rest),
            [] => return bytes,
        };
        bytes.push(byte);
        field = rest;
    }
}
