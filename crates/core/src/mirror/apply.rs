//! Carries out a mirror's plan, with copy's own steps for all that is copied.
//!
//! The order is: clear what stands in a new entry's way, make directories, copy, adjust what was there already, delete,
//! and last give the directories their metadata. An action that fails becomes [`Action::Failed`], and one that turns
//! out to change nothing becomes [`Action::Unchanged`].

use std::io::{self, ErrorKind};
use std::time::Duration;

use hashbrown::HashSet;

use super::pairs::{Pair, Respelling};
use super::plan::{Action, link_key};
use super::roots::Roots;
use super::tree::parent_of;
use crate::copy::Totals;
use crate::copy::steps::{self, Existing, IfTaken, Item, State, Transfer, Twins, Unlocked};
use crate::error::{Context, Result, optional};
use crate::stat::{self, Kind, Stat};
use crate::sys::{self, ForeignAcl, Links};
use crate::{path, pool};

pub struct Apply<'a> {
    transfer: &'a Transfer<'a>,
    roots: &'a Roots,
    pairs: &'a [Pair],
    actions: &'a mut [Action],
    /// What copy's steps work on: all that is copied, and the directories in which anything changes.
    items: Vec<Item>,
    /// For each item, the place of its pair.
    places: Vec<usize>,
}

impl<'a> Apply<'a> {
    pub fn new(
        transfer: &'a Transfer,
        roots: &'a Roots,
        pairs: &'a [Pair],
        actions: &'a mut [Action],
        respellings: &[Respelling],
    ) -> Self {
        let copied = pairs.iter().zip(&*actions).filter(|(_, action)| **action == Action::Copy);
        let copied_keys: HashSet<_> = copied.filter_map(|(pair, _)| link_key(pair.source.as_ref()?)).collect();
        let holds_respelling: HashSet<&[u8]> = respellings.iter().map(|one| parent_of(&one.new)).collect();
        let mut is_needed = vec![false; pairs.len()];
        for (place, pair) in pairs.iter().enumerate().rev() {
            let key = pair.source.as_deref().and_then(link_key);
            // A name that is there already is an item too, so that new names of its file can be linked to it.
            let is_link_target = actions[place].keeps_file() && key.is_some_and(|key| copied_keys.contains(&key));
            is_needed[place] |= actions[place].writes() || is_link_target || holds_respelling.contains(&pair.path[..]);
            if let Some(parent) = pair.parent {
                is_needed[parent] |= is_needed[place];
            }
        }

        let (mut items, mut places, mut item_of) = (Vec::new(), Vec::new(), vec![None; pairs.len()]);
        for (place, pair) in pairs.iter().enumerate().filter(|(place, _)| is_needed[*place]) {
            let Some(source) = &pair.source else { continue };
            let state = match actions[place] {
                Action::Failed | Action::Skip => continue,
                Action::Copy => State::Planned,
                _ if source.stat.is_directory() => State::Planned,
                action if action.keeps_file() => State::Current,
                _ => continue,
            };
            item_of[place] = Some(items.len());
            places.push(place);
            items.push(Item {
                parent: pair.parent.and_then(|parent| item_of[parent]),
                existing: Existing::new(pair.destination.as_ref().map(|node| node.stat)),
                link_key: link_key(source),
                state,
                ..Item::new(roots.in_source(&pair.path), roots.in_destination(&pair.path), source.stat)
            });
        }
        steps::count_links_once(&mut items);
        Self { transfer, roots, pairs, actions, items, places }
    }

    /// The bytes that are to be copied.
    pub fn planned_bytes(&self) -> u64 {
        Totals::of(&self.items, State::Planned).bytes
    }

    /// Waits until no file that is to be copied can be written again without its mtime moving on by `margin`.
    /// Otherwise a write of the same size, just after the copy, would go unnoticed by every later mirror.
    pub fn wait_out_recent_writes(&self, margin: i64) -> Result<()> {
        let files = self.items.iter().filter(|item| item.state == State::Planned && item.stat.kind == Kind::File);
        let now = stat::now();
        let newest = files.map(|item| item.stat.mtime).filter(|&mtime| mtime <= now).max().unwrap_or(0);
        let deadline = std::time::Instant::now()
            + Duration::from_nanos((newest + margin).saturating_sub(now).max(0).unsigned_abs());
        while let Some(left) = deadline.checked_duration_since(std::time::Instant::now()) {
            self.transfer.job.check()?;
            std::thread::sleep(left.min(Duration::from_millis(20)));
        }
        Ok(())
    }

