//! Finding files with the same content, reading as little as possible: by size, then by a sample, then in full.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::error::{Context, Result};
use crate::filter::Filter;
use crate::hash::{Algorithm, Digest, Open, Reader};
use crate::job::Job;
use crate::progress::{Effort, Meter};
use crate::scan::{Scanner, Work};
use crate::stat::{Kind, Stat};
use crate::sys::{self, Links};
use crate::{path, pool};

/// The sample is this much of the head and of the tail.
const SAMPLE: u64 = 4096;
/// Up to this size a file is read once, in full, since a sample would save nothing.
const SMALL: u64 = 4 * SAMPLE;

/// The default, which leaves out empty files.
pub const MIN_SIZE: u64 = 1;

pub struct DedupOptions {
    pub filter: Arc<Filter>,
    pub min_size: u64,
    pub algorithm: Algorithm,
    pub effort: Effort,
}

pub struct Group {
    pub digest: Digest,
    pub size: u64,
    /// The names of each distinct file, sorted by the first.
    pub files: Vec<Vec<Vec<u8>>>,
}

impl Group {
    pub fn wasted_bytes(&self) -> u64 {
        self.size.saturating_mul(self.files.len() as u64 - 1)
    }
}

/// One inode, and what is known of its content so far.
struct Candidate {
    stat: Stat,
    /// Whether it is reached through a link, and the path. Real names sort first.
    names: Vec<(bool, Vec<u8>)>,
    digest: Digest,
    failed: bool,
}

impl Candidate {
    fn new(full: &[u8], stat: Stat, followed: bool) -> Self {
        Self { stat, names: vec![(followed, full.to_vec())], digest: Digest::default(), failed: false }
    }

    fn key(&self) -> (u64, Digest) {
        (self.stat.size, self.digest)
    }

    /// One path for each directory entry: overlapping roots and links spell one entry in several ways.
    fn distinct_names(self) -> Vec<Vec<u8>> {
        let (is_alone, mut seen) = (self.names.len() == 1, hashbrown::HashSet::new());
        let is_new = |name: &Vec<u8>| is_alone || seen.insert(path::real(name).unwrap_or_else(|_| name.clone()));
        self.names.into_iter().map(|(_, name)| name).filter(is_new).take(self.stat.links.max(1) as usize).collect()
    }
}

/// The groups, most waste first. A file that fails or changes is a problem of the job, and is in no group.
pub fn find_duplicates(job: &Job, roots: &[Vec<u8>], options: &DedupOptions) -> Result<Vec<Group>> {
    let (meter, threads) = (Meter::new(job, options.effort.progress), options.effort.threads());
    meter.stage("scan", 0, 0);
    let mut files = gather(roots, options, &meter)?;
    keep_matching(&mut files);

    let large = files.partition_point(|file| file.stat.size > SMALL);
    meter.stage("sample", large as u64, large as u64 * 2 * SAMPLE);
    read_each(job, threads, &mut files[..large], |reader, open| {
        let mut hasher = blake3::Hasher::new();
        for start in [0, open.stat.size - SAMPLE] {
            reader.read(open, start..start + SAMPLE, &meter, |bytes| _ = hasher.update(bytes))?;
        }
        meter.advance(open.path, 1, 0);
        open.check_unchanged("hash").map(|()| hasher.finalize().into())
    })?;
    keep_matching(&mut files);

    meter.stage("hash", files.len() as u64, files.iter().fold(0, |sum, file| sum.saturating_add(file.stat.size)));
    let left = AtomicUsize::new(files.len());
    read_each(job, threads, &mut files, |reader, open| {
        let share = threads / left.fetch_sub(1, Ordering::Relaxed).clamp(1, threads);
        reader.hash_open(open, options.algorithm, share, &meter).map(|hashed| hashed.digest)
    })?;
    keep_matching(&mut files);

    let mut groups: Vec<Group> = Vec::new();
    for file in files {
        let ((size, digest), names) = (file.key(), file.distinct_names());
        match groups.last_mut().filter(|group| (group.size, group.digest) == (size, digest)) {
            Some(group) => group.files.push(names),
            None => groups.push(Group { digest, size, files: vec![names] }),
        }
    }
    groups.iter_mut().for_each(|group| group.files.sort_unstable());
    groups.sort_unstable_by(|a, b| b.wasted_bytes().cmp(&a.wasted_bytes()).then_with(|| a.files.cmp(&b.files)));
    meter.finish();
    Ok(groups)
}

/// Every file that is large enough, once for each inode.
fn gather(roots: &[Vec<u8>], options: &DedupOptions, meter: &Meter) -> Result<Vec<Candidate>> {
    let scanner = Scanner { filter: Arc::clone(&options.filter), stat: true };
    let work = Work { job: meter.job, threads: options.effort.threads(), problem: &|error| meter.job.problem(error) };
    let counts = |stat: &Stat| stat.kind == Kind::File && stat.size >= options.min_size;
    let mut files = Vec::new();
    for root in roots {
        let stat = sys::stat(root, Links::Follow).at("search", root)?;
        if !stat.is_directory() {
            let is_link = sys::stat(root, Links::Keep).is_ok_and(|own| own.kind == Kind::Symlink);
            files.extend(counts(&stat).then(|| Candidate::new(root, stat, is_link)));
            continue;
        }
        files.extend(scanner.collect(root, work, |full, found| {
            let stat = found.stat.filter(counts)?;
            meter.advance(full, 1, stat.size);
            Some(Candidate::new(full, stat, found.followed))
        })?);
    }
    files.sort_unstable_by(|a, b| a.stat.id().cmp(&b.stat.id()).then_with(|| a.names.cmp(&b.names)));
    files.dedup_by(|other, first| {
        // Where a file system has no inode numbers, only the path tells files apart.
        let is_same = other.stat.id() == first.stat.id() && (first.stat.inode != 0 || other.names[0] == first.names[0]);
        if is_same {
            first.names.append(&mut other.names);
        }
        is_same
    });
    Ok(files)
}

/// Drops the files that have failed or match no other, and sorts the rest into their groups, largest first.
fn keep_matching(files: &mut Vec<Candidate>) {
    files.retain(|file| !file.failed);
    files.sort_unstable_by_key(|file| std::cmp::Reverse(file.key()));
    let groups = files.chunk_by(|a, b| a.key() == b.key());
    let mut has_match = groups.flat_map(|group| vec![group.len() > 1; group.len()]).collect::<Vec<_>>().into_iter();
    files.retain(|_| has_match.next() == Some(true));
}

/// One queue for all groups, and one open file for each thread.
fn read_each(
    job: &Job,
    threads: usize,
    files: &mut [Candidate],
    digest: impl Fn(&mut Reader, &Open) -> Result<Digest> + Sync,
) -> Result<()> {
    let read = |reader: &mut Reader, candidate: &mut Candidate, _: &mut Vec<_>| {
        // Against the scan's stat, so that a change at any time since is noticed.
        let (path, stat) = (&candidate.names[0].1, &candidate.stat);
        match sys::open_regular("hash", path).and_then(|(file, _)| digest(reader, &Open { file: &file, stat, path })) {
            Ok(digest) => candidate.digest = digest,
            Err(error) => {
                job.check()?;
                job.problem(error);
                candidate.failed = true;
            }
        }
        Ok(())
    };
    pool::run(threads, files.iter_mut().collect(), read).map(drop)
}
