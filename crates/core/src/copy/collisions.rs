//! Keeps one source from replacing what another has just written.
//!
//! Two destinations can be one, as `Notes.txt` and `notes.txt` are on a disk that ignores case. Items whose
//! destinations fold alike are called twins here. They are known before the first write, and are written one at a
//! time, each after a check. An item that unexpectedly finds its destination taken gets a check too, which covers
//! the rules of folding that we do not know.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashMap};

use super::item::{Existing, Item};
use super::settings::Operation;
use super::transfer::Transfer;
use crate::alias::{Aliases, Identity, fold};
use crate::error::{Error, Result};
use crate::path;
use crate::stat::{FileId, Stat};
use crate::sys::{self, Links};

pub struct Twins {
    /// The places in the plan of the items that may share one destination.
    groups: Vec<Vec<usize>>,
    /// For each item that has twins, its groups.
    membership: HashMap<usize, Vec<usize>>,
}

impl Twins {
    /// It makes no system call.
    pub fn find(items: &[Item]) -> Self {
        let hasher = DefaultHashBuilder::default();
        // Two keys that are equal by chance only cost a check.
        let mut keys: Vec<(u64, usize)> = Vec::with_capacity(items.len());
        for (place, item) in items.iter().enumerate() {
            let directory_key = item.parent.map(|parent| keys[parent].0);
            keys.push((hasher.hash_one((directory_key, fold(path::split(&item.to).1))), place));
        }
        for (place, item) in items.iter().enumerate() {
            if let Existing::Other(there) = &item.existing
                && there.links <= 1
                && there.inode != 0
            {
                keys.push((hasher.hash_one(there.id()), place));
            }
        }
        keys.sort_unstable();
        let mut twins = Self { groups: Vec::new(), membership: HashMap::new() };
        for group in keys.chunk_by(|a, b| a.0 == b.0).filter(|group| group.len() > 1) {
            for &(_, place) in group {
                twins.membership.entry(place).or_default().push(twins.groups.len());
            }
            twins.groups.push(group.iter().map(|&(_, place)| place).collect());
        }
        twins
    }

    /// The places of all items that have a twin.
    pub fn places(&self) -> impl Iterator<Item = usize> {
        self.membership.keys().copied()
    }

    /// Fails if the destination of the item at `place` is one that a twin has written.
    pub fn check(&self, transfer: &Transfer, items: &[Item], place: usize) -> Result<()> {
        let Some(groups) = self.membership.get(&place) else { return Ok(()) };
        let item = &items[place];
        let Ok(there) = sys::stat(&item.to, Links::Keep) else { return Ok(()) };
        // A new one, since the directories have changed since the plan.
        let aliases = Aliases::default();
        let destination = aliases.locate(&item.to, &there);
        for twin in groups.iter().flat_map(|&group| &self.groups[group]).map(|&twin| &items[twin]) {
            // Directories that fold together merge, except in a mirror, which could never match both.
            let merges = twin.is_directory() && item.is_directory() && transfer.settings.operation != Operation::Mirror;
            if !twin.state.is_written() || merges {
                continue;
            }
            if let Ok(written) = sys::stat(&twin.to, Links::Keep)
                && aliases.compare(&destination, &aliases.locate(&twin.to, &written)) != Identity::Distinct
            {
                return Err(collision(transfer, item, twin));
            }
        }
        Ok(())
    }
}

fn collision(transfer: &Transfer, item: &Item, earlier: &Item) -> Error {
    let cause = format!(
        "its destination '{}' is the same file as that of '{}', which was just written; rename one of them",
        path::display(&item.to),
        path::display(&earlier.from),
    );
    Error::new("EEXIST", transfer.settings.verb(), &item.from, &cause)
}

/// Tells whether this call or another program made something that the plan did not expect.
#[derive(Default)]
pub struct Written {
    /// The place in the plan of the item that wrote each file. It is filled on first use, which is rare.
    places: Option<HashMap<FileId, usize>>,
    aliases: Aliases,
}

impl Written {
    /// Fails if what is `there`, at the destination of `item`, was or may have been written by this call.
    pub fn check(&mut self, transfer: &Transfer, items: &[Item], item: &Item, there: &Stat) -> Result<()> {
        let places = self.places.get_or_insert_with(|| {
            let written = items.iter().enumerate().filter(|(_, item)| item.state.is_written());
            written.filter_map(|(place, item)| Some((sys::stat(&item.to, Links::Keep).ok()?.id(), place))).collect()
        });
        if let Some(&place) = places.get(&there.id()).filter(|_| there.inode != 0) {
            return Err(collision(transfer, item, &items[place]));
        }
        let (directory, name) = path::split(&item.to);
        if self.aliases.listing(directory).is_some_and(|listing| !listing.contains(name)) {
            let cause = "the file system takes it for another name, which has just been written";
            return Err(Error::new("EEXIST", transfer.settings.verb_to(), &item.to, cause));
        }
        Ok(())
    }
}
