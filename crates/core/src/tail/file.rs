//! An open log file: reading it at any offset, and asking what has become of it.
//!
//! On a network mount the kernel would answer from its caches for seconds, or for ever, so there each question goes to
//! the server.

use std::fs::File;
use std::sync::Arc;

use super::position::{FINGERPRINT_LENGTH, Fingerprint};
use crate::error::{Context, Result};
use crate::path;
use crate::stat::Stat;
use crate::sys::{self, Writer, uncached};

/// The verb of this module's errors.
pub const ACTION: &str = "follow";

/// The last bytes before some offset of a file. If they are no longer there, the file was truncated.
#[derive(Clone, Default)]
pub struct Sample {
    bytes: Vec<u8>,
    end: u64,
}

impl Sample {
    /// Keeps the last of `bytes`, which end at the offset `end`.
    pub fn new(bytes: &[u8], end: u64) -> Self {
        Self { bytes: bytes[bytes.len().saturating_sub(FINGERPRINT_LENGTH)..].to_vec(), end }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn start(&self) -> u64 {
        self.end - self.bytes.len() as u64
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    pub fn fingerprint(&self) -> Fingerprint {
        Fingerprint::new(&self.bytes, self.end)
    }
}

/// A clone shares the descriptor.
#[derive(Clone)]
pub struct LogFile {
    file: Arc<File>,
    /// The name under which it was opened, for errors.
    path: Vec<u8>,
    /// As of the last [`Self::update_stat`].
    stat: Stat,
    is_remote: bool,
    hides_rotation: bool,
}

impl LogFile {
    pub fn open(path: &[u8]) -> Result<Self> {
        let is_remote = sys::is_remote(path);
        let real = is_remote.then(|| path::real(path).ok()).flatten();
        let held_name = real.map_or_else(|| Some(path.to_vec()), |real| uncached::name_to_hold(&real));
        let (file, stat) = sys::regular(ACTION, path, sys::open_for_reading(held_name.as_deref().unwrap_or(path)))?;
        let file = if is_remote { uncached::reopen_for_direct_reads(&file).unwrap_or(file) } else { file };
        let mut opened =
            Self { file: Arc::new(file), path: path.to_vec(), stat, is_remote, hides_rotation: held_name.is_none() };
        opened.update_stat()?;
        Ok(opened)
    }

    pub fn path(&self) -> &[u8] {
        &self.path
    }

    pub fn stat(&self) -> &Stat {
        &self.stat
    }

    pub fn is_remote(&self) -> bool {
        self.is_remote
    }

    /// While it is open, its name seems to lead to it, whatever another machine does. See [`uncached::name_to_hold`].
    pub fn hides_rotation(&self) -> bool {
        self.hides_rotation
    }

    pub fn update_stat(&mut self) -> Result<()> {
        if self.is_remote {
            uncached::revalidate_open(&self.file);
        }
        self.stat = sys::stat_open(&self.file).at(ACTION, &self.path)?;
        Ok(())
    }

    /// Fewer than `most` bytes mean that the file ends there.
    pub fn read(&self, offset: u64, most: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; most];
        let count = sys::fill_at(&self.file, &mut bytes, offset).at(ACTION, &self.path)?;
        bytes.truncate(count);
        Ok(bytes)
    }

    /// `None` if the file is shorter than `end`.
    pub fn sample_before(&self, end: u64) -> Result<Option<Sample>> {
        let length = end.min(FINGERPRINT_LENGTH as u64);
        let bytes = self.read(end - length, length as usize)?;
        Ok((bytes.len() as u64 == length).then_some(Sample { bytes, end }))
    }

    pub fn has_sample(&self, sample: &Sample) -> Result<bool> {
        Ok(self.read(sample.start(), sample.bytes.len())? == sample.bytes)
    }

    pub fn has_fingerprint(&self, fingerprint: Fingerprint) -> bool {
        matches!(self.sample_before(fingerprint.end()), Ok(Some(sample)) if sample.fingerprint() == fingerprint)
    }

    pub fn writer(&self) -> Writer {
        if self.is_remote { Writer::Unknown } else { writer_of(&self.file) }
    }
}

#[cfg(target_os = "linux")]
fn writer_of(file: &File) -> Writer {
    // This name leads to the file even after it was renamed or deleted.
    let own_name = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file));
    sys::writer_of(own_name.as_bytes())
}

/// Windows could be asked by opening the file without sharing it, but a writer that opened it just then would fail.
#[cfg(not(target_os = "linux"))]
fn writer_of(_file: &File) -> Writer {
    Writer::Unknown
}
