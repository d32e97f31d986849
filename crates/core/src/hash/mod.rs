//! File digests. Nothing is memory-mapped: a file truncated while mapped would end the whole process.

pub mod list;
mod many;
mod pieces;

use std::fs::File;

pub use many::{FileHash, hash_files};
use sha2::Digest as _;

use crate::error::{CHANGED, Context, Error, Result};
use crate::job::Job;
use crate::progress::{Effort, Meter};
use crate::stat::Stat;
use crate::sys;

pub type Digest = [u8; 32];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Algorithm {
    #[default]
    Blake3,
    Sha256,
}

/// One read: enough for BLAKE3's widest vectors, and small enough to stay in a core's cache until it is hashed.
const BUFFER: usize = 256 * 1024;
const PAGE: usize = 4096;

pub struct Hashed {
    pub digest: Digest,
    /// The bytes that were read, whatever size the file claimed.
    pub size: u64,
}

/// Hashes files one after another through one buffer.
#[derive(Default)]
pub struct Reader(Vec<u8>);

impl Reader {
    pub fn buffer(&mut self) -> &mut [u8] {
        if self.0.is_empty() {
            self.0 = vec![0; BUFFER + PAGE];
        }
        // The kernel copies fastest from page to page.
        let start = self.0.as_ptr().align_offset(PAGE).min(PAGE);
        &mut self.0[start..start + BUFFER]
    }

    pub fn hash(&mut self, path: &[u8], algorithm: Algorithm, threads: usize, meter: &Meter) -> Result<Hashed> {
        let (file, stat) = sys::open_regular("hash", path)?;
        self.hash_open(&Open { file: &file, stat: &stat, path }, algorithm, threads, meter)
    }

    /// Reads to the end, and fails if the file is then no longer as `stat` has it.
    pub fn hash_open(&mut self, open: &Open, algorithm: Algorithm, threads: usize, meter: &Meter) -> Result<Hashed> {
        let in_pieces = algorithm == Algorithm::Blake3 && threads > 1 && open.stat.size >= pieces::WORTH_IT;
        let whole = if in_pieces { pieces::hash(open, threads, meter)? } else { None };
        let (digest, size) = match (whole, algorithm) {
            (Some(digest), _) => (digest, open.stat.size),
            (None, Algorithm::Blake3) => {
                let mut hasher = blake3::Hasher::new();
                let size = self.read(open, 0..u64::MAX, meter, |bytes| _ = hasher.update(bytes))?;
                (hasher.finalize().into(), size)
            }
            (None, Algorithm::Sha256) => {
                let mut hasher = sha2::Sha256::new();
                let size = self.read(open, 0..u64::MAX, meter, |bytes| hasher.update(bytes))?;
                (hasher.finalize().into(), size)
            }
        };
        open.check_unchanged("hash")?;
        meter.advance(open.path, 1, 0);
        Ok(Hashed { digest, size })
    }

    /// Passes on the bytes of `range`, or up to the file's end, and says how many there were.
    pub fn read(
        &mut self,
        open: &Open,
        range: std::ops::Range<u64>,
        meter: &Meter,
        mut take: impl FnMut(&[u8]),
    ) -> Result<u64> {
        let (buffer, mut offset) = (self.buffer(), range.start);
        while offset < range.end {
            meter.job.check()?;
            let wanted = (range.end - offset).min(BUFFER as u64) as usize;
            let count = match sys::read_at(open.file, &mut buffer[..wanted], offset) {
                Err(error) if error.kind() == std::io::ErrorKind::Interrupted => continue,
                other => other.at("hash", open.path)?,
            };
            take(&buffer[..count]);
            offset += count as u64;
            meter.advance(open.path, 0, count as u64);
            // A short read that ends just where the file claims to spares the read that would return nothing.
            if count == 0 || count < wanted && offset == open.stat.size {
                break;
            }
        }
        Ok(offset - range.start)
    }
}

/// An open file, and how it is expected to be.
pub struct Open<'a> {
    pub file: &'a File,
    pub stat: &'a Stat,
    pub path: &'a [u8],
}

impl Open<'_> {
    pub fn check_unchanged(&self, action: &str) -> Result<()> {
        if sys::stat_open(self.file).at(action, self.path)?.same_content(self.stat) {
            return Ok(());
        }
        Err(Error::new(CHANGED, action, self.path, "it changed while it was being read; try again once it is finished"))
    }
}

pub fn hash_file(job: &Job, path: &[u8], algorithm: Algorithm, effort: Effort) -> Result<Digest> {
    let (file, stat) = sys::open_regular("hash", path)?;
    let meter = Meter::new(job, effort.progress);
    meter.stage("hash", 1, stat.size);
    let hashed =
        Reader::default().hash_open(&Open { file: &file, stat: &stat, path }, algorithm, effort.threads(), &meter)?;
    meter.finish();
    Ok(hashed.digest)
}

pub fn hex(digest: &Digest) -> impl std::ops::Deref<Target = str> + use<> {
    blake3::Hash::from_bytes(*digest).to_hex()
}
