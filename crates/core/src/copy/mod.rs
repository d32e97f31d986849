//! Copying and moving. Everything is planned and checked first, and nothing partial ever has its final name.

mod content;
mod draft;
mod plan;
mod relocate;

use std::io::{self, ErrorKind};
use std::sync::Arc;

use content::Mover;
use draft::Draft;
use plan::{Item, State};

use crate::error::{Context, Error, Result};
use crate::filter::Filter;
use crate::hash::{Algorithm, Open};
use crate::job::Job;
use crate::progress::{Effort, Meter};
use crate::stat::{self, Kind};
use crate::sys::{self, Links};
use crate::{path, pool};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum IfExists {
    #[default]
    Error,
    Overwrite,
    Skip,
}

pub struct Request {
    pub sources: Vec<Vec<u8>>,
    pub destination: Vec<u8>,
    /// `destination` is the directory that the sources go into, and not the new path itself.
    pub into: bool,
    pub is_move: bool,
    pub if_exists: IfExists,
    pub preserve_metadata: bool,
    pub verify: bool,
    pub filter: Arc<Filter>,
    pub effort: Effort,
}

impl Request {
    fn verb(&self) -> &'static str {
        if self.is_move { "move" } else { "copy" }
    }

    /// The action for an error whose path is a destination.
    fn verb_to(&self) -> &'static str {
        if self.is_move { "move to" } else { "copy to" }
    }
}

#[derive(Debug, Default)]
pub struct Outcome {
    /// All that is no directory.
    pub files: u64,
    pub directories: u64,
    pub bytes: u64,
    /// Sources that were left as they are.
    pub skipped: Vec<Vec<u8>>,
    /// Those of them that `IfExists::Skip` does not account for.
    pub unexpected: Vec<Vec<u8>>,
}

pub fn transfer(job: &Job, request: &Request) -> Result<Outcome> {
    let (mut items, unreadable) = plan::make(job, request)?;
    let meter = Meter::new(job, request.effort.progress);
    let total = tally(&items, State::Planned);
    meter.stage(request.verb(), total.files, total.bytes);
    // Only a rename can take along what could not be read.
    if let Some(error) = unreadable.clone().filter(|_| !request.is_move) {
        return Err(error);
    }
    let parent = if request.into { &request.destination } else { path::split(&request.destination).0 };
    std::fs::create_dir_all(path::os(parent)).at("make the directory", parent)?;
    if request.is_move {
        relocate::rename_all(request, &mut items, &meter)?;
    }
    if let Some(error) = unreadable.filter(|_| items.iter().any(|item| item.state == State::Planned)) {
        return Err(error);
    }
    copy_all(request, &mut items, &meter)?;
    let newcomers = if request.is_move { relocate::remove_sources(job, request, &mut items)? } else { Vec::new() };
    meter.finish();
    let mut outcome = tally(&items, State::Done);
    (outcome.skipped, outcome.unexpected) = (newcomers.clone(), newcomers);
    for item in items.into_iter().filter(|item| item.state.is_left()) {
        if item.state == State::Kept || !item.can_be_copied() {
            outcome.unexpected.push(item.from.clone());
        }
        outcome.skipped.push(item.from);
    }
    outcome.skipped.sort_unstable();
    outcome.unexpected.sort_unstable();
    Ok(outcome)
}

fn tally(items: &[Item], state: State) -> Outcome {
    let mut outcome = Outcome::default();
    for item in items.iter().filter(|item| item.state == state) {
        *if item.stat.is_directory() { &mut outcome.directories } else { &mut outcome.files } += 1;
        outcome.bytes = outcome.bytes.saturating_add(item.weight());
    }
    outcome
}

/// The items that are no directories, with the names of one file together.
fn by_file(items: &mut [Item], wanted: impl Fn(&Item) -> bool) -> Vec<Vec<&mut Item>> {
    let (mut groups, mut places): (Vec<Vec<&mut Item>>, _) = (Vec::new(), hashbrown::HashMap::new());
    for item in items.iter_mut().filter(|item| !item.stat.is_directory() && wanted(item)) {
        let place =
            if item.has_other_names { *places.entry(item.stat.id()).or_insert(groups.len()) } else { groups.len() };
        match groups.get_mut(place) {
            Some(group) => group.push(item),
            None => groups.push(vec![item]),
        }
    }
    groups
}

