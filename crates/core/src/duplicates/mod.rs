//! Finds files with the same content, and reads as little as it can.
//!
//! Files are grouped by size, then by a sample, then by a digest of all their bytes. After each stage those that match
//! no other are dropped. At the end `distinct` drops the paths that are one file seen twice, and `sharing` finds out
//! how much room the rest really waste. `dedupe` acts on the groups.

mod candidate;
pub mod dedupe;
mod distinct;
mod reading;
mod replace;
mod sharing;

use std::sync::Arc;

use candidate::{Candidate, Route, keep_matching};
use reading::HashStages;
use sharing::SharedBlocks;

use crate::alias::Aliases;
use crate::error::{Context, Error, Result};
use crate::filter::Filter;
use crate::hash::{Algorithm, Cache, Digest};
use crate::job::Job;
use crate::progress::{Effort, Meter};
use crate::scan::{Found, Scanner, Scope, Work};
use crate::stat::{Kind, Stat};
use crate::sys::{self, Aliasing, Links};

/// The default, which leaves out empty files.
pub const MIN_SIZE: u64 = 1;

pub struct SearchOptions {
    pub filter: Arc<Filter>,
    pub min_size: u64,
    pub algorithm: Algorithm,
    /// The hash cache's file.
    pub cache: Option<Vec<u8>>,
    pub effort: Effort,
}

pub struct Group {
    pub digest: Digest,
    pub size: u64,
    /// The names of each distinct file, sorted by the first.
    pub files: Vec<Vec<Vec<u8>>>,
    /// The size of all files but one, less the bytes that they share on disk already.
    pub wasted_bytes: u64,
}

/// The groups, most waste first. A file that fails or changes is a problem of the job, and is in no group.
pub fn find_duplicates(job: &Job, roots: &[Vec<u8>], options: &SearchOptions) -> Result<Vec<Group>> {
    if options.algorithm.has_public_collisions() {
        return Err(Error::invalid(format!(
            "algorithm must be 'blake3', 'sha256' or 'sha512' for duplicates: different files with the same '{}' \
             digest are public, and would be called copies",
            options.algorithm.name(),
        )));
    }
    let (meter, threads) = (Meter::new(job, options.effort.progress), options.effort.threads());
    let aliases = Aliases::default();

    meter.stage("scan", 0, 0);
    let mut files = scan(roots, options, &meter)?;
    candidate::merge_names(&mut files, |file| {
        aliases.file_system(file.path(), &file.stat).aliasing != Aliasing::Anywhere
    });
    keep_matching(&mut files);

    Cache::with(job, options.cache.as_deref(), |cache| {
        let stages = HashStages { meter: &meter, threads, cache };
        stages.sample_all(&mut files)?;
        keep_matching(&mut files);
        stages.hash_all(&mut files, options.algorithm)
    })?;
    keep_matching(&mut files);

    for group in files.chunk_by_mut(|a, b| a.key() == b.key()) {
        distinct::drop_aliases(job, &aliases, group)?;
    }
    keep_matching(&mut files);

    let mut groups = into_groups(job, &aliases, files)?;
    groups.sort_unstable_by(|a, b| b.wasted_bytes.cmp(&a.wasted_bytes).then_with(|| a.files.cmp(&b.files)));
    meter.finish();
    Ok(groups)
}

/// Every name of a file that is large enough.
fn scan(roots: &[Vec<u8>], options: &SearchOptions, meter: &Meter) -> Result<Vec<Candidate>> {
    let scanner = Scanner { filter: Arc::clone(&options.filter), stat: true };
    let work =
        Work { job: meter.job, threads: options.effort.scan_threads(), problem: &|error| meter.job.problem(error) };
    let counts = |stat: &Stat| stat.kind == Kind::File && stat.size >= options.min_size;
    let route = |is_link| if is_link { Route::ThroughLink } else { Route::Direct };
    let mut files = Vec::new();
    for root in roots {
        let stat = sys::stat(root, Links::Follow).at("search", root)?;
        if !stat.is_directory() {
            let is_link = sys::stat(root, Links::Keep).is_ok_and(|own| own.kind == Kind::Symlink);
            files.extend(counts(&stat).then(|| Candidate::new(root, stat, route(is_link))));
            continue;
        }
        let visit = |part: &mut Vec<Candidate>, scope: &Scope, full: &[u8], found: &Found| {
            if let Some(stat) = found.stat.filter(counts) {
                meter.advance(full, 1, stat.size);
                part.push(Candidate::new(full, stat, route(found.followed || scope.ancestors.is_behind_link())));
            }
            Ok(())
        };
        files.extend(scanner.scan(root, work, visit, |_| Ok(()))?.into_iter().flatten());
    }
    Ok(files)
}

/// `files` are sorted into their groups.
fn into_groups(job: &Job, aliases: &Aliases, files: Vec<Candidate>) -> Result<Vec<Group>> {
    let mut groups: Vec<Group> = Vec::new();
    let mut blocks = SharedBlocks::default();
    for file in files {
        job.check()?;
        let (size, digest) = (file.stat.size, file.digest);
        let group = groups.last_mut().filter(|group| (group.size, group.digest) == (size, digest));
        if group.is_none() {
            blocks = SharedBlocks::default();
        }
        let shared = if aliases.file_system(file.path(), &file.stat).shares_blocks {
            sys::open_for_reading(file.path()).map_or(0, |open| blocks.add(&open, &file.stat))
        } else {
            0
        };
        match group {
            Some(group) => {
                group.wasted_bytes = group.wasted_bytes.saturating_add(size.saturating_sub(shared));
                group.files.push(file.into_names());
            }
            None => groups.push(Group { digest, size, files: vec![file.into_names()], wasted_bytes: 0 }),
        }
    }
    for group in &mut groups {
        group.files.sort_unstable();
    }
    Ok(groups)
}
