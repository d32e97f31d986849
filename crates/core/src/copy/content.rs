//! Moving a file's bytes by the cheapest means that works: a reflink, the kernel's copy, or a buffer.

use std::io;

use super::draft::Draft;
use crate::hash::{Open, Reader};
use crate::progress::Meter;
use crate::sys;

/// Progress and cancelling come between steps of this size.
const STEP: u64 = 4 << 20;

/// One thread's buffer, and what it has found not to work for the source device that it is on.
#[derive(Default)]
pub struct Mover {
    pub reader: Reader,
    #[cfg(target_os = "linux")]
    kernel: linux::Kernel,
}

impl Mover {
    /// Copies to the source's end, whatever size it claims, and leaves its holes as holes.
    pub fn fill(&mut self, source: &Open, draft: &Draft, meter: &Meter) -> io::Result<()> {
        let (target, size) = (&draft.file, source.stat.size);
        let is_cloned = draft.is_filled;
        #[cfg(target_os = "linux")]
        let is_cloned = is_cloned || self.kernel.clone_file(source, target);
        if is_cloned {
            meter.advance(source.path, 0, size);
            return Ok(());
        }
        if source.stat.sparse {
            sys::allow_holes(target);
        }
        let mut offset = 0;
        loop {
            meter.job.check().map_err(io::Error::other)?;
            let is_sparse = source.stat.sparse && offset < size;
            let data = if is_sparse {
                sys::next_data(source.file, offset).unwrap_or(size..u64::MAX)
            } else {
                offset..u64::MAX
            };
            let count = self.step(source, target, data.start, (data.end - data.start).min(STEP))?;
            let end = data.start + count;
            meter.advance(source.path, 0, end.saturating_sub(offset));
            offset = end;
            if count == 0 {
                return if source.stat.sparse { target.set_len(offset) } else { Ok(()) };
            }
        }
    }

    /// Copies up to `most` bytes at `offset`. None means the end.
    fn step(&mut self, source: &Open, target: &std::fs::File, offset: u64, most: u64) -> io::Result<u64> {
        // The end is left to a plain read: the kernel's copy believes the size, which /proc has wrong.
        #[cfg(target_os = "linux")]
        if offset < source.stat.size
            && let Some(count) = self.kernel.copy(source.file, target, offset, most.min(source.stat.size - offset))
        {
            return Ok(count);
        }
        let buffer = self.reader.buffer();
        let wanted = buffer.len().min(most as usize);
        let count = sys::fill_at(source.file, &mut buffer[..wanted], offset)?;
        if !(source.stat.sparse && buffer[..count].iter().all(|&byte| byte == 0)) {
            sys::write_all_at(target, &buffer[..count], offset)?;
        }
        Ok(count as u64)
    }
}

#[cfg(target_os = "linux")]
mod linux {
    use std::fs::File;

    use rustix::fs::{copy_file_range, ioctl_ficlone};

    use crate::hash::Open;

    /// Any failure only moves on to the next means. If it is a real one, the buffer meets it too and reports it.
    #[derive(Default)]
    pub struct Kernel {
        device: u64,
        no_clones: bool,
        no_ranges: bool,
    }

    impl Kernel {
        pub fn clone_file(&mut self, source: &Open, target: &File) -> bool {
            if self.device != source.stat.device {
                *self = Self { device: source.stat.device, ..Self::default() };
            }
            self.no_clones = self.no_clones || source.stat.size > 0 && ioctl_ficlone(target, source.file).is_err();
            !self.no_clones && source.stat.size > 0
        }

        /// Between file systems the kernel refuses. `sendfile` would not, but it measures slower than the buffer.
        pub fn copy(&mut self, source: &File, target: &File, offset: u64, most: u64) -> Option<u64> {
            let (mut from, mut to) = (offset, offset);
            let mut copy = || copy_file_range(source, Some(&mut from), target, Some(&mut to), most as usize).ok();
            let count = if self.no_ranges { None } else { copy().filter(|&count| count > 0) };
            self.no_ranges = count.is_none();
            count.map(|count| count as u64)
        }
    }
}
