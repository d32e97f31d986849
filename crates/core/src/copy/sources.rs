//! Turns the sources that the caller named into the items of a plan, and refuses those that overlap their destination.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use parking_lot::Mutex;

use super::conflicts::is_respelling;
use super::item::{Item, State};
use super::transfer::Transfer;
use crate::alias::{self, Identity};
use crate::equality::links_are_equal;
use crate::error::{Context, Error, Result};
use crate::filter::Filter;
use crate::path;
use crate::scan::{Scanner, Work};
use crate::stat::Kind;
use crate::sys::{self, Links};

pub struct Source {
    pub path: Vec<u8>,
    /// The caller wrote it as only a directory can be written, such as `name/` or `name/.`.
    pub is_spelled_as_directory: bool,
}

pub enum Destination {
    /// The new path of the only source.
    At(Vec<u8>),
    /// The directory that the sources go into.
    Into(Vec<u8>),
}

impl Destination {
    /// The directory that will hold the sources.
    pub fn directory(&self) -> &[u8] {
        match self {
            Self::At(full) => path::split(full).0,
            Self::Into(directory) => directory,
        }
    }

    fn of(&self, source: &[u8]) -> Vec<u8> {
        match self {
            Self::At(full) => full.clone(),
            Self::Into(directory) => path::join(directory, path::split(source).1),
        }
    }
}

pub struct Scanned {
    /// Each directory stands before its contents.
    pub items: Vec<Item>,
    /// The parts of the sources that could not be read. A rename takes those along, so they are no failures yet.
    pub unreadable: Vec<Error>,
}

pub fn scan(
    transfer: &Transfer,
    sources: &[Source],
    destination: &Destination,
    filter: &Arc<Filter>,
) -> Result<Scanned> {
    if transfer.settings.is_move() {
        check_not_nested(transfer, sources)?;
    }
    let mut roots = Vec::new();
    let mut by_destination: HashMap<Vec<u8>, &[u8]> = HashMap::new();
    for source in sources {
        transfer.job.check()?;
        let to = destination.of(&source.path);
        let root = match by_destination.get(&to) {
            Some(other) => Err(transfer.refusal(&source.path, "it has the same name as the source", other)),
            None => root_item(transfer, source, to),
        };
        match root {
            Ok(root) => {
                by_destination.insert(root.to.clone(), &source.path);
                roots.push(root);
            }
            Err(error) => transfer.fail(&source.path, error)?,
        }
    }
    let unreadable = Mutex::new(Vec::new());
    let work = Work {
        job: transfer.job,
        threads: transfer.settings.effort.scan_threads(),
        problem: &|error| unreadable.lock().push(error),
    };
    let mut items = Vec::new();
    for root in roots {
        let (source, length) = (root.from.clone(), items.len());
        let added = add_tree(transfer, filter, work, root, &mut items);
        if let Err(error) = added.and_then(|()| check_tree_apart(transfer, &items[length..])) {
            items.truncate(length);
            transfer.fail(&source, error)?;
        }
    }
    Ok(Scanned { items, unreadable: unreadable.into_inner() })
}

/// A source within another can't go to two places, and can't be kept while the other moves. So this ends the call.
fn check_not_nested(transfer: &Transfer, sources: &[Source]) -> Result<()> {
    let named: HashSet<&[u8]> = sources.iter().map(|source| &source.path[..]).collect();
    for source in sources {
        let full = path::os(&source.path);
        if let Some(outer) = full.ancestors().skip(1).map(path::bytes).find(|above| named.contains(above)) {
            return Err(transfer.refusal(&source.path, "it lies within the source", outer));
        }
    }
    Ok(())
}

/// A copy follows a named source that is a link, and a move takes the link itself.
fn root_item(transfer: &Transfer, source: &Source, to: Vec<u8>) -> Result<Item> {
    let settings = &transfer.settings;
    let links = if settings.is_move() { Links::Keep } else { Links::Follow };
    let stat = sys::stat(&source.path, links).at(settings.verb(), &source.path)?;
    if source.is_spelled_as_directory && stat.kind == Kind::Symlink {
        let cause = "it is a link, and is spelled as a directory; name the link without the ending, or name its target";
        return Err(Error::new("ENOTDIR", settings.verb(), &source.path, cause));
    }
    let item = Item::new(source.path.clone(), to, stat);
    check_apart(transfer, &item).map(|()| item)
}

