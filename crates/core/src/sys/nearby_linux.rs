//! Opening many files on Linux, where a name can be looked up in a directory that is open already.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;

use rustix::fs::{self, Mode, OFlags};

use super::open::{open_for_reading, open_in};

/// Opens files for reading, and walks the path to a directory once for all that follow each other in it.
#[derive(Default)]
pub struct NearbyFiles<'a> {
    directory: Option<OpenDirectory<'a>>,
}

struct OpenDirectory<'a> {
    path: &'a [u8],
    descriptor: OwnedFd,
}

impl<'a> NearbyFiles<'a> {
    /// `next` is the file that will be opened after this one. The directory is kept open only if they share it.
    pub fn open(&mut self, path: &'a [u8], next: Option<&[u8]>) -> io::Result<File> {
        let (directory, name) = crate::path::split(path);
        self.directory.take_if(|open| open.path != directory);
        if self.directory.is_none() && next.is_some_and(|next| crate::path::split(next).0 == directory) {
            let opened = fs::open(directory, OFlags::PATH | OFlags::CLOEXEC, Mode::empty());
            self.directory = opened.ok().map(|descriptor| OpenDirectory { path: directory, descriptor });
        }
        match &self.directory {
            Some(open) if !name.is_empty() => open_in(&open.descriptor, name),
            _ => open_for_reading(path),
        }
    }
}
