//! Decides which of the entries that only the destination has must be left alone.
//!
//! The scan has already left out what the filter would hide in the source. This adds what `ignore` names by its path in
//! the destination, what the source turns out to have after all, and the directories that hold any such thing.

use std::ops::ControlFlow;

use super::pairs::{Pair, Verdict};
use super::roots::Roots;
use super::tree::{Role, name_of, parent_of};
use crate::alias::Aliases;
use crate::error::Result;
use crate::filter::Filter;
use crate::job::Job;
use crate::stat::{Kind, Stat};
use crate::sys::{self, Links};

pub fn spare(job: &Job, roots: &Roots, filter: &Filter, aliases: &Aliases, pairs: &mut [Pair]) -> Result<()> {
    let extras: Vec<usize> =
        (0..pairs.len()).filter(|&place| pairs[place].verdict == Verdict::OnlyInDestination).collect();
    let may_omit_entries = filter.may_omit_entries();
    if may_omit_entries {
        spare_ignored(roots, filter, pairs, &extras)?;
    }
    let mut source_has = vec![false; pairs.len()];
    for &place in &extras {
        job.check()?;
        let Some(parent) = pairs[place].parent else { continue };
        // Below a directory that the source lacks there is no need to ask.
        let is_worth_asking = pairs[parent].is_source_directory() || source_has[parent];
        source_has[place] = is_worth_asking && is_in_source(roots, filter, aliases, &pairs[place]);
        let is_ancestor = pairs[place].destination.as_ref().is_some_and(|node| node.role == Role::Ancestor);
        if pairs[parent].verdict == Verdict::Spared || source_has[place] && !is_ancestor {
            pairs[place].verdict = Verdict::Spared;
        } else if source_has[place] && pairs[place].verdict == Verdict::OnlyInDestination {
            pairs[place].verdict = Verdict::HoldsHidden;
        }
    }
    if may_omit_entries { find_holders(job, roots, pairs, &extras) } else { Ok(()) }
}

fn spare_ignored(roots: &Roots, filter: &Filter, pairs: &mut [Pair], extras: &[usize]) -> Result<()> {
    const AT_A_TIME: usize = 2048;
    for places in extras.chunks(AT_A_TIME) {
        let describe =
            |&place: &usize| Some((roots.in_destination(&pairs[place].path), pairs[place].destination.as_ref()?.stat));
        let entries: Vec<(Vec<u8>, Stat)> = places.iter().filter_map(describe).collect();
        for (&place, is_ignored) in places.iter().zip(filter.ignores_each(&roots.destination, &entries)?) {
            if is_ignored {
                pairs[place].verdict = Verdict::Spared;
            }
        }
    }
    Ok(())
}

/// The source may have it and hide it, as a filter by size does. It may also have got it since the scan. If
/// that can't be told, it counts as there. An entry of another type does not count, since it is no version of this one.
fn is_in_source(roots: &Roots, filter: &Filter, aliases: &Aliases, pair: &Pair) -> bool {
    let relative = &pair.path;
    let is_other_type = |kind| {
        let may_stand_for_it = kind == Kind::Symlink && filter.options().follow_symlinks;
        !may_stand_for_it && pair.destination.as_ref().is_some_and(|node| node.stat.kind != kind)
    };
    match sys::stat(&roots.in_source(relative), Links::Keep) {
        Ok(stat) if is_other_type(stat.kind) => false,
        // A source that ignores case finds it in any spelling.
        Ok(_) => {
            aliases.listing(&roots.in_source(parent_of(relative))).is_none_or(|names| names.contains(name_of(relative)))
        }
        Err(error) => !matches!(error.kind(), std::io::ErrorKind::NotFound | std::io::ErrorKind::NotADirectory),
    }
}

/// A directory holds something hidden if it has more names than will be deleted from it.
fn find_holders(job: &Job, roots: &Roots, pairs: &mut [Pair], extras: &[usize]) -> Result<()> {
    let mut deletable = vec![0usize; pairs.len()];
    for &place in extras.iter().rev() {
        job.check()?;
        let pair = &mut pairs[place];
        if pair.verdict == Verdict::OnlyInDestination && pair.is_destination_directory() {
            let mut names = 0;
            let _ = sys::list(&roots.in_destination(&pair.path), Links::Keep, |_| {
                names += 1;
                ControlFlow::Continue(())
            });
            if names > deletable[place] {
                pair.verdict = Verdict::HoldsHidden;
            }
        }
        if let Some(parent) = pair.parent.filter(|_| pair.verdict == Verdict::OnlyInDestination) {
            deletable[parent] += 1;
        }
    }
    Ok(())
}
