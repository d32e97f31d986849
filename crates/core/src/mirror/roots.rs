//! The two directories of a comparison or a mirror, and the reasons to refuse them.

use std::ops::ControlFlow;

use super::tree::{Entry, Tree, Trees};
use crate::alias::{self, Aliases, Identity};
use crate::error::{Context, Error, Result, optional};
use crate::path;
use crate::stat::{Kind, Stat};
use crate::sys::{self, Links};

/// The code of the error for an empty source whose mirror would delete everything.
const EMPTY_SOURCE: &str = "ERR_EMPTY_SOURCE";

pub struct Roots {
    pub source: Vec<u8>,
    pub source_stat: Stat,
    /// If the caller named a link, its target.
    pub destination: Vec<u8>,
    /// `None` if it does not exist.
    pub destination_stat: Option<Stat>,
}

fn directory_stat(action: &str, full: &[u8], stat: Stat) -> Result<Stat> {
    if stat.is_directory() { Ok(stat) } else { Err(Error::new("ENOTDIR", action, full, "it is not a directory")) }
}

/// The same directory, and not a new one that was given its inode number.
pub fn is_same_directory(a: &Stat, b: &Stat) -> bool {
    a.id() == b.id() && a.birth == b.birth
}

impl Roots {
    /// `verb` and `verb_to` name the action in an error about the source and about the destination.
    pub fn find(source: &[u8], destination: &[u8], verb: &str, verb_to: &str) -> Result<Self> {
        let source_stat = directory_stat(verb, source, sys::stat(source, Links::Follow).at(verb, source)?)?;
        let own = optional(sys::stat(destination, Links::Keep).at(verb_to, destination))?;
        let (destination, stat) = match own {
            Some(link) if link.kind == Kind::Symlink => {
                let target = sys::stat(destination, Links::Follow).at(verb_to, destination)?;
                (alias::resolve(destination), Some(target))
            }
            other => (destination.to_vec(), other),
        };
        let destination_stat = stat.map(|stat| directory_stat(verb_to, &destination, stat)).transpose()?;
        Ok(Self { source: source.to_vec(), source_stat, destination, destination_stat })
    }

    pub fn in_source(&self, relative: &[u8]) -> Vec<u8> {
        path::join(&self.source, relative)
    }

    pub fn in_destination(&self, relative: &[u8]) -> Vec<u8> {
        path::join(&self.destination, relative)
    }

    /// Fails if either root is or holds the other, under any spelling and through any mount.
    pub fn check_apart(&self, aliases: &Aliases) -> Result<()> {
        self.check_parts_apart(aliases, &self.source, &self.destination)
    }

    fn check_parts_apart(&self, aliases: &Aliases, source: &[u8], destination: &[u8]) -> Result<()> {
        let overlaps = |outer, inner| aliases.contains(outer, inner) == Identity::Same;
        if overlaps(source, destination) || overlaps(destination, source) {
            return Err(overlap(source, destination));
        }
        Ok(())
    }

    /// The same for the mount points within the trees, and for the links that were followed.
    pub fn check_trees_apart(&self, aliases: &Aliases, trees: &Trees) -> Result<()> {
        let directories = |tree: &Tree| -> hashbrown::HashMap<_, _> {
            let numbered =
                tree.entries.iter().filter(|entry| entry.node.stat.is_directory() && entry.node.stat.inode != 0);
            // In reverse, so that the topmost path of a directory is the one that stays.
            numbered.rev().map(|entry| (entry.node.stat.id(), entry.path.clone())).collect()
        };
        let (in_source, in_destination) = (directories(&trees.source), directories(&trees.destination));
        if let Some((source, destination)) =
            in_source.iter().filter_map(|(id, at)| Some((at, in_destination.get(id)?))).min()
        {
            return Err(overlap(&self.in_source(source), &self.in_destination(destination)));
        }
        for mount in mount_points(&trees.source).map(|mount| self.in_source(mount)) {
            self.check_parts_apart(aliases, &mount, &self.destination)?;
            if let Some(inner) = find_in(aliases, &mount, &self.destination, &trees.destination) {
                return Err(overlap(&mount, &inner));
            }
        }
        let missing_root = self.destination_stat.is_none().then(|| self.destination.clone());
        for mount in mount_points(&trees.destination).map(|mount| self.in_destination(mount)).chain(missing_root) {
            self.check_parts_apart(aliases, &self.source, &mount)?;
            if let Some(inner) = find_in(aliases, &mount, &self.source, &trees.source) {
                return Err(overlap(&inner, &mount));
            }
        }
        Ok(())
    }

    /// Fails if the source has gone or was replaced since it was found. What it lacks is then no reason to delete.
    pub fn check_source_is_there(&self) -> Result<()> {
        let now = sys::stat_uncached(&self.source, Links::Follow).at("mirror", &self.source)?;
        if is_same_directory(&now, &self.source_stat) {
            return Ok(());
        }
        Err(Error::new(crate::error::CHANGED, "mirror", &self.source, "it was replaced while it was being read"))
    }

    /// Fails if the source holds nothing at all, as a mount point does whose disk is not mounted.
    pub fn check_source_is_not_empty(&self) -> Result<()> {
        let mut is_empty = true;
        let listed = sys::list(&self.source, Links::Follow, |_| {
            is_empty = false;
            ControlFlow::Break(())
        });
        listed.at("read directory", &self.source)?;
        let cause = "it is empty, and all in the destination would be deleted; if that is meant, set allowEmpty";
        if is_empty { Err(Error::new(EMPTY_SOURCE, "mirror", &self.source, cause)) } else { Ok(()) }
    }
}

fn overlap(source: &[u8], destination: &[u8]) -> Error {
    let cause =
        format!("it and the destination '{}' are the same, or one is inside the other", path::display(destination));
    Error::new("EINVAL", "mirror", source, &cause)
}

/// The directory of `tree` that `directory` is under another path, or would be made in.
fn find_in(aliases: &Aliases, directory: &[u8], root: &[u8], tree: &Tree) -> Option<Vec<u8>> {
    let located = aliases.find_nearest(directory)?;
    let full = |entry: &Entry| path::join(root, &entry.path);
    tree.entries.iter().find(|entry| aliases.is_same_directory(&located, &entry.node.stat, || full(entry))).map(full)
}

/// The root, and the topmost directory on each other device.
fn mount_points(tree: &Tree) -> impl Iterator<Item = &[u8]> {
    let mut devices = hashbrown::HashSet::new();
    let directories = tree.entries.iter().filter(|entry| entry.node.stat.is_directory());
    directories.filter(move |entry| devices.insert(entry.node.stat.device)).map(|entry| &entry.path[..])
}
