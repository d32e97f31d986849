//! The last step of a move across devices: putting the copies on disk, and removing each source that is safely there.

use std::io::ErrorKind;
use std::ops::ControlFlow;

use hashbrown::HashSet;

use super::item::{Existing, Item, State, group_by_file};
use super::transfer::Transfer;
use super::unlock::Unlocked;
use crate::alias::{Aliases, Identity, fold};
use crate::error::{Context, Result, optional};
use crate::job::Job;
use crate::stat::Kind;
use crate::sys::{self, Links};
use crate::{path, pool};

const REMOVE: &str = "remove the moved";

/// Fails whatever could not be removed from its source without being removed from its destination.
///
/// That is so where one directory is a view of the other. It runs once the destination's directories exist, and before
/// any file is written. Only the top of a tree and the mount points within it need to be asked.
pub fn check_removable(transfer: &Transfer, items: &mut [Item]) -> Result<()> {
    let aliases = Aliases::default();
    let share_names = |a, b| match (aliases.find(a), aliases.find(b)) {
        (Some(a), Some(b)) => aliases.share_names(&a, &b) == Identity::Same,
        _ => false,
    };
    let destination_device = |item: &Item| item.existing.stat().map(|there| there.device);
    let mut refused = Vec::new();
    for (place, item) in items.iter().enumerate() {
        transfer.job.check()?;
        let is_refused = match item.parent.map(|parent| &items[parent]) {
            _ if !matches!(item.state, State::Planned | State::Copied) => false,
            None if item.is_directory() => share_names(&item.from, &item.to),
            None => {
                let ((from_directory, from_name), (directory, name)) = (path::split(&item.from), path::split(&item.to));
                let is_same_name =
                    from_name == name || !matches!(item.existing, Existing::Nothing) && fold(from_name) == fold(name);
                is_same_name && share_names(from_directory, directory)
            }
            Some(parent) => {
                let is_mount_point = item.stat.device != parent.stat.device
                    || item.merges() && destination_device(item) != destination_device(parent);
                item.is_directory() && is_mount_point && share_names(&item.from, &item.to)
            }
        };
        refused.extend(is_refused.then_some(place));
    }
    for place in 0..items.len() {
        if items[place].parent.is_some_and(|parent| items[parent].state == State::Failed) {
            items[place].state = State::Failed;
        } else if refused.binary_search(&place).is_ok() {
            let error = transfer.onto_itself(&items[place]);
            transfer.record(&mut items[place], Err(error))?;
        }
    }
    Ok(())
}

/// Removes the sources that were copied and have not changed since; the others are kept. Returns the paths that have
/// appeared in the source meanwhile.
pub fn remove_sources(transfer: &Transfer, items: &mut [Item]) -> Result<Vec<Vec<u8>>> {
    flush(transfer.job, items)?;
    // A rename takes a read-only directory along, so this must too.
    let mut unlocked = Unlocked::default();
    for item in items.iter().filter(|item| item.state == State::Copied) {
        unlocked.add(&item.from, &item.stat);
    }
    let files = group_by_file(items, |item| item.state == State::Copied);
    pool::run(transfer.threads(), files, |(): &mut (), names, _| remove_names(transfer, names))?;
    remove_directories(transfer, items)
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

/// The copy is still there, nobody is about to change the source, and the source is as it was when it was copied.
///
/// No cache may answer. If the copy had replaced its own source through some view, a cache would hide that.
fn is_safe_to_remove(item: &Item) -> bool {
    let stat = |full| sys::stat_uncached(full, Links::Keep);
    stat(&item.to).is_ok_and(|copy| Some(copy.id()) == item.copy)
        && (item.stat.kind != Kind::File || sys::writer_of(&item.from) != sys::Writer::Open)
        && stat(&item.from).is_ok_and(|now| now.same_content(&item.stat) && now.ctime == item.stat.ctime)
}

/// Removes all names of one file, or none.
fn remove_names(transfer: &Transfer, names: Vec<&mut Item>) -> Result<()> {
    transfer.job.check()?;
    // All names are judged first, because removing one changes the ctime of the others.
    let is_safe = names.iter().all(|item| is_safe_to_remove(item));
    for item in names {
        let is_gone = || sys::stat(&item.from, Links::Keep).is_err_and(|error| error.kind() == ErrorKind::NotFound);
        let step = if is_safe {
            optional(sys::unlink(&item.from).at(REMOVE, &item.from)).map(|_| State::Done)
        } else {
            Ok(if is_gone() { State::Done } else { State::Kept })
        };
        transfer.record(item, step)?;
    }
    Ok(())
}

/// `rmdir` refuses a directory with anything left in it, which is what keeps newcomers safe.
fn remove_directories(transfer: &Transfer, items: &mut [Item]) -> Result<Vec<Vec<u8>>> {
    let left = items.iter().filter(|item| !item.state.is_written());
    let mut accounted_for: HashSet<Vec<u8>> = left.map(|item| item.from.clone()).chain(transfer.failed()).collect();
    let mut newcomers = Vec::new();
    for item in items.iter_mut().rev().filter(|item| item.state == State::Copied) {
        transfer.job.check()?;
        let removed = match sys::remove_directory(&item.from) {
            Err(error) if matches!(error.kind(), ErrorKind::DirectoryNotEmpty | ErrorKind::AlreadyExists) => {
                let listed = sys::list(&item.from, Links::Keep, |entry| {
                    let full = path::join(&item.from, entry.name);
                    if !accounted_for.contains(&full) {
                        newcomers.push(full);
                    }
                    ControlFlow::Continue(())
                });
                listed.at("read directory", &item.from)
            }
            other => optional(other.at(REMOVE, &item.from)).map(drop),
        };
        accounted_for.insert(item.from.clone());
        transfer.record(item, removed.map(|()| State::Done))?;
    }
    Ok(newcomers)
}
