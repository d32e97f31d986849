//! Copies all items that are no directories: in parallel, and then one at a time those that may collide.
//!
//! The hard links to one file are one task, so that the first gets the content and the others link to it.

use hashbrown::HashMap;

use super::collisions::{Twins, Written};
use super::conflicts;
use super::content::Copier;
use super::entry::{self, IfTaken, Placement};
use super::item::{Existing, Item, LinkKey, State, group_by_file};
use super::settings::IfExists;
use super::transfer::Transfer;
use crate::equality::{files_are_equal, have_same_type, links_are_equal};
use crate::error::{Error, Result};
use crate::hash::Reader;
use crate::progress::Meter;
use crate::stat::{Kind, Stat};
use crate::sys::{self, Links};
use crate::{path, pool};

pub fn copy_all(transfer: &Transfer, items: &mut [Item], twins: &Twins) -> Result<()> {
    for place in twins.places() {
        if items[place].state == State::Planned {
            items[place].state = State::Deferred;
        }
    }
    let files = group_by_file(items, |item| matches!(item.state, State::Planned | State::Skipped | State::Current));
    pool::run(transfer.threads(), files, |copier: &mut Copier, names, _| copy_names(transfer, copier, names))?;
    copy_deferred(transfer, items, twins)
}

/// Copies one file under all its planned names.
fn copy_names(transfer: &Transfer, copier: &mut Copier, mut names: Vec<&mut Item>) -> Result<()> {
    let mut link_to = finished_earlier(transfer, copier, &names);
    for item in names.iter_mut().filter(|item| item.state == State::Planned) {
        transfer.job.check()?;
        // Only what the plan saw is replaced here. Whatever has appeared since may be another item's.
        let if_taken = if matches!(item.existing, Existing::Nothing) { IfTaken::Leave } else { IfTaken::Replace };
        let placement = entry::write(transfer, copier, item, link_to.as_deref(), if_taken);
        if placement == Ok(Placement::Written) && item.link_key.is_some() {
            link_to = Some(item.to.clone());
        }
        let step = placement.map(|placement| match placement {
            Placement::NameTaken => State::Deferred,
            Placement::Written | Placement::Linked => State::Copied,
        });
        transfer.record(item, step)?;
        if item.state == State::Copied {
            transfer.meter.advance(&item.from, 1, 0);
        }
    }
    Ok(())
}

/// A name that an earlier run has finished. The remaining names are linked to it, so that they stay one file.
fn finished_earlier(transfer: &Transfer, copier: &mut Copier, names: &[&mut Item]) -> Option<Vec<u8>> {
    if transfer.settings.is_move() || !names.iter().any(|item| item.state == State::Planned) {
        return None;
    }
    if let Some(current) = names.iter().find(|item| item.state == State::Current) {
        return Some(current.to.clone());
    }
    let mut skipped = names.iter().filter(|item| item.state == State::Skipped && item.stat.kind == Kind::File);
    skipped.find(|item| is_already_there(transfer, copier.reader(), item) == Ok(true)).map(|item| item.to.clone())
}

fn copy_deferred(transfer: &Transfer, items: &mut [Item], twins: &Twins) -> Result<()> {
    let deferred: Vec<usize> = (0..items.len()).filter(|&place| items[place].state == State::Deferred).collect();
    if deferred.is_empty() {
        return Ok(());
    }
    let copied = items.iter().filter(|item| matches!(item.state, State::Copied | State::Current));
    let mut copies: HashMap<LinkKey, Vec<u8>> =
        copied.filter_map(|item| Some((item.link_key?, item.to.clone()))).collect();
    let (mut copier, mut written) = (Copier::default(), Written::default());
    for place in deferred {
        transfer.job.check()?;
        let link_to = items[place].link_key.and_then(|key| copies.get(&key));
        let step = check_deferred(transfer, items, place, twins, &mut written)
            .and_then(|()| write_deferred(transfer, &mut copier, &mut items[place], link_to.map(Vec::as_slice)));
        let item = &mut items[place];
        transfer.record(item, step)?;
        if item.state == State::Copied {
            transfer.meter.advance(&item.from, 1, 0);
            copies.extend(item.link_key.map(|key| (key, item.to.clone())));
        }
    }
    Ok(())
}

/// Looks at an item's destination again, and fails if this call has written it.
fn check_deferred(
    transfer: &Transfer,
    items: &mut [Item],
    place: usize,
    twins: &Twins,
    written: &mut Written,
) -> Result<()> {
    twins.check(transfer, items, place)?;
    let now = conflicts::look(&transfer.settings, &items[place])?;
    if let (Existing::Nothing, Some(there)) = (items[place].existing, now.stat()) {
        written.check(transfer, items, &items[place], there)?;
    }
    // A filter may have hidden from the plan that the destination is the very file which this link leads to.
    let item = &items[place];
    let leads_to = |there: &Stat| sys::stat(&item.from, Links::Follow).is_ok_and(|target| target.id() == there.id());
    let overwrites = transfer.settings.if_exists == IfExists::Overwrite;
    if overwrites && item.stat.kind == Kind::Symlink && now.stat().is_some_and(leads_to) {
        return Err(transfer.onto_itself(item));
    }
    items[place].existing = now;
    Ok(())
}

fn write_deferred(transfer: &Transfer, copier: &mut Copier, item: &mut Item, link_to: Option<&[u8]>) -> Result<State> {
    let settings = &transfer.settings;
    if !conflicts::may_write(settings, item)? {
        return Ok(State::Skipped);
    }
    let if_taken = if settings.if_exists == IfExists::Overwrite { IfTaken::Replace } else { IfTaken::Leave };
    match entry::write(transfer, copier, item, link_to, if_taken)? {
        Placement::Written | Placement::Linked => Ok(State::Copied),
        Placement::NameTaken if settings.if_exists == IfExists::Skip => Ok(State::Skipped),
        Placement::NameTaken => {
            Err(Error::new("EEXIST", settings.verb_to(), &item.to, "another program has just made it"))
        }
    }
}

/// Whether what was at an item's destination has the source's type and content.
fn is_already_there(transfer: &Transfer, reader: &mut Reader, item: &Item) -> Result<bool> {
    match item.existing.stat().filter(|there| have_same_type(there, &item.stat)).map(|there| there.kind) {
        None => Ok(false),
        Some(Kind::File) => files_are_equal(reader, &item.from, &item.to, &Meter::new(transfer.job, false)),
        Some(Kind::Symlink) => links_are_equal(&item.from, &item.to),
        Some(Kind::Directory | Kind::Other) => Ok(true),
    }
}

/// Fails each item that was skipped for a destination which differs from it.
pub fn verify_skipped(transfer: &Transfer, items: &mut [Item]) -> Result<()> {
    let is_skipped =
        |item: &&mut Item| item.state == State::Skipped && item.can_be_copied() && item.existing.stat().is_some();
    let verify = |reader: &mut Reader, item: &mut Item, _: &mut Vec<_>| {
        let step = is_already_there(transfer, reader, item).and_then(|is_there| {
            let cause = format!("it was skipped since it exists, but it differs from '{}'", path::display(&item.from));
            if is_there { Ok(State::Skipped) } else { Err(Error::new("EEXIST", "verify", &item.to, &cause)) }
        });
        transfer.record(item, step)
    };
    pool::run(transfer.threads(), items.iter_mut().filter(is_skipped).collect(), verify).map(drop)
}
