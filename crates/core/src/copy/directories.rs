//! The two steps for directories: making them before the files, and giving them their metadata afterwards.

use std::io::{self, ErrorKind};

use super::collisions::Twins;
use super::conflicts;
use super::item::{Existing, Item, State};
use super::settings::{IfExists, Settings};
use super::transfer::Transfer;
use super::unlock::{Unlocked, is_read_only};
use crate::error::{Context, Result};
use crate::path;
use crate::sys::{self, ForeignAcl};

/// Unlocks the read-only directories that are merged into, where they are to be overwritten or are read-only only
/// because their source is. Any other was protected on purpose.
pub fn unlock_destinations(settings: &Settings, items: &[Item]) -> Unlocked {
    let mut unlocked = Unlocked::default();
    for item in items.iter().filter(|item| item.state == State::Planned && item.merges()) {
        if let Existing::Directory(there) = &item.existing
            && (settings.if_exists == IfExists::Overwrite || is_read_only(&item.stat))
        {
            unlocked.add(&item.to, there);
        }
    }
    unlocked
}

/// Makes the planned directories. What lies in one that is skipped or fails shares its fate.
pub fn make_all(transfer: &Transfer, items: &mut [Item], twins: &Twins) -> Result<()> {
    let mut acls = DefaultAcls::default();
    for index in 0..items.len() {
        transfer.job.check()?;
        if items[index].state != State::Planned {
            continue;
        }
        let parent = items[index].parent.map(|parent| &items[parent]);
        if let Some(parent) = parent.filter(|parent| matches!(parent.state, State::Skipped | State::Failed)) {
            items[index].state = parent.state;
            continue;
        }
        // A directory that this call made has no default ACL yet.
        if transfer.settings.preserve_metadata && parent.is_none_or(Item::merges) {
            items[index].foreign_acl = acls.inherited_by(&items[index].to);
        }
        if items[index].is_directory() {
            let step = twins.check(transfer, items, index).and_then(|()| make(&transfer.settings, &mut items[index]));
            transfer.record(&mut items[index], step)?;
        }
    }
    Ok(())
}

/// Which directories hand an ACL down. Each is asked once.
#[derive(Default)]
struct DefaultAcls(hashbrown::HashMap<Vec<u8>, ForeignAcl>);

impl DefaultAcls {
    fn inherited_by(&mut self, destination: &[u8]) -> ForeignAcl {
        let directory = path::split(destination).0;
        *self.0.entry_ref(directory).or_insert_with(|| sys::inherited_acl(directory))
    }
}

/// A directory's mode while it is being filled: we can write there, and nobody else can. The sticky bit means
/// nothing then, and so tells a later run that the directory is ours.
fn interim_mode(item: &Item) -> u32 {
    item.stat.mode & 0o755 | 0o1700
}

fn create(settings: &Settings, item: &Item) -> io::Result<()> {
    if !settings.preserve_metadata {
        return sys::create_directory(&item.to, item.stat.mode & 0o777 | 0o700);
    }
    sys::create_directory(&item.to, interim_mode(item))?;
    if item.foreign_acl == ForeignAcl::Possible {
        sys::remove_acls(&item.to);
    }
    // It is set again without the umask, so that a later run knows it.
    let _ = sys::set_mode(&item.to, interim_mode(item));
    Ok(())
}

fn make(settings: &Settings, item: &mut Item) -> Result<State> {
    let made = match create(settings, item) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            item.existing = conflicts::look(settings, item)?;
            if item.merges() {
                return Ok(State::Copied);
            }
            if !conflicts::may_write(settings, item)? {
                return Ok(State::Skipped);
            }
            sys::unlink(&item.to).and_then(|()| create(settings, item))
        }
        other => other,
    };
    made.at(settings.verb_to(), &item.to).map(|()| State::Copied)
}

/// A directory that was there keeps its own metadata, unless it is to be overwritten or an interrupted run left it.
fn takes_metadata(settings: &Settings, item: &Item) -> bool {
    settings.preserve_metadata
        && match (&item.existing, settings.if_exists) {
            (Existing::Directory(_), IfExists::Error) => false,
            (Existing::Directory(there), IfExists::Skip) => cfg!(windows) || there.mode & 0o1777 == interim_mode(item),
            _ => true,
        }
}

/// Gives the directories their metadata. It comes last and goes deepest first, because filling a directory changes
/// its mtime, and its mode may forbid filling it.
pub fn finish_all(transfer: &Transfer, items: &mut [Item]) -> Result<()> {
    let settings = &transfer.settings;
    for item in items.iter_mut().rev().filter(|item| item.is_directory() && item.state == State::Copied) {
        transfer.job.check()?;
        if takes_metadata(settings, item) {
            let foreign = if item.merges() { ForeignAcl::Possible } else { ForeignAcl::Impossible };
            match sys::copy_metadata_at(&item.from, &item.to, &item.stat, foreign).at(settings.verb_to(), &item.to) {
                Ok(losses) => transfer.warn_of(losses, &item.to),
                Err(error) => transfer.record(item, Err(error))?,
            }
        }
    }
    Ok(())
}
