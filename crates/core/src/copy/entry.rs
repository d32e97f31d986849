//! Writes one file, link or FIFO. It gets its final name only when it is whole, and in one step.

use std::io::{self, ErrorKind};

use super::content::Copier;
use super::draft::Draft;
use super::item::Item;
use super::transfer::Transfer;
use crate::error::{Context, Error, Result};
use crate::hash::{Algorithm, Open};
use crate::progress::Meter;
use crate::stat::{self, Kind};
use crate::sys::{self, Links};

/// What to do if the final name is taken, however late that happened.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum IfTaken {
    Leave,
    Replace,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Placement {
    Written,
    /// It was written as another name of an earlier file.
    Linked,
    NameTaken,
}

/// Gives something its final name. `make` must fail if the name that it is given is taken.
pub fn place(to: &[u8], if_taken: IfTaken, make: impl FnOnce(&[u8]) -> io::Result<()>) -> io::Result<Placement> {
    if if_taken == IfTaken::Leave {
        return match make(to) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(Placement::NameTaken),
            other => other.map(|()| Placement::Written),
        };
    }
    let temporary = sys::temporary_beside(to);
    let replaced = make(&temporary).and_then(|()| sys::rename_over(&temporary, to));
    // A rename that succeeds leaves it too, if both names were one file already.
    let _ = sys::unlink(&temporary);
    replaced.map(|()| Placement::Written)
}

/// Writes an item at its destination. `link_to` is the copy of another hard link to the same file, if there is one.
pub fn write(
    transfer: &Transfer,
    copier: &mut Copier,
    item: &mut Item,
    link_to: Option<&[u8]>,
    if_taken: IfTaken,
) -> Result<Placement> {
    let linked = link_to.map(|first| place(&item.to, if_taken, |to| sys::hard_link(first, to)));
    let placement = match linked {
        Some(Ok(Placement::NameTaken)) => Placement::NameTaken,
        Some(Ok(_)) => Placement::Linked,
        // Where the destination has no hard links, or no room for more, the name gets the content.
        _ if item.stat.kind == Kind::File => write_file(transfer, copier, item, if_taken)?,
        _ => write_link_or_fifo(transfer, item, if_taken).at(transfer.settings.verb_to(), &item.to)?,
    };
    if transfer.settings.is_move() && placement != Placement::NameTaken {
        item.copy = sys::stat(&item.to, Links::Keep).ok().map(|copy| copy.id());
    }
    Ok(placement)
}

fn write_link_or_fifo(transfer: &Transfer, item: &Item, if_taken: IfTaken) -> io::Result<Placement> {
    place(&item.to, if_taken, |to| {
        match item.stat.kind {
            Kind::Symlink => sys::copy_link(&item.from, to)?,
            _ => sys::create_fifo(to, item.stat.mode & 0o777)?,
        }
        if transfer.settings.preserve_metadata {
            transfer.warn_of(sys::copy_metadata_at(&item.from, to, &item.stat, item.foreign_acl)?, &item.to);
        }
        Ok(())
    })
}

fn write_file(transfer: &Transfer, copier: &mut Copier, item: &mut Item, if_taken: IfTaken) -> Result<Placement> {
    let settings = &transfer.settings;
    let (file, stat) = sys::open_regular(settings.verb(), &item.from)?;
    item.stat = stat;
    if settings.is_move() {
        // The source is deleted if its times are still these, so a write from now on must change them.
        stat::wait_past_tick(stat.ctime);
    }
    let (action, source) = (settings.verb_to(), Open { file: &file, stat: &stat, path: &item.from });
    let mut draft = Draft::new(&source, &item.to, settings).at(action, &item.to)?;
    let filled = copier.fill(&source, &draft, &transfer.meter);
    transfer.job.check()?;
    filled.at(action, &item.to)?;
    let is_faithful = !settings.verify || has_same_digest(transfer, copier, &source, &draft, &item.to)?;
    source.check_unchanged(settings.verb())?;
    if !is_faithful {
        return Err(Error::new("EIO", action, &item.to, "the copy's digest differs from the source's"));
    }
    if settings.preserve_metadata {
        let losses = sys::copy_metadata(&file, draft.file(), &stat, item.foreign_acl).at(action, &item.to)?;
        transfer.warn_of(losses, &item.to);
    }
    // The others are flushed together, before any source is removed.
    if settings.is_move() && !draft.can_flush_later(&item.to) {
        sys::flush_file(draft.file()).at(action, &item.to)?;
    }
    transfer.job.check()?;
    place(&item.to, if_taken, |to| draft.give_name(to)).at(action, &item.to)
}

fn has_same_digest(transfer: &Transfer, copier: &mut Copier, source: &Open, draft: &Draft, to: &[u8]) -> Result<bool> {
    let silent = Meter::new(transfer.job, false);
    let stat = sys::stat_open(draft.file()).at(transfer.settings.verb_to(), to)?;
    let copy = Open { file: draft.file(), stat: &stat, path: to };
    let mut digest = |open| copier.reader().hash_open(open, Algorithm::Blake3, 1, &silent).map(|hashed| hashed.digest);
    Ok(digest(source)? == digest(&copy)?)
}
