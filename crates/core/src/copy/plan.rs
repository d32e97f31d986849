//! What is to be copied or moved, and every reason to refuse that can be known before the first write.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use parking_lot::Mutex;

use super::{IfExists, Request};
use crate::error::{Context, Error, Result, optional};
use crate::job::Job;
use crate::path;
use crate::scan::{Scanner, Work};
use crate::stat::{FileId, Kind, Stat};
use crate::sys::{self, Links};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    Planned,
    /// It is at the destination, and in a move still at the source too.
    Copied,
    Done,
    Skipped,
    /// It was copied, but the source may hold more and stays.
    Kept,
}

impl State {
    /// The source is left as it is, and the caller is told.
    pub fn is_left(self) -> bool {
        matches!(self, Self::Skipped | Self::Kept)
    }
}

pub struct Item {
    pub from: Vec<u8>,
    pub to: Vec<u8>,
    pub stat: Stat,
    /// Its directory's place in the plan, which is before its own.
    pub parent: Option<usize>,
    /// What was at `to` when that was last looked at.
    pub existing: Option<Stat>,
    pub has_other_names: bool,
    /// An earlier item is another name of the same file.
    is_repeat: bool,
    pub state: State,
}

impl Item {
    fn new(from: Vec<u8>, to: Vec<u8>, stat: Stat, followed: bool) -> Self {
        let has_other_names = !stat.is_directory() && stat.links > 1 && stat.inode != 0 && !followed;
        Self { from, to, stat, parent: None, existing: None, has_other_names, is_repeat: false, state: State::Planned }
    }

    /// The bytes that it adds to the work.
    pub fn weight(&self) -> u64 {
        if self.stat.kind == Kind::File && !self.is_repeat { self.stat.size } else { 0 }
    }

    /// Sockets and devices can be renamed, but not made anew.
    pub fn can_be_copied(&self) -> bool {
        const FIFO: u32 = 0o010_000;
        self.stat.kind != Kind::Other || self.stat.mode & 0o170_000 == FIFO
    }

    /// Only the letter case of the name changes, on a file system that ignores it.
    pub fn is_respelling(&self) -> bool {
        let lower = |full| String::from_utf8_lossy(full).to_lowercase();
        let (from, to) = (path::split(&self.from), path::split(&self.to));
        let is_listed = || {
            path::os(to.0).read_dir().map_or(true, |mut all| {
                all.any(|entry| entry.is_ok_and(|entry| entry.file_name().as_encoded_bytes() == to.1))
            })
        };
        from.0 == to.0 && from.1 != to.1 && lower(from.1) == lower(to.1) && !is_listed()
    }
}

/// The items, parents first, and the first part of a source that could not be read.
pub fn make(job: &Job, request: &Request) -> Result<(Vec<Item>, Option<Error>)> {
    let tops = tops(request)?;
    let unreadable = Mutex::new(None);
    let work =
        Work { job, threads: request.effort.threads(), problem: &|error| _ = unreadable.lock().get_or_insert(error) };
    let mut items = Vec::new();
    for top in tops {
        add_tree(request, work, top, &mut items)?;
    }
    let mut sources: Option<HashSet<FileId>> = None;
    let mut linked = HashSet::new();
    for index in 0..items.len() {
        job.check()?;
        let (item, parent) = (&items[index], items[index].parent.map(|parent| &items[parent]));
        let may_exist = parent.is_none_or(|parent| parent.existing.is_some_and(|there| there.is_directory()));
        let existing =
            if may_exist { optional(sys::stat(&item.to, Links::Keep).at(request.verb_to(), &item.to))? } else { None };
        let existing = existing.filter(|_| !(request.is_move && item.is_respelling()));
        let mut is_wanted =
            parent.is_none_or(|parent| parent.state == State::Planned) && (request.is_move || item.can_be_copied());
        if let Some(there) = &existing {
            let sources = sources.get_or_insert_with(|| items.iter().map(|item| item.stat.id()).collect());
            if there.inode != 0 && sources.contains(&there.id()) {
                return Err(onto_itself(request, item));
            }
            is_wanted =
                is_wanted && (there.is_directory() && item.stat.is_directory() || may_replace(request, item, there)?);
            // A link that replaced the file which it leads to would be all that is left of it.
            let leads_there = || sys::stat(&item.from, Links::Follow).is_ok_and(|target| target.id() == there.id());
            if is_wanted && item.stat.kind == Kind::Symlink && leads_there() {
                return Err(onto_itself(request, item));
            }
        }
        let item = &mut items[index];
        item.is_repeat = item.has_other_names && !linked.insert(item.stat.id());
        (item.existing, item.state) = (existing, if is_wanted { State::Planned } else { State::Skipped });
    }
    Ok((items, unreadable.into_inner()))
}