    /// `check_deletion` is asked just before anything is deleted. Returns the bytes that were copied.
    pub fn run(mut self, respellings: &[Respelling], check_deletion: &dyn Fn() -> Result<()>) -> Result<u64> {
        let transfer = self.transfer;
        steps::protect_link_targets(transfer, &mut self.items)?;
        let total = Totals::of(&self.items, State::Planned);
        transfer.meter.stage("copy", total.files, total.bytes);

        let mut unlocked = steps::unlock_destinations(&transfer.settings, &self.items);
        for Respelling { old, new } in respellings {
            // Where it fails, the entry is as good in its old spelling.
            let _ = sys::rename_over(&self.roots.in_destination(old), &self.roots.in_destination(new));
        }
        self.clear_the_way(&mut unlocked, check_deletion)?;
        let twins = Twins::find(&self.items);
        steps::make_directories(transfer, &mut self.items, &twins)?;
        self.adjust_files()?;
        steps::copy_files(transfer, &mut self.items, &twins)?;
        self.note_failures();
        self.delete(|_| true, &mut unlocked, check_deletion)?;
        drop(unlocked);
        steps::finish_directories(transfer, &mut self.items)?;
        self.note_failures();
        self.note_unchanged_directories();
        Ok(Totals::of(&self.items, State::Copied).bytes)
    }

    /// Passes the items' failures on to the actions. Nothing is done below a directory that has failed.
    fn note_failures(&mut self) {
        for (item, &place) in self.items.iter().zip(&self.places) {
            if item.state == State::Failed {
                self.actions[place] = Action::Failed;
            }
        }
        for (place, pair) in self.pairs.iter().enumerate() {
            let is_pending = matches!(self.actions[place], Action::Delete | Action::Tidy);
            if is_pending && pair.parent.is_some_and(|parent| self.actions[parent] == Action::Failed) {
                self.actions[place] = Action::Failed;
            }
        }
    }

    /// A file system may ignore a new mode or owner.
    fn note_unchanged_directories(&mut self) {
        for (item, &place) in self.items.iter().zip(&self.places) {
            if let (Action::SetPermissions, Existing::Directory(before)) = (self.actions[place], &item.existing)
                && !has_new_permissions(&item.to, before)
            {
                self.actions[place] = Action::Unchanged;
            }
        }
    }

    /// Removes each directory that a file replaces, with its contents, and each file that a directory replaces.
    fn clear_the_way(&mut self, unlocked: &mut Unlocked, check_deletion: &dyn Fn() -> Result<()>) -> Result<()> {
        self.note_failures();
        let changes_type =
            |pair: &Pair| pair.destination.is_some() && pair.is_source_directory() != pair.is_destination_directory();
        let mut is_in_the_way = vec![false; self.pairs.len()];
        for (place, pair) in self.pairs.iter().enumerate() {
            is_in_the_way[place] = self.actions[place] == Action::Copy && changes_type(pair)
                || pair.source.is_none() && pair.parent.is_some_and(|parent| is_in_the_way[parent]);
            if let Some(there) = pair.destination.as_ref().filter(|_| is_in_the_way[place] && pair.source.is_some()) {
                unlocked.add(&self.roots.in_destination(&pair.path), &there.stat);
            }
        }
        self.delete(|place| is_in_the_way[place], unlocked, check_deletion)?;
        for (item, &place) in self.items.iter_mut().zip(&self.places) {
            if let Some(there) = item.existing.stat().filter(|_| is_in_the_way[place]) {
                let removed = optional(remove(&item.to, there).at("replace", &item.to));
                if removed.is_ok() {
                    unlocked.forget(&item.to);
                    item.existing = Existing::Nothing;
                }
                self.transfer.record(item, removed.map(|_| State::Planned))?;
            }
        }
        Ok(())
    }