/// Under no spelling, and through no link or mount, may the destination be the source or lie within it.
fn check_apart(transfer: &Transfer, item: &Item) -> Result<()> {
    let aliases = &transfer.aliases;
    let is_move = transfer.settings.is_move();
    let Some(source) = aliases.find(&item.from) else { return Ok(()) };
    let identity = match aliases.find(&item.to) {
        Some(destination) => aliases.compare(&source, &destination),
        // What is moved from a union to one of its layers would be removed from that layer too.
        None if is_move && source.is_on_view() => {
            aliases.compare_places(&alias::resolve_parent(&item.from), &alias::resolve_parent(&item.to))
        }
        None => Identity::Distinct,
    };
    // One link may take the place of its equal, as when a release is switched to once more.
    let is_equal_link = || item.stat.kind == Kind::Symlink && links_are_equal(&item.from, &item.to).unwrap_or(false);
    if identity == Identity::Same && !(is_move && is_respelling(item) || is_equal_link()) {
        return Err(transfer.onto_itself(item));
    }
    if source.stat().is_directory() && aliases.contains(&item.from, path::split(&item.to).0) == Identity::Same {
        return Err(transfer.refusal(&item.from, "a directory can't go into itself:", &item.to));
    }
    Ok(())
}

/// The destination may also be on a mount that shows just one of the source's subdirectories.
fn check_tree_apart(transfer: &Transfer, tree: &[Item]) -> Result<()> {
    let Some((root, inner)) = tree.split_first().filter(|(_, inner)| !inner.is_empty()) else { return Ok(()) };
    // A link at the destination is replaced, and never entered.
    let start = if sys::stat(&root.to, Links::Keep).is_ok_and(|there| there.is_directory()) {
        &root.to
    } else {
        path::split(&root.to).0
    };
    let Some(destination) = transfer.aliases.find_nearest(start) else { return Ok(()) };
    if inner.iter().any(|item| transfer.aliases.is_same_directory(&destination, &item.stat, || item.from.clone())) {
        return Err(transfer.refusal(&root.from, "a directory can't go into itself:", &root.to));
    }
    Ok(())
}

/// Adds `root` and all below it to `items`.
fn add_tree(transfer: &Transfer, filter: &Arc<Filter>, work: Work, root: Item, items: &mut Vec<Item>) -> Result<()> {
    if !root.is_directory() {
        items.push(root);
        return Ok(());
    }
    let (source, destination) = (root.from.clone(), root.to.clone());
    let mut directories: HashMap<_, _> = HashMap::from([(source.clone(), items.len())]);
    items.push(root);
    let new_item = |from: &[u8], stat| {
        Item::new(from.to_vec(), path::join(&destination, path::below(&source, from).unwrap_or_default()), stat)
    };
    let scanner = Scanner { filter: Arc::clone(filter), stat: true };
    let mut found = scanner.collect(&source, work, |from, found| {
        let item = new_item(from, found.stat?);
        // A followed link becomes a file of its own, and not another name of its target.
        Some(if found.followed { Item { link_key: None, ..item } } else { item })
    })?;
    found.sort_unstable_by(|a, b| b.from.cmp(&a.from));
    while let Some(mut next) = found.pop() {
        let above = path::split(&next.from).0;
        next.parent = directories.get(above).copied();
        if next.parent.is_none() {
            // A directory that `include` leaves out is made only for the sake of what is in it.
            let directory = new_item(above, sys::stat(above, Links::Follow).at(transfer.settings.verb(), above)?);
            found.extend([next, directory]);
            continue;
        }
        if next.is_directory() {
            directories.insert(next.from.clone(), items.len());
        }
        items.push(next);
    }
    Ok(())
}

/// Fails each unreadable part of the sources, unless it was renamed with its directory or is not wanted anyway.
pub fn fail_unreadable(transfer: &Transfer, items: &mut [Item], unreadable: Vec<Error>) -> Result<()> {
    if unreadable.is_empty() {
        return Ok(());
    }
    let places: HashMap<Vec<u8>, usize> = items.iter().enumerate().map(|(at, item)| (item.from.clone(), at)).collect();
    let has_contents: HashSet<usize> = items.iter().filter_map(|item| item.parent).collect();
    for error in unreadable {
        let nearest = path::os(&error.path).ancestors().find_map(|above| places.get(path::bytes(above)).copied());
        if let Some(place) = nearest {
            let item = &mut items[place];
            if item.state != State::Planned {
                continue;
            }
            // An empty directory in its place would look like a whole copy.
            if item.from == error.path && !has_contents.contains(&place) {
                item.state = State::Failed;
            }
        }
        transfer.fail(&error.path.clone(), error)?;
    }
    Ok(())
}