/// Whether `item` takes the place of what is `there`. A directory is never replaced, and replaces only a link.
pub fn may_replace(request: &Request, item: &Item, there: &Stat) -> Result<bool> {
    let (code, cause) = match request.if_exists {
        IfExists::Skip => return Ok(false),
        IfExists::Error => ("EEXIST", "it exists already; set ifExists to 'overwrite' or 'skip'"),
        IfExists::Overwrite if there.is_directory() => ("EISDIR", "it is a directory, and the source is not"),
        IfExists::Overwrite if item.stat.is_directory() && there.kind != Kind::Symlink => {
            ("ENOTDIR", "it is a file, and the source is a directory")
        }
        IfExists::Overwrite => return Ok(true),
    };
    Err(Error::new(code, request.verb_to(), &item.to, cause))
}

fn refusal(request: &Request, item: &Item, cause: &str, other: &[u8]) -> Error {
    Error::new("EINVAL", request.verb(), &item.from, &format!("{cause} '{}'", path::display(other)))
}

fn onto_itself(request: &Request, item: &Item) -> Error {
    refusal(request, item, "a source is the same file as the destination", &item.to)
}

/// The sources that the caller named. A copy follows one that is a link, and a move takes the link itself.
fn tops(request: &Request) -> Result<Vec<Item>> {
    let (mut tops, mut by_target): (Vec<Item>, HashMap<Vec<u8>, &[u8]>) = Default::default();
    let named: HashSet<&[u8]> = request.sources.iter().map(Vec::as_slice).collect();
    for from in &request.sources {
        let stat =
            sys::stat(from, if request.is_move { Links::Keep } else { Links::Follow }).at(request.verb(), from)?;
        let to = if request.into {
            path::join(&request.destination, path::split(from).1)
        } else {
            request.destination.clone()
        };
        let item = Item::new(from.clone(), to, stat, false);
        if let Some(other) = by_target.insert(item.to.clone(), from) {
            return Err(refusal(request, &item, "it has the same name as the source", other));
        }
        let from_path = path::os(from);
        if let Some(outer) =
            from_path.ancestors().skip(1).map(path::bytes).find(|above| request.is_move && named.contains(above))
        {
            return Err(refusal(request, &item, "it lies within the source", outer));
        }
        check_apart(request, &item)?;
        tops.push(item);
    }
    Ok(tops)
}

/// Under no spelling may the destination be the source, or lie within it.
fn check_apart(request: &Request, item: &Item) -> Result<()> {
    let id = |full: &[u8]| sys::stat(full, Links::Follow).ok().filter(|stat| stat.inode != 0).map(|stat| stat.id());
    let Some(source) = id(&item.from) else { return Ok(()) };
    let text = |full| path::os(full).read_link().ok();
    // One link may take the place of its equal, as when a release is switched to once more.
    let is_equal_link = || item.stat.kind == Kind::Symlink && text(&item.from) == text(&item.to);
    if id(&item.to) == Some(source) && !(request.is_move && item.is_respelling() || is_equal_link()) {
        return Err(onto_itself(request, item));
    }
    let to = path::os(&item.to);
    let nearest = to.ancestors().skip(1).find_map(|above| above.canonicalize().ok()).unwrap_or_default();
    if nearest.ancestors().any(|above| id(path::bytes(above)) == Some(source)) {
        return Err(refusal(request, item, "a directory can't go into itself:", &item.to));
    }
    Ok(())
}

fn add_tree(request: &Request, work: Work, top: Item, items: &mut Vec<Item>) -> Result<()> {
    let (root, target, is_directory) = (top.from.clone(), top.to.clone(), top.stat.is_directory());
    let mut directories: HashMap<_, _> = HashMap::from([(root.clone(), items.len())]);
    items.push(top);
    if !is_directory {
        return Ok(());
    }
    let item = |from: &[u8], stat, followed| {
        Item::new(from.to_vec(), path::join(&target, path::below(&root, from).unwrap_or_default()), stat, followed)
    };
    let scanner = Scanner { filter: Arc::clone(&request.filter), stat: true };
    let mut found = scanner.collect(&root, work, |from, found| Some(item(from, found.stat?, found.followed)))?;
    found.sort_unstable_by(|a, b| b.from.cmp(&a.from));
    while let Some(mut next) = found.pop() {
        let above = path::split(&next.from).0.to_vec();
        next.parent = directories.get(&above).copied();
        if next.parent.is_none() {
            // A directory that `include` leaves out is made only for the sake of what is in it.
            let stat = sys::stat(&above, Links::Follow).at(request.verb(), &above)?;
            found.extend([next, item(&above, stat, false)]);
            continue;
        }
        if next.stat.is_directory() {
            directories.insert(next.from.clone(), items.len());
        }
        items.push(next);
    }
    Ok(())
}