fn copy_all(request: &Request, items: &mut [Item], meter: &Meter) -> Result<()> {
    for index in 0..items.len() {
        meter.job.check()?;
        if items[index].parent.is_some_and(|parent| items[parent].state == State::Skipped) {
            (items[index].state, items[index].existing) = (State::Skipped, None);
        } else if items[index].state == State::Planned && items[index].stat.is_directory() {
            items[index].state = make_directory(request, &items[index])?;
        }
    }
    let files = by_file(items, |item| item.state != State::Done);
    pool::run(request.effort.threads(), files, |mover: &mut Mover, mut names: Vec<&mut Item>, _| {
        // What an interrupted run has finished is linked to, so that the names stay one file.
        let may_resume = !request.is_move && names.iter().any(|item| item.state == State::Planned);
        let mut skipped = names.iter().filter(|item| may_resume && item.state == State::Skipped);
        let mut first = skipped.find(|item| is_finished(item, mover, meter.job)).map(|item| item.to.clone());
        for item in names.iter_mut().filter(|item| item.state == State::Planned) {
            meter.job.check()?;
            copy_one(request, item, first.as_deref(), mover, meter)?;
            if item.state == State::Copied && item.has_other_names {
                first.get_or_insert_with(|| item.to.clone());
            }
            meter.advance(&item.from, 1, 0);
        }
        Ok(())
    })?;
    // Last and deepest first: filling a directory changes its mtime, and its mode may forbid filling it.
    for item in items.iter_mut().rev().filter(|item| item.state == State::Copied) {
        if item.stat.is_directory() && takes_metadata(request, item) {
            meter.job.check()?;
            sys::copy_metadata_at(&item.from, &item.to, &item.stat).at(request.verb_to(), &item.to)?;
        }
        item.state = if request.is_move { State::Copied } else { State::Done };
    }
    Ok(())
}

/// The destination is a whole copy of the source.
fn is_finished(item: &Item, mover: &mut Mover, job: &Job) -> bool {
    let silent = Meter::new(job, false);
    let mut digest = |full| mover.reader.hash(full, Algorithm::Blake3, 1, &silent).ok().map(|hashed| hashed.digest);
    item.existing.is_some_and(|there| (there.kind, there.size) == (Kind::File, item.stat.size))
        && digest(&item.from).is_some_and(|source| digest(&item.to) == Some(source))
}

/// A directory's mode while it is being filled: we can write there, and nobody else can. The sticky bit means
/// nothing then, and so tells a later run that the directory is ours.
fn interim_mode(item: &Item) -> u32 {
    item.stat.mode & 0o755 | 0o1700
}

/// A directory that was there keeps its own metadata, unless it is to be overwritten or an interrupted run left it.
fn takes_metadata(request: &Request, item: &Item) -> bool {
    request.preserve_metadata
        && item.existing.filter(|there| there.is_directory()).is_none_or(|there| match request.if_exists {
            IfExists::Error => false,
            IfExists::Overwrite => true,
            IfExists::Skip => cfg!(windows) || there.mode & 0o1777 == interim_mode(item),
        })
}

fn make_directory(request: &Request, item: &Item) -> Result<State> {
    let make = || match request.preserve_metadata {
        // Set again past the umask, so that a later run knows it.
        true => sys::create_directory(&item.to, interim_mode(item))
            .inspect(|()| _ = sys::set_mode(&item.to, interim_mode(item))),
        false => sys::create_directory(&item.to, item.stat.mode & 0o777 | 0o700),
    };
    let made = match make() {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            let there = sys::stat(&item.to, Links::Keep).at(request.verb_to(), &item.to)?;
            if there.is_directory() {
                return Ok(State::Copied);
            }
            if !plan::may_replace(request, item, &there)? {
                return Ok(State::Skipped);
            }
            sys::unlink(&item.to).and_then(|()| make())
        }
        other => other,
    };
    made.at(request.verb_to(), &item.to).map(|()| State::Copied)
}

