//! What a move adds to a copy: renaming where that works, and otherwise removing what is safely elsewhere.

use std::io::ErrorKind;

use hashbrown::HashSet;

use super::plan::{Item, State};
use super::{IfExists, Request, by_file};
use crate::error::{Context, Result, optional};
use crate::job::Job;
use crate::progress::Meter;
use crate::stat::{Kind, Stat};
use crate::sys::{self, Links};
use crate::{path, pool};

/// Renames each topmost item that does not merge with a directory. What must cross devices stays planned.
pub fn rename_all(request: &Request, items: &mut [Item], meter: &Meter) -> Result<()> {
    let merges = |item: &Item| item.stat.is_directory() && item.existing.is_some_and(|there| there.is_directory());
    for index in 0..items.len() {
        let (item, parent) = (&items[index], items[index].parent.map(|parent| &items[parent]));
        let mut state = match parent {
            _ if item.state == State::Skipped || merges(item) => continue,
            Some(parent) if !merges(parent) => parent.state,
            _ => meter.job.check().and_then(|()| rename(request, item))?,
        };
        if state == State::Planned && !item.can_be_copied() {
            state = State::Skipped;
        }
        if state == State::Done && !item.stat.is_directory() {
            meter.advance(&item.from, 1, item.weight());
        }
        items[index].state = state;
    }
    Ok(())
}

fn rename(request: &Request, item: &Item) -> Result<State> {
    let replace = || std::fs::rename(path::os(&item.from), path::os(&item.to));
    let renamed = match sys::rename_new(&item.from, &item.to) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => match request.if_exists {
            _ if item.is_respelling() => replace(),
            // Merging with one that has just appeared, or replacing a link, is the copy's work.
            _ if item.stat.is_directory() => return Ok(State::Planned),
            IfExists::Skip => return Ok(State::Skipped),
            IfExists::Overwrite => replace(),
            IfExists::Error => Err(error),
        },
        other => other,
    };
    match renamed {
        Err(error) if error.kind() == ErrorKind::CrossesDevices => Ok(State::Planned),
        other => other.at(&format!("move '{}' to", path::display(&item.from)), &item.to).map(|()| State::Done),
    }
}

/// Puts the copies on disk. One flush for each Linux file system costs far less than one for each file.
fn flush(job: &Job, items: &[Item]) -> Result<()> {
    let copied = items.iter().filter(|item| item.state == State::Copied);
    let directories: HashSet<&[u8]> = copied.map(|item| path::split(&item.to).0).collect();
    #[cfg(target_os = "linux")]
    let mut devices = HashSet::new();
    for directory in directories {
        job.check()?;
        #[cfg(target_os = "linux")]
        if !sys::is_remote(directory) {
            if devices.insert(sys::stat(directory, Links::Follow).at("flush", directory)?.device) {
                flush_file_system(job, directory)?;
            }
            continue;
        }
        sys::flush_directory(directory).at("flush", directory)?;
    }
    Ok(())
}

/// It can take seconds and can't be interrupted, so it runs on a thread that an abort leaves to finish alone.
#[cfg(target_os = "linux")]
fn flush_file_system(job: &Job, directory: &[u8]) -> Result<()> {
    let directory = directory.to_vec();
    let flushing = crate::job::stream(move |done| match sys::open_for_reading(&directory) {
        Ok(open) => rustix::fs::syncfs(open).map_err(Into::into).at("flush", &directory),
        // A drop box can be written but not opened.
        Err(_) => done.check().map(|()| rustix::fs::sync()),
    });
    while !flushing.job().wait_for_end(std::time::Instant::now() + std::time::Duration::from_millis(20)) {
        job.check()?;
    }
    flushing.collect().map(|_: Vec<()>| ())
}

/// The source is as it was when it was copied, nobody is about to change it, and its copy is still there.
fn is_safe_to_remove(item: &Item) -> bool {
    let is_as = |full, known: &Stat, also: &dyn Fn(&Stat) -> bool| {
        sys::stat(full, Links::Keep).is_ok_and(|now| now.id() == known.id() && also(&now))
    };
    item.existing.is_some_and(|copy| is_as(&item.to, &copy, &|_| true))
        && (item.stat.kind != Kind::File || sys::has_writer(&item.from) != Some(true))
        && is_as(&item.from, &item.stat, &|now| now.same_content(&item.stat) && now.ctime == item.stat.ctime)
}

/// Removes the sources that were copied and have not changed since; the others are kept. Returns the paths
/// that have appeared meanwhile.
pub fn remove_sources(job: &Job, request: &Request, items: &mut [Item]) -> Result<Vec<Vec<u8>>> {
    flush(job, items)?;
    // A rename takes a read-only directory along, so this must too.
    let is_read_only =
        |item: &&Item| item.state == State::Copied && item.stat.is_directory() && item.stat.mode & 0o200 == 0;
    let unlocked: Vec<(Vec<u8>, u32)> =
        items.iter().filter(is_read_only).map(|item| (item.from.clone(), item.stat.mode)).collect();
    unlocked.iter().for_each(|(directory, mode)| _ = sys::set_mode(directory, mode | 0o200));
    let newcomers = remove_files(job, request, items).and_then(|()| remove_directories(job, items));
    unlocked.iter().for_each(|(directory, mode)| _ = sys::set_mode(directory, *mode));
    newcomers
}

fn remove_files(job: &Job, request: &Request, items: &mut [Item]) -> Result<()> {
    let files = by_file(items, |item| item.state == State::Copied);
    let remove = |(): &mut (), mut names: Vec<&mut Item>, _: &mut Vec<_>| {
        job.check()?;
        // All names are judged first, because removing one changes the ctime of the others.
        let is_safe = names.iter().all(|item| is_safe_to_remove(item));
        for item in &mut names {
            if is_safe {
                optional(sys::unlink(&item.from).at("remove the moved", &item.from))?;
            }
            item.state = if is_safe
                || sys::stat(&item.from, Links::Keep).is_err_and(|error| error.kind() == ErrorKind::NotFound)
            {
                State::Done
            } else {
                State::Kept
            };
        }
        Ok(())
    };
    pool::run(request.effort.threads(), files, remove).map(drop)
}

/// `rmdir` refuses a directory with anything left in it, which is what keeps newcomers safe.
fn remove_directories(job: &Job, items: &mut [Item]) -> Result<Vec<Vec<u8>>> {
    let mut remaining: HashSet<Vec<u8>> =
        items.iter().filter(|item| item.state.is_left()).map(|item| item.from.clone()).collect();
    let mut newcomers = Vec::new();
    for item in items.iter_mut().rev().filter(|item| item.state == State::Copied) {
        job.check()?;
        item.state = State::Done;
        match std::fs::remove_dir(path::os(&item.from)) {
            Err(error) if matches!(error.kind(), ErrorKind::DirectoryNotEmpty | ErrorKind::AlreadyExists) => {
                let note = |name: &[u8], _, _: &dyn Fn() -> _| {
                    newcomers.extend(Some(path::join(&item.from, name)).filter(|full| !remaining.contains(full)));
                    true
                };
                sys::list(&item.from, Links::Keep, note).at("read directory", &item.from)?;
                remaining.insert(item.from.clone());
            }
            other => drop(optional(other.at("remove the moved", &item.from))?),
        }
    }
    Ok(newcomers)
}
