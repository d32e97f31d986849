//! Copies a file's bytes by the cheapest means that works: a reflink, the kernel's copy, or a buffer.
//!
//! Holes stay holes. Where the source's file system reports its holes reliably they are not even read. Elsewhere all is
//! read and the blocks of zeros are left out, so that data is never mistaken for a hole.

use std::fs::File;
use std::io;

use super::draft::Draft;
use crate::hash::{Open, Reader};
use crate::progress::Meter;
use crate::sys::{self, FileSystem};

/// Progress and cancelling come between steps of this size.
const STEP: u64 = 4 << 20;
/// The smallest hole that is kept.
const BLOCK: usize = 4096;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Holes {
    None,
    /// The file system is asked where they are.
    Reported,
    FoundByReading,
}

/// One thread's buffer, and what it has learnt of the source device that it is on.
#[derive(Default)]
pub struct Copier {
    reader: Reader,
    device: Device,
}

#[derive(Default)]
struct Device {
    number: u64,
    file_system: Option<FileSystem>,
    #[cfg(target_os = "linux")]
    kernel: linux::Kernel,
}

impl Copier {
    pub fn reader(&mut self) -> &mut Reader {
        &mut self.reader
    }

    /// Copies to the source's end, whatever size it claims.
    pub fn fill(&mut self, source: &Open, draft: &Draft, meter: &Meter) -> io::Result<()> {
        let (target, size) = (draft.file(), source.stat.size);
        if self.device.number != source.stat.device {
            self.device = Device { number: source.stat.device, ..Device::default() };
        }
        let is_cloned = draft.is_clone();
        #[cfg(target_os = "linux")]
        let is_cloned = is_cloned || size > 0 && self.device.kernel.clone_file(source.file, target);
        if is_cloned {
            meter.advance(source.path, 0, size);
            return Ok(());
        }
        let holes = self.holes_of(source);
        if holes != Holes::None {
            sys::allow_holes(target);
        }
        #[cfg(target_os = "linux")]
        if holes == Holes::None && size >= STEP {
            sys::reserve_blocks(target, size);
        }
        let mut offset = 0;
        loop {
            meter.job.check().map_err(io::Error::other)?;
            let data = match holes {
                Holes::Reported if offset < size => sys::next_data(source.file, offset).unwrap_or(size..u64::MAX),
                _ => offset..u64::MAX,
            };
            let count = self.step(source, target, holes, data.start, (data.end - data.start).min(STEP))?;
            let end = data.start + count;
            meter.advance(source.path, 0, end.saturating_sub(offset));
            offset = end;
            if count == 0 {
                return if holes == Holes::None { Ok(()) } else { target.set_len(offset) };
            }
        }
    }

    fn holes_of(&mut self, source: &Open) -> Holes {
        if !source.stat.sparse {
            return Holes::None;
        }
        let file_system =
            self.device.file_system.get_or_insert_with(|| sys::file_system(source.path, source.stat.device));
        // A file that takes room and claims to have no data is not believed either.
        let is_believable = || source.stat.allocated == 0 || sys::next_data(source.file, 0).is_some();
        if file_system.reports_holes && is_believable() { Holes::Reported } else { Holes::FoundByReading }
    }

    /// Copies up to `most` bytes at `offset`, and says how many. Zero means the end.
    fn step(&mut self, source: &Open, target: &File, holes: Holes, offset: u64, most: u64) -> io::Result<u64> {
        // The end is left to a plain read: the kernel's copy believes the size, which /proc has wrong.
        #[cfg(target_os = "linux")]
        if offset < source.stat.size
            && holes != Holes::FoundByReading
            && let Some(count) =
                self.device.kernel.copy(source.file, target, offset, most.min(source.stat.size - offset))
        {
            return Ok(count);
        }
        let buffer = self.reader.buffer();
        let wanted = buffer.len().min(most as usize);
        let count = sys::fill_at(source.file, &mut buffer[..wanted], offset)?;
        match holes {
            Holes::None => sys::write_all_at(target, &buffer[..count], offset)?,
            Holes::Reported | Holes::FoundByReading => write_without_zeros(target, &buffer[..count], offset)?,
        }
        Ok(count as u64)
    }
}

/// Writes each run of blocks that are not all zeros.
fn write_without_zeros(target: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    let mut run_start = 0;
    for (index, block) in bytes.chunks(BLOCK).enumerate() {
        if *block == [0; BLOCK][..block.len()] {
            sys::write_all_at(target, &bytes[run_start..index * BLOCK], offset + run_start as u64)?;
            run_start = index * BLOCK + block.len();
        }
    }
    sys::write_all_at(target, &bytes[run_start..], offset + run_start as u64)
}

#[cfg(target_os = "linux")]
mod linux {
    use std::fs::File;

    use rustix::fs::{copy_file_range, ioctl_ficlone};

    /// The kernel's own ways to copy, each of which is given up after its first failure.
    ///
    /// A failure only leads on to the next means. If it is a real one, the buffer meets it too and reports it.
    #[derive(Default)]
    pub struct Kernel {
        refuses_clones: bool,
        refuses_ranges: bool,
    }

    impl Kernel {
        /// Says whether `target` now shares the blocks of `source`.
        pub fn clone_file(&mut self, source: &File, target: &File) -> bool {
            self.refuses_clones = self.refuses_clones || ioctl_ficlone(target, source).is_err();
            !self.refuses_clones
        }

        /// Between file systems the kernel refuses. `sendfile` would not, but it measures slower than the buffer.
        pub fn copy(&mut self, source: &File, target: &File, offset: u64, most: u64) -> Option<u64> {
            if self.refuses_ranges {
                return None;
            }
            let (mut from, mut to) = (offset, offset);
            let count = copy_file_range(source, Some(&mut from), target, Some(&mut to), most as usize).unwrap_or(0);
            self.refuses_ranges = count == 0;
            (count > 0).then_some(count as u64)
        }
    }
}
