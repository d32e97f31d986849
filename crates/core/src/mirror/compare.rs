//! `compare`: the differences between two trees, found by the same steps that a mirror plans with.

use std::sync::Arc;

use super::clock::Clocks;
use super::judge::{By, Judge};
use super::pairs::{self, Pair, Paired, Verdict};
use super::roots::Roots;
use super::scan::{AlikeFiles, Scan};
use super::spare::spare;
use super::tree::{Role, with_slashes};
use crate::alias::Aliases;
use crate::error::{Error, Result};
use crate::filter::Filter;
use crate::job::Job;
use crate::path;
use crate::progress::{Effort, Meter};
use crate::sys::Links;

pub struct CompareOptions {
    pub filter: Arc<Filter>,
    pub by: By,
    pub effort: Effort,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DifferenceKind {
    OnlyInA,
    OnlyInB,
    Different,
}

pub struct Difference {
    pub kind: DifferenceKind,
    /// From the roots, with `/` between names.
    pub path: Vec<u8>,
    /// In `a`, if that has it.
    pub is_directory: bool,
}

/// Sorted by path. What can't be read is a problem of the job, and is no difference.
pub fn compare(job: &Job, a: &[u8], b: &[u8], options: &CompareOptions) -> Result<Vec<Difference>> {
    let (meter, threads) = (Meter::new(job, options.effort.progress), options.effort.threads());
    let (filter, aliases) = (&options.filter, Aliases::default());
    let roots = Roots::find(a, b, "compare", "compare")?;
    if roots.destination_stat.is_none() {
        return Err(Error::new("ENOENT", "compare", b, "no such file or directory"));
    }
    let destination_links = if filter.options().follow_symlinks { Links::Follow } else { Links::Keep };
    let scan = Scan { roots: &roots, filter, destination_links, alike_files: AlikeFiles::when_comparing(options.by) };
    let trees = scan.run(options.effort.scan_threads(), &meter)?;
    let mut clocks = Clocks::default();
    clocks.observe_tree(&aliases, &roots.source, &trees.source);
    clocks.observe_tree(&aliases, &roots.destination, &trees.destination);

    let Paired { mut pairs, unreadable, .. } = pairs::pair(&roots, trees);
    spare(job, &roots, filter, &aliases, &mut pairs)?;
    let judge =
        Judge { roots: &roots, clocks: &clocks, by: options.by, is_suspect: &|_| false, threads, meter: &meter };
    for one in unreadable.into_iter().chain(judge.judge(&mut pairs)?) {
        if let Ok(place) = pairs.binary_search_by(|pair| pair.path.cmp(&one.path)) {
            // That only one side has it is known, even if nothing below it is.
            pairs[place].verdict = match (pairs[place].verdict, &pairs[place].source, &pairs[place].destination) {
                (Verdict::Unknown, Some(_), None) => Verdict::OnlyInSource,
                (Verdict::Different, _, _) => Verdict::Unknown,
                (verdict, _, _) => verdict,
            };
        }
        job.problem(one.error);
    }
    meter.finish();
    Ok(differences(&pairs, filter.options().max_depth))
}

fn differences(pairs: &[Pair], max_depth: Option<u32>) -> Vec<Difference> {
    let mut differences = Vec::new();
    let mut holds_difference = vec![false; pairs.len()];
    for (place, pair) in pairs.iter().enumerate().rev() {
        let Some(node) = pair.source.as_ref().or(pair.destination.as_ref()) else { continue };
        let is_at_depth_limit = || max_depth == Some(path::names(&pair.path).count() as u32);
        let kind = match pair.verdict {
            Verdict::Different => DifferenceKind::Different,
            Verdict::OnlyInSource => DifferenceKind::OnlyInA,
            Verdict::OnlyInDestination => DifferenceKind::OnlyInB,
            // A directory that has nothing but hidden entries is what a mirror has to leave.
            Verdict::HoldsHidden if holds_difference[place] || is_at_depth_limit() => DifferenceKind::OnlyInB,
            Verdict::HoldsHidden | Verdict::Same | Verdict::Spared | Verdict::Unknown => continue,
        };
        if let Some(parent) = pair.parent {
            holds_difference[parent] = true;
        }
        if node.role != Role::Ancestor || kind == DifferenceKind::Different {
            differences.push(Difference {
                kind,
                path: with_slashes(&pair.path),
                is_directory: node.stat.is_directory(),
            });
        }
    }
    differences.sort_unstable_by(|a, b| a.path.cmp(&b.path));
    differences
}
