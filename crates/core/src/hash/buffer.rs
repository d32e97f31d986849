//! Reading an open file through a reusable buffer, with progress and cancellation between reads.
//!
//! Nothing is memory-mapped: a file that is truncated while it is mapped would end the whole process, and hashing from
//! a mapping measures no faster than hashing from a buffer that stays in the processor's cache.

use std::fs::File;
use std::ops::Range;

use crate::error::{CHANGED, Context, Error, Result};
use crate::progress::Meter;
use crate::stat::Stat;
use crate::sys;

/// The size of one read: enough for BLAKE3's widest vectors, and small enough to stay in a core's cache until it is
/// hashed.
const READ_SIZE: usize = 256 * 1024;
const PAGE: usize = 4096;

/// An open file, with the stat that it is expected to keep while it is read.
pub struct Open<'a> {
    pub file: &'a File,
    pub stat: &'a Stat,
    pub path: &'a [u8],
}

impl Open<'_> {
    /// Fails if the file's size or mtime is no longer that of `stat`.
    pub fn check_unchanged(&self, action: &str) -> Result<()> {
        if sys::stat_open(self.file).at(action, self.path)?.same_content(self.stat) {
            return Ok(());
        }
        Err(Error::new(CHANGED, action, self.path, "it changed while it was being read; try again once it is finished"))
    }
}

/// It allocates on first use.
#[derive(Default)]
pub struct ReadBuffer(Vec<u8>);

impl ReadBuffer {
    /// The buffer starts at a page boundary, because the kernel copies fastest from page to page.
    pub fn as_mut_slice(&mut self) -> &mut [u8] {
        if self.0.is_empty() {
            self.0 = vec![0; READ_SIZE + PAGE];
        }
        let start = self.0.as_ptr().align_offset(PAGE).min(PAGE);
        &mut self.0[start..start + READ_SIZE]
    }

    /// Passes the bytes of `range` to `take`, stopping at the file's end, and says how many there were.
    pub fn read(&mut self, open: &Open, range: Range<u64>, meter: &Meter, mut take: impl FnMut(&[u8])) -> Result<u64> {
        let buffer = self.as_mut_slice();
        let mut offset = range.start;
        while offset < range.end {
            meter.job.check()?;
            let wanted = (range.end - offset).min(READ_SIZE as u64) as usize;
            let count = match sys::read_at(open.file, &mut buffer[..wanted], offset) {
                Err(error) if error.kind() == std::io::ErrorKind::Interrupted => continue,
                other => other.at("hash", open.path)?,
            };
            take(&buffer[..count]);
            offset += count as u64;
            meter.advance(open.path, 0, count as u64);
            // A short read that stops at the file's stated size is the end, so one more empty read is not needed.
            if count == 0 || count < wanted && offset == open.stat.size {
                break;
            }
        }
        Ok(offset - range.start)
    }
}
