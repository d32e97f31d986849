//! Noticing mounts and unmounts, since inotify says nothing when a file system is mounted over a watched directory.
//!
//! The kernel wakes a poll on /proc/self/mountinfo whenever the mount table changes. The table is then read again and
//! compared with the last one.

use std::fs::File;
use std::io::{Read, Seek};

use hashbrown::HashSet;

#[derive(PartialEq, Eq, Hash)]
struct Mount {
    id: Vec<u8>,
    point: Vec<u8>,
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
        let parse = |line: &[u8]| {
            let mut fields = line.split(|&byte| byte == b' ');
            Some(Mount { id: fields.next()?.to_vec(), point: unescape(fields.nth(3)?) })
        };
        let before = std::mem::replace(&mut self.known, table.split(|&byte| byte == b'\n').filter_map(parse).collect());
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