    /// Deletes the chosen ones of what is still to be deleted: files in parallel, and then directories, deepest first.
    fn delete(
        &mut self,
        is_chosen: impl Fn(usize) -> bool,
        unlocked: &mut Unlocked,
        check: &dyn Fn() -> Result<()>,
    ) -> Result<()> {
        let (transfer, roots) = (self.transfer, self.roots);
        let (mut files, mut directories) = (Vec::new(), Vec::new());
        for (place, (pair, action)) in self.pairs.iter().zip(self.actions.iter_mut()).enumerate() {
            if matches!(action, Action::Delete | Action::Tidy) && is_chosen(place) {
                if pair.is_destination_directory() { &mut directories } else { &mut files }.push((pair, action));
            }
        }
        if files.iter().chain(&directories).any(|(_, action)| **action == Action::Delete) {
            check()?;
        }
        for (pair, _) in &directories {
            if let Some(there) = &pair.destination {
                unlocked.add(&roots.in_destination(&pair.path), &there.stat);
            }
        }
        let delete_one = |pair: &Pair, action: &mut Action| {
            transfer.job.check()?;
            let (Some(there), full) = (&pair.destination, roots.in_destination(&pair.path)) else { return Ok(()) };
            let (removed, is_tidying) = (remove(&full, &there.stat), *action == Action::Tidy);
            *action = match removed {
                _ if is_tidying => Action::Leave,
                // What is left in it is hidden, or has been reported.
                Err(error) if matches!(error.kind(), ErrorKind::DirectoryNotEmpty | ErrorKind::AlreadyExists) => {
                    Action::Leave
                }
                other => match optional(other.at("delete", &full)) {
                    Ok(_) => Action::Deleted,
                    Err(error) => transfer.fail(&roots.in_source(&pair.path), error).map(|()| Action::Failed)?,
                },
            };
            Ok(())
        };
        pool::run(transfer.threads(), files, |(): &mut (), (pair, action), _| delete_one(pair, action))?;
        for (pair, action) in directories.into_iter().rev() {
            delete_one(pair, action)?;
            if *action == Action::Deleted {
                unlocked.forget(&roots.in_destination(&pair.path));
            }
        }
        Ok(())
    }

    /// Sets the metadata or the hard links of what is no directory, and has the right content already.
    fn adjust_files(&mut self) -> Result<()> {
        let (transfer, roots, pairs) = (self.transfer, self.roots, self.pairs);
        let is_adjustment =
            |action: &Action| matches!(action, Action::SetTime | Action::SetPermissions | Action::LinkTo(_));
        let all = pairs.iter().zip(self.actions.iter_mut());
        let tasks = all.filter(|(pair, action)| is_adjustment(action) && !pair.is_source_directory()).collect();
        let adjust = |(): &mut (), (pair, action): (&Pair, &mut Action), _: &mut Vec<_>| {
            transfer.job.check()?;
            let (Some(source), Some(there)) = (&pair.source, &pair.destination) else { return Ok(()) };
            let (from, to) = (roots.in_source(&pair.path), roots.in_destination(&pair.path));
            if let Action::LinkTo(first) = *action {
                let first = roots.in_destination(&pairs[first].path);
                if steps::place(&to, IfTaken::Replace, |name| sys::hard_link(&first, name)).is_ok() {
                    return Ok(());
                }
                // Where there are no hard links, each name keeps its own copy, which needs its own metadata.
                if (source.stat.mode, source.stat.mtime) == (there.stat.mode, there.stat.mtime) || there.stat.links > 1
                {
                    *action = Action::Unchanged;
                    return Ok(());
                }
                *action = Action::SetPermissions;
            }
            match set_metadata(transfer, &from, &to, &source.stat, &there.stat) {
                Ok(()) if *action == Action::SetPermissions && !has_new_permissions(&to, &there.stat) => {
                    *action = Action::Unchanged
                }
                Ok(()) => {}
                Err(error) => *action = transfer.fail(&from, error).map(|()| Action::Failed)?,
            }
            Ok(())
        };
        pool::run(transfer.threads(), tasks, adjust).map(drop)
    }
}

fn remove(full: &[u8], stat: &Stat) -> io::Result<()> {
    if stat.is_directory() { sys::remove_directory(full) } else { sys::unlink(full) }
}

fn has_new_permissions(full: &[u8], before: &Stat) -> bool {
    let now = sys::stat_uncached(full, Links::Keep);
    now.is_ok_and(|now| (now.mode, now.uid, now.gid) != (before.mode, before.uid, before.gid))
}

fn set_metadata(transfer: &Transfer, from: &[u8], to: &[u8], source: &Stat, there: &Stat) -> Result<()> {
    const OWNER_READ_WRITE: u32 = 0o600;
    let losses = if source.kind == Kind::File && cfg!(unix) {
        let (original, _) = sys::open_regular("copy", from)?;
        // It has to be opened, and its attributes may have to be set.
        if there.mode & OWNER_READ_WRITE != OWNER_READ_WRITE {
            let _ = sys::set_mode(to, there.mode | OWNER_READ_WRITE);
        }
        sys::copy_metadata(&original, &sys::open_regular("copy to", to)?.0, source, ForeignAcl::Possible)
    } else {
        sys::copy_metadata_at(from, to, source, ForeignAcl::Possible)
    };
    transfer.warn_of(losses.at("copy to", to)?, to);
    Ok(())
}

/// Makes the directories above a destination that does not exist yet.
pub fn make_parents(roots: &Roots) -> Result<()> {
    let above = path::split(&roots.destination).0;
    std::fs::create_dir_all(sys::native_path(above)).at("make the directory", above)
}
