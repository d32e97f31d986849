//! Removes from a group of equal files each path that is, or may be, another of them seen through a second mount.
//!
//! Whoever deletes "the other copy" of such a pair has none left. On plain disks this step costs nothing.

use hashbrown::HashMap;

use super::candidate::{Candidate, Route};
use crate::alias::{self, Aliases, Identity, Located, fold};
use crate::error::{CHANGED, Error, Result};
use crate::job::Job;
use crate::path;
use crate::stat::SECOND;

/// The code of the problem for a path that may be another under a second name.
const MAY_BE_ALIAS: &str = "ERR_MAY_BE_SAME_FILE";
/// No view rounds a time by more than this.
const COARSEST_CLOCK: i64 = 2 * SECOND;

/// Two paths can be one file only if they have one of these in common. It spares comparing all pairs.
#[derive(PartialEq, Eq, Hash)]
enum AliasKey {
    InodeNumber(u32),
    FoldedName(Vec<u8>),
    SeveralLinks(u64),
}

/// The keys of a file, and the step of the coarsest clock in which its mtime lies.
fn keys_of(file: &Candidate) -> (Vec<AliasKey>, i64) {
    let real = (file.route() == Route::ThroughLink).then(|| alias::resolve(file.path()));
    let name = fold(path::split(real.as_deref().unwrap_or(file.path())).1).into_owned();
    let mut keys = vec![AliasKey::InodeNumber(file.stat.inode as u32), AliasKey::FoldedName(name)];
    keys.extend((file.stat.links > 1).then_some(AliasKey::SeveralLinks(file.stat.links)));
    (keys, file.stat.mtime.div_euclid(COARSEST_CLOCK))
}

/// Marks as failed the files of `group` that must not be listed. Of a file's paths, one that is on no view stays.
pub fn drop_aliases(job: &Job, aliases: &Aliases, group: &mut [Candidate]) -> Result<()> {
    if !aliases.may_hide_among(group.iter().map(|file| (file.path(), &file.stat))) {
        return Ok(());
    }
    let located: Vec<Located> = group.iter().map(|file| aliases.locate(file.path(), &file.stat)).collect();
    let mut order: Vec<usize> = (0..group.len()).collect();
    order.sort_by_key(|&place| (located[place].is_on_view(), group[place].route(), group[place].path()));

    let mut kept: HashMap<AliasKey, HashMap<i64, Vec<usize>>> = HashMap::new();
    let mut dropped = Vec::new();
    for place in order {
        job.check()?;
        let file = &group[place];
        let now = located[place].stat();
        if (now.size, now.mtime) != (file.stat.size, file.stat.mtime) {
            job.problem(Error::new(CHANGED, "hash", file.path(), "it changed while it was being read"));
            dropped.push(place);
            continue;
        }
        let (keys, step) = keys_of(file);
        let by_time = keys.iter().filter_map(|each| kept.get(each));
        let similar = by_time.flat_map(|steps| (step - 1..=step + 1).filter_map(|step| steps.get(&step))).flatten();
        let (mut is_alias, mut suspect) = (false, None);
        for &other in similar {
            job.check()?;
            match aliases.compare(&located[other], &located[place]) {
                Identity::Same => {
                    is_alias = true;
                    break;
                }
                Identity::Unknown => suspect = Some(group[other].path()),
                Identity::Distinct => {}
            }
        }
        if let Some(other) = suspect.filter(|_| !is_alias) {
            let cause = format!("it may be '{}' itself, seen through another mount or name", path::display(other));
            job.problem(Error::new(MAY_BE_ALIAS, "call a duplicate", file.path(), &cause));
        }
        if is_alias || suspect.is_some() {
            dropped.push(place);
            continue;
        }
        for each in keys {
            kept.entry(each).or_default().entry(step).or_default().push(place);
        }
    }
    for place in dropped {
        group[place].has_failed = true;
    }
    Ok(())
}
