//! The first step of a move: renaming all that can be renamed. What must cross devices stays planned, for the copy.

use std::io::ErrorKind;

use super::collisions::Twins;
use super::conflicts::is_respelling;
use super::item::{Existing, Item, State};
use super::transfer::Transfer;
use super::unlock::{Unlocked, is_read_only};
use crate::error::{Context, Result};
use crate::{path, sys};

/// Renames each topmost item that does not merge with a directory. What lies in it goes along.
pub fn rename_all(transfer: &Transfer, items: &mut [Item], twins: &Twins) -> Result<()> {
    let mut unlocked = Unlocked::default();
    for index in 0..items.len() {
        let item = &items[index];
        if item.state != State::Planned {
            continue;
        }
        if item.merges() {
            unlocked.add(&item.from, &item.stat);
            continue;
        }
        transfer.job.check()?;
        let step = match item.parent.map(|parent| &items[parent]).filter(|parent| !parent.merges()) {
            Some(parent) => Ok(parent.state),
            None => twins.check(transfer, items, index).and_then(|()| rename(item)),
        };
        let item = &mut items[index];
        transfer.record(item, step)?;
        if item.state == State::Planned && !item.can_be_copied() {
            item.state = State::Skipped;
        }
        if item.state == State::Done && !item.is_directory() {
            transfer.meter.advance(&item.from, 1, item.bytes);
        }
    }
    Ok(())
}

fn rename(item: &Item) -> Result<State> {
    let renamed = match sys::rename_new(&item.from, &item.to) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            // An item is still planned over what exists only if it may replace that.
            let replaces_file = matches!(item.existing, Existing::Other(_)) && !item.is_directory();
            if !replaces_file && !is_respelling(item) {
                // Replacing a link with a directory, and whatever has just appeared, is the copy's work.
                return Ok(State::Planned);
            }
            sys::rename_over(&item.from, &item.to)
        }
        other => other,
    };
    // A directory that changes its parent must be writable. Within a tree that is merged, it is copied instead.
    let is_read_only_part = item.parent.is_some() && is_read_only(&item.stat);
    match renamed {
        Err(error) if error.kind() == ErrorKind::CrossesDevices => Ok(State::Planned),
        Err(error) if error.kind() == ErrorKind::PermissionDenied && is_read_only_part => Ok(State::Planned),
        other => other.at(&format!("move '{}' to", path::display(&item.from)), &item.to).map(|()| State::Done),
    }
}
