//! The two stages of the search that read files: sampling their heads and tails, and hashing them whole.
//!
//! There is one queue for all groups, and one open file for each thread. A file that is in the cache is not opened.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::candidate::Candidate;
use crate::error::Result;
use crate::hash::{Algorithm, Cache, Coverage, Hashed, Open, Reader};
use crate::progress::Meter;
use crate::{pool, sys};

/// The sample is this much of the head and of the tail. Cached samples depend on it.
const SAMPLE: u64 = 4096;
/// Up to this size a file is read once, in full, since a sample would save nothing.
const SMALL: u64 = 4 * SAMPLE;

pub struct HashStages<'a> {
    pub meter: &'a Meter<'a>,
    pub threads: usize,
    pub cache: Option<&'a Cache>,
}

impl HashStages<'_> {
    /// `files` are sorted, largest first.
    pub fn sample_all(&self, files: &mut [Candidate]) -> Result<()> {
        let large = files.partition_point(|file| file.stat.size > SMALL);
        self.meter.stage("sample", large as u64, large as u64 * 2 * SAMPLE);
        self.read_each(&mut files[..large], Coverage::Sample, |reader, open, _| {
            let mut hasher = blake3::Hasher::new();
            for start in [0, open.stat.size - SAMPLE] {
                reader.read(open, start..start + SAMPLE, self.meter, |bytes| _ = hasher.update(bytes))?;
            }
            self.meter.advance(open.path, 1, 0);
            open.check_unchanged("hash").map(|()| Hashed { digest: hasher.finalize().into(), size: open.stat.size })
        })
    }

    pub fn hash_all(&self, files: &mut [Candidate], algorithm: Algorithm) -> Result<()> {
        let bytes = files.iter().fold(0, |sum: u64, file| sum.saturating_add(file.stat.size));
        self.meter.stage("hash", files.len() as u64, bytes);
        self.read_each(files, Coverage::Whole(algorithm), |reader, open, threads| {
            reader.hash_open(open, algorithm, threads, self.meter)
        })
    }

    /// Gives each file a new digest, or fails it. The last argument of `hash` is how many threads it may use.
    fn read_each(
        &self,
        files: &mut [Candidate],
        coverage: Coverage,
        hash: impl Fn(&mut Reader, &Open, usize) -> Result<Hashed> + Sync,
    ) -> Result<()> {
        let (job, left) = (self.meter.job, AtomicUsize::new(files.len()));
        let read = |reader: &mut Reader, candidate: &mut Candidate, _: &mut Vec<_>| {
            job.check()?;
            // The last files share the threads that have run out of others.
            let share = self.threads / left.fetch_sub(1, Ordering::Relaxed).clamp(1, self.threads);
            // The file is held to the scan's stat, so that a change at any time since then is noticed.
            let (path, stat) = (candidate.path(), &candidate.stat);
            if let Some(digest) = self.cache.and_then(|cache| cache.get(path, stat, coverage)) {
                self.meter.advance(path, 1, if coverage == Coverage::Sample { 2 * SAMPLE } else { stat.size });
                candidate.digest = digest;
                return Ok(());
            }
            let hashed = sys::open_regular("hash", path).and_then(|(file, _)| {
                let open = Open { file: &file, stat, path };
                match self.cache {
                    Some(cache) => cache.fill(&open, coverage, || hash(reader, &open, share)),
                    None => hash(reader, &open, share),
                }
            });
            match hashed {
                Ok(hashed) => candidate.digest = hashed.digest,
                Err(error) => {
                    job.check()?;
                    job.problem(error);
                    candidate.has_failed = true;
                }
            }
            Ok(())
        };
        pool::run(self.threads, files.iter_mut().collect(), read).map(drop)
    }
}
