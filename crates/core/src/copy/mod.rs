//! Copying and moving. Everything is planned and checked first, and nothing partial ever has its final name.
//!
//! [`transfer`] runs the steps in order, over one list of items:
//!
//! 1. `sources` scans the trees, and `conflicts` looks at what is at each destination.
//! 2. In a move, `rename` takes all that is on the destination's device.
//! 3. `directories` makes the directories, `files` fills them, and `directories` gives them their metadata.
//! 4. In a move, `remove` flushes the copies and removes their sources.

mod collisions;
mod conflicts;
mod content;
mod directories;
mod draft;
mod entry;
mod files;
mod item;
mod remove;
mod rename;
mod settings;
mod sources;
mod transfer;
mod unlock;

/// The parts with which a mirror carries out a plan of its own.
pub(crate) mod steps {
    pub use super::collisions::Twins;
    pub use super::conflicts::protect_link_targets;
    pub use super::directories::{finish_all as finish_directories, make_all as make_directories, unlock_destinations};
    pub use super::entry::{IfTaken, place};
    pub use super::files::copy_all as copy_files;
    pub use super::item::{Existing, Item, LinkKey, State, can_be_copied, count_links_once};
    pub use super::transfer::Transfer;
    pub use super::unlock::Unlocked;
}

use std::sync::Arc;

use collisions::Twins;
pub use item::Totals;
use item::{Item, State};
pub use settings::{IfExists, OnFailure, Operation, Settings};
use sources::Scanned;
pub use sources::{Destination, Source};
use transfer::Transfer;

use crate::error::{Context, Result};
use crate::filter::Filter;
use crate::job::Job;
use crate::sys;

pub struct Request {
    pub sources: Vec<Source>,
    pub destination: Destination,
    pub filter: Arc<Filter>,
    pub settings: Settings,
}

/// What a copy or a move has done. Each list holds sources, and is sorted.
#[derive(Debug, Default)]
pub struct Outcome {
    pub done: Totals,
    /// Those that were left as they are.
    pub skipped: Vec<Vec<u8>>,
    /// Those of `skipped` that `IfExists::Skip` does not account for.
    pub unexpected: Vec<Vec<u8>>,
    /// Those that were reported as problems. A directory stands for all that is in it.
    pub failed: Vec<Vec<u8>>,
}

pub fn transfer(job: &Job, request: &Request) -> Result<Outcome> {
    let settings = request.settings;
    let transfer = Transfer::new(job, settings);
    let Scanned { mut items, mut unreadable } =
        sources::scan(&transfer, &request.sources, &request.destination, &request.filter)?;
    conflicts::check(&transfer, &mut items)?;
    if !settings.is_move() {
        sources::fail_unreadable(&transfer, &mut items, std::mem::take(&mut unreadable))?;
    }
    item::count_links_once(&mut items);
    let total = Totals::of(&items, State::Planned);
    transfer.meter.stage(settings.verb(), total.files, total.bytes);

    if request.sources.is_empty() || items.iter().any(|item| item.state != State::Failed) {
        let directory = request.destination.directory();
        std::fs::create_dir_all(sys::native_path(directory)).at("make the directory", directory)?;
    }
    let twins = Twins::find(&items);
    let unlocked = directories::unlock_destinations(&settings, &items);
    if settings.is_move() {
        rename::rename_all(&transfer, &mut items, &twins)?;
        sources::fail_unreadable(&transfer, &mut items, unreadable)?;
    }
    directories::make_all(&transfer, &mut items, &twins)?;
    if settings.is_move() {
        remove::check_removable(&transfer, &mut items)?;
    }
    files::copy_all(&transfer, &mut items, &twins)?;
    drop(unlocked);
    directories::finish_all(&transfer, &mut items)?;
    let newcomers = if settings.is_move() { remove::remove_sources(&transfer, &mut items)? } else { Vec::new() };
    if settings.verify {
        files::verify_skipped(&transfer, &mut items)?;
    }
    transfer.meter.finish();
    Ok(outcome(&transfer, items, newcomers))
}

fn outcome(transfer: &Transfer, items: Vec<Item>, newcomers: Vec<Vec<u8>>) -> Outcome {
    let done = Totals::of(&items, if transfer.settings.is_move() { State::Done } else { State::Copied });
    let mut outcome = Outcome { done, skipped: newcomers.clone(), unexpected: newcomers, failed: transfer.failed() };
    for item in items.into_iter().filter(|item| matches!(item.state, State::Skipped | State::Kept)) {
        if item.state == State::Kept || !item.can_be_copied() {
            outcome.unexpected.push(item.from.clone());
        }
        outcome.skipped.push(item.from);
    }
    outcome.skipped.sort_unstable();
    outcome.unexpected.sort_unstable();
    outcome
}
