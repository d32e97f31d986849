//! Hashing one file.
//!
//! A file is read to its end, whatever size it claims, and is then checked for changes. A large file that is hashed
//! with BLAKE3 is shared among threads; the other algorithms can only read in order.

use std::cell::RefCell;
use std::ops::Range;

use super::buffer::{Open, ReadBuffer};
use super::digest::{Algorithm, Blake3Digest, Digest};
use super::pieces;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::progress::{Effort, Meter};
use crate::sys;

const WHOLE_FILE: Range<u64> = 0..u64::MAX;
/// Up to this size a file is hashed in about a millisecond, so nobody could want to stop that or to follow it.
const LARGEST_SMALL_FILE: u64 = 512 * 1024;

thread_local! {
    /// For calls that hash one file each. Clearing a new buffer costs more than hashing a small file does.
    static KEPT_READER: RefCell<Reader> = RefCell::default();
}

pub struct Hashed {
    pub digest: Digest,
    /// The bytes that were read, whatever size the file claimed.
    pub size: u64,
}

/// Hashes files one after another through one buffer.
#[derive(Default)]
pub struct Reader(ReadBuffer);

impl Reader {
    /// Lends the buffer for other reading.
    pub fn buffer(&mut self) -> &mut [u8] {
        self.0.as_mut_slice()
    }

    /// Passes the bytes of `range` to `take`, stopping at the file's end, and says how many there were.
    pub fn read(&mut self, open: &Open, range: Range<u64>, meter: &Meter, take: impl FnMut(&[u8])) -> Result<u64> {
        self.0.read(open, range, meter, take)
    }

    pub fn hash(&mut self, path: &[u8], algorithm: Algorithm, threads: usize, meter: &Meter) -> Result<Hashed> {
        let (file, stat) = sys::open_regular("hash", path)?;
        self.hash_open(&Open { file: &file, stat: &stat, path }, algorithm, threads, meter)
    }

    /// The digest that stored files hold, computed on this thread alone.
    pub fn blake3(&mut self, path: &[u8], meter: &Meter) -> Result<Blake3Digest> {
        let hashed = self.hash(path, Algorithm::Blake3, 1, meter)?;
        hashed.digest.as_bytes().try_into().map_err(|_| Error::internal("a BLAKE3 digest of the wrong length"))
    }

    /// Reads to the end, and fails if the file then differs from `open.stat`.
    pub fn hash_open(&mut self, open: &Open, algorithm: Algorithm, threads: usize, meter: &Meter) -> Result<Hashed> {
        let hashed = match algorithm {
            Algorithm::Blake3 => self.with_blake3(open, threads, meter),
            Algorithm::Sha256 => self.with::<sha2::Sha256>(open, meter),
            Algorithm::Sha512 => self.with::<sha2::Sha512>(open, meter),
            Algorithm::Sha1 => self.with::<sha1::Sha1>(open, meter),
            Algorithm::Md5 => self.with::<md5::Md5>(open, meter),
        }?;
        open.check_unchanged("hash")?;
        meter.advance(open.path, 1, 0);
        Ok(hashed)
    }

    fn with_blake3(&mut self, open: &Open, threads: usize, meter: &Meter) -> Result<Hashed> {
        if threads > 1
            && open.stat.size >= pieces::SMALLEST_FILE
            && let Some(digest) = pieces::hash(open, threads, meter)?
        {
            return Ok(Hashed { digest, size: open.stat.size });
        }
        let mut hasher = blake3::Hasher::new();
        let size = self.read(open, WHOLE_FILE, meter, |bytes| _ = hasher.update(bytes))?;
        Ok(Hashed { digest: hasher.finalize().into(), size })
    }

    fn with<Hasher: sha2::Digest>(&mut self, open: &Open, meter: &Meter) -> Result<Hashed> {
        let mut hasher = Hasher::new();
        let size = self.read(open, WHOLE_FILE, meter, |bytes| hasher.update(bytes))?;
        let digest = Digest::from_bytes(&hasher.finalize()).ok_or_else(|| Error::internal("an overlong digest"))?;
        Ok(Hashed { digest, size })
    }
}

pub fn hash_file(job: &Job, path: &[u8], algorithm: Algorithm, effort: Effort) -> Result<Digest> {
    let (file, stat) = sys::open_regular("hash", path)?;
    let meter = Meter::new(job, effort.progress);
    meter.stage("hash", 1, stat.size);
    let open = Open { file: &file, stat: &stat, path };
    let hashed = KEPT_READER.with_borrow_mut(|reader| reader.hash_open(&open, algorithm, effort.threads(), &meter))?;
    meter.finish();
    Ok(hashed.digest)
}

/// Hashes a file on the calling thread. It gives `None` for one that is large enough to need [`hash_file`] and a job.
pub fn hash_small_file(path: &[u8], algorithm: Algorithm) -> Result<Option<Digest>> {
    let (file, stat) = sys::open_regular("hash", path)?;
    // A file that claims to be empty may be one of the kernel's, which can go on for ever.
    let is_small = match stat.size {
        0 => sys::fill_at(&file, &mut [0], 0).is_ok_and(|count| count == 0),
        size => size <= LARGEST_SMALL_FILE,
    };
    if !is_small {
        return Ok(None);
    }
    let (open, job) = (Open { file: &file, stat: &stat, path }, Job::default());
    let hashed =
        KEPT_READER.with_borrow_mut(|reader| reader.hash_open(&open, algorithm, 1, &Meter::new(&job, false)))?;
    Ok(Some(hashed.digest))
}