/// Gives something its final name. `make` must fail if the name that it is given is taken, so that nothing is
/// replaced by accident, however late it appeared. Says whether it was placed.
fn place(request: &Request, to: &[u8], mut make: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<bool> {
    match (make(to), request.if_exists) {
        (Err(error), IfExists::Skip) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
        (Err(error), IfExists::Overwrite) if error.kind() == ErrorKind::AlreadyExists => {
            let temporary = sys::temporary_beside(to);
            let replaced = make(&temporary).and_then(|()| std::fs::rename(path::os(&temporary), path::os(to)));
            // It is also left by a rename that succeeds, if both names were one file already.
            let _ = sys::unlink(&temporary);
            replaced.map(|()| true)
        }
        (made, _) => made.map(|()| true),
    }
}

fn copy_one(request: &Request, item: &mut Item, linked: Option<&[u8]>, mover: &mut Mover, meter: &Meter) -> Result<()> {
    let with_metadata =
        |to: &[u8]| if request.preserve_metadata { sys::copy_metadata_at(&item.from, to, &item.stat) } else { Ok(()) };
    let placed = match (
        item.stat.kind,
        linked.map(|first| place(request, &item.to, |to| std::fs::hard_link(path::os(first), path::os(to)))),
    ) {
        (_, Some(Ok(placed))) => Ok(placed),
        // Where the destination has no hard links, each name gets the content.
        (Kind::File, _) => Ok(copy_file(request, item, mover, meter)?),
        (Kind::Symlink, _) => {
            place(request, &item.to, |to| sys::copy_link(&item.from, to).and_then(|()| with_metadata(to)))
        }
        _ => {
            place(request, &item.to, |to| sys::create_fifo(to, item.stat.mode & 0o777).and_then(|()| with_metadata(to)))
        }
    };
    item.state = if placed.at(request.verb_to(), &item.to)? { State::Copied } else { State::Skipped };
    if request.is_move {
        item.existing = sys::stat(&item.to, Links::Keep).ok();
    }
    Ok(())
}

fn copy_file(request: &Request, item: &mut Item, mover: &mut Mover, meter: &Meter) -> Result<bool> {
    let (source, stat) = sys::open_regular(request.verb(), &item.from)?;
    item.stat = stat;
    if request.is_move {
        // The source is deleted if its times are still these, so a write from now on must change them.
        stat::settle(stat.ctime);
    }
    let (action, open) = (request.verb_to(), Open { file: &source, stat: &stat, path: &item.from });
    let mode = if request.preserve_metadata { 0o600 } else { stat.mode & 0o777 };
    let mut draft = Draft::new(&source, &item.to, mode).at(action, &item.to)?;
    mover
        .fill(&open, &draft, meter)
        .map_err(|error| meter.job.check().err().unwrap_or(Error::io(action, &item.to, &error)))?;
    let mut is_same = true;
    if request.verify {
        let (silent, copied) = (Meter::new(meter.job, false), sys::stat_open(&draft.file).at(action, &item.to)?);
        let mut digest = |open| mover.reader.hash_open(open, Algorithm::Blake3, 1, &silent).map(|hashed| hashed.digest);
        let copy = Open { file: &draft.file, stat: &copied, path: &item.to };
        is_same = digest(&open)? == digest(&copy)?;
    }
    open.check_unchanged(request.verb())?;
    if !is_same {
        return Err(Error::new("EIO", action, &item.to, "the copy's digest differs from the source's"));
    }
    if request.preserve_metadata {
        sys::copy_metadata(&source, &draft.file, &stat).at(action, &item.to)?;
    }
    // The others are flushed together, before any source is removed.
    if request.is_move && !draft.can_flush_later(&item.to) {
        draft.file.sync_all().at(action, &item.to)?;
    }
    meter.job.check()?;
    place(request, &item.to, |to| draft.name(to)).at(action, &item.to)
}
