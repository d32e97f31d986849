//! Turns the verdict on each pair into what a mirror will do about it. Nothing is written here.

use hashbrown::{HashMap, HashSet};

use super::clock::Clocks;
use super::pairs::{Pair, Verdict};
use super::request::MirrorRequest;
use super::roots::Roots;
use super::tree::{Node, Role, name_of};
use crate::alias::fold;
use crate::copy::steps::{LinkKey, Transfer, can_be_copied};
use crate::error::{Error, Result};
use crate::path;
use crate::stat::{Kind, Stat};
use crate::sys::{self, Account, Links};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    /// The source's entry is at the destination as it should be.
    Unchanged,
    /// The content is right, and only the mtime is set.
    SetTime,
    /// The content is right, and the mode or the owner is set.
    SetPermissions,
    /// The content is right, but it should be a hard link to the pair at this place.
    LinkTo(usize),
    Copy,
    Delete,
    /// It was to be deleted, and now has been.
    Deleted,
    /// A temporary file that a killed run has left. It is deleted without a word.
    Tidy,
    /// A socket or a device.
    Skip,
    /// It has failed, or could not be read.
    Failed,
    /// It is no part of the mirror.
    Leave,
}

impl Action {
    pub fn writes(self) -> bool {
        !matches!(self, Self::Unchanged | Self::Skip | Self::Failed | Self::Leave)
    }

    /// The destination holds the source's content, and goes on being the same file.
    pub fn keeps_file(self) -> bool {
        matches!(self, Self::Unchanged | Self::SetTime | Self::SetPermissions)
    }
}

/// Hard links with the same key are to be one file at the destination. A followed link is a file of its own.
pub fn link_key(node: &Node) -> Option<LinkKey> {
    LinkKey::of(&node.stat).filter(|_| node.role != Role::Followed)
}

pub struct Planner<'a> {
    request: &'a MirrorRequest,
    transfer: &'a Transfer<'a>,
    roots: &'a Roots,
    clocks: &'a Clocks,
    account: Account,
    /// The devices whose files all show the mode and owner that their mount gives them.
    fixed_modes: HashSet<u64>,
}

impl<'a> Planner<'a> {
    pub fn new(request: &'a MirrorRequest, transfer: &'a Transfer, roots: &'a Roots, clocks: &'a Clocks) -> Self {
        Self { request, transfer, roots, clocks, account: Account::current(), fixed_modes: HashSet::new() }
    }

    /// One action for each pair.
    pub fn plan(mut self, pairs: &[Pair]) -> Result<Vec<Action>> {
        self.find_fixed_modes(pairs);
        let mut actions: Vec<Action> = pairs.iter().map(|pair| self.action_for(pair)).collect();
        self.fail_twins(pairs, &mut actions)?;
        self.fail_blocked(pairs, &mut actions)?;
        self.relink(pairs, &mut actions);
        Ok(actions)
    }

    fn find_fixed_modes(&mut self, pairs: &[Pair]) {
        let mut seen: HashMap<u64, Option<(u32, u32)>> = HashMap::new();
        for pair in pairs {
            let Some(stat) = pair.destination.as_ref().map(|node| &node.stat) else { continue };
            let permissions = seen.entry(stat.device).or_insert_with(|| {
                if self.transfer.aliases.file_system(&self.roots.in_destination(&pair.path), stat).may_fix_modes {
                    self.fixed_modes.insert(stat.device);
                }
                None
            });
            // FAT and SMB do keep whether a file is read-only.
            let shown = (stat.mode & 0o555, stat.uid);
            if stat.kind == Kind::File && *permissions.get_or_insert(shown) != shown {
                self.fixed_modes.remove(&stat.device);
            }
        }
    }

    fn action_for(&self, pair: &Pair) -> Action {
        match (pair.verdict, &pair.source, &pair.destination) {
            (Verdict::Unknown, _, _) => Action::Failed,
            (Verdict::OnlyInDestination, _, _) if sys::is_temporary(name_of(&pair.path)) => Action::Tidy,
            (Verdict::OnlyInDestination, _, _) if self.request.deletes() => Action::Delete,
            (_, None, _) => Action::Leave,
            (Verdict::Same, Some(source), Some(destination)) => self.adjustment(&source.stat, &destination.stat),
            (_, Some(source), _) if can_be_copied(&source.stat) => Action::Copy,
            (_, Some(_), _) => Action::Skip,
        }
    }

    /// What to do for an entry whose content is right.
    fn adjustment(&self, source: &Stat, destination: &Stat) -> Action {
        if !can_be_copied(source) {
            return Action::Skip;
        }
        // A copy that can't have its source's owner does not get the set-id bits.
        let has_owner = (source.uid, source.gid) == (destination.uid, destination.gid);
        let bits = if has_owner || source.is_directory() { 0o7777 } else { 0o1777 };
        let has_mode = source.kind == Kind::Symlink || (source.mode ^ destination.mode) & bits == 0;
        let needs_owner = source.uid != destination.uid && self.account.is_root()
            || source.gid != destination.gid && self.account.may_use_group(source.gid);
        let has_fixed_modes = self.fixed_modes.contains(&destination.device);
        let action = if (!has_mode || needs_owner) && !has_fixed_modes {
            Action::SetPermissions
        } else if !self.clocks.mtimes_agree(source, destination) {
            Action::SetTime
        } else {
            return Action::Unchanged;
        };
        // A change in place would show under the file's other names, such as those of an older backup.
        let may_change = destination.links <= 1 && (self.account.may_change(destination.uid) || has_fixed_modes);
        if may_change || source.is_directory() { action } else { Action::Copy }
    }

    fn fail(&self, pair: &Pair, action: &mut Action, error: Error) -> Result<()> {
        *action = Action::Failed;
        self.transfer.fail(&self.roots.in_source(&pair.path), error)
    }

    /// Fails each new entry that the destination takes for one which it has already, as `a` for `A`.
    fn fail_twins(&self, pairs: &[Pair], actions: &mut [Action]) -> Result<()> {
        let key = |place: usize| (pairs[place].parent, fold(name_of(&pairs[place].path)));
        let is_in_old_directory =
            |pair: &Pair| pair.parent.is_some_and(|parent| pairs[parent].is_destination_directory());
        let is_new =
            |&place: &usize| pairs[place].verdict == Verdict::OnlyInSource && is_in_old_directory(&pairs[place]);
        let mut new: HashMap<_, Vec<usize>> = HashMap::new();
        for place in (0..pairs.len()).filter(is_new) {
            new.entry(key(place)).or_default().push(place);
        }
        if new.is_empty() {
            return Ok(());
        }
        for old in (0..pairs.len()).filter(|&place| pairs[place].source.is_some() && pairs[place].destination.is_some())
        {
            for place in new.remove(&key(old)).unwrap_or_default() {
                let pair = &pairs[place];
                if sys::stat(&self.roots.in_destination(&pair.path), Links::Keep).is_ok() {
                    let other = path::display(&self.roots.in_source(&pairs[old].path));
                    let cause = format!("the destination takes it for '{other}'; rename one of them");
                    self.fail(
                        pair,
                        &mut actions[place],
                        Error::new("EEXIST", "mirror", &self.roots.in_source(&pair.path), &cause),
                    )?;
                }
            }
        }
        Ok(())
    }

    /// Fails each entry in whose way stands something that may not be removed, and all below what has failed.
    fn fail_blocked(&self, pairs: &[Pair], actions: &mut [Action]) -> Result<()> {
        let mut holds_what_stays = vec![false; pairs.len()];
        for (place, pair) in pairs.iter().enumerate().rev() {
            if let Some(parent) = pair.parent {
                holds_what_stays[parent] |= !matches!(actions[place], Action::Delete | Action::Tidy);
            }
        }
        let followed: HashSet<_> = pairs
            .iter()
            .filter_map(|pair| {
                pair.source.as_ref().filter(|node| node.role == Role::Followed).map(|node| node.stat.id())
            })
            .collect();
        for (place, pair) in pairs.iter().enumerate() {
            if pair.parent.is_some_and(|parent| actions[parent] == Action::Failed) {
                actions[place] = Action::Failed;
            }
            let Some(there) = pair.destination.as_ref().map(|node| &node.stat) else { continue };
            // Its target may be on a disk that is not mounted just now, so the copy of that target must stay.
            let is_unfollowed_link = self.request.filter.options().follow_symlinks
                && pair.source.as_ref().is_some_and(|source| source.stat.kind == Kind::Symlink);
            let (code, cause) = match actions[place] {
                Action::Copy if is_unfollowed_link && there.kind != Kind::Symlink => (
                    "ENOENT",
                    "the source's link can't be followed; mend or remove it, or remove this copy of its target",
                ),
                Action::Copy if there.is_directory() && holds_what_stays[place] && self.request.deletes() => {
                    ("ENOTEMPTY", "a directory is in the way, and the filters hide some of what it holds")
                }
                Action::Copy if there.is_directory() && holds_what_stays[place] => {
                    ("ENOTEMPTY", "a directory that is not empty is in the way; remove it, or set delete")
                }
                Action::Copy if !can_be_copied(there) && !self.request.deletes() => {
                    ("EEXIST", "a device or socket is in the way; remove it, or set delete")
                }
                Action::Delete if followed.contains(&there.id()) => ("EINVAL", "a link in the source leads to it"),
                _ => continue,
            };
            self.fail(
                pair,
                &mut actions[place],
                Error::new(code, "mirror to", &self.roots.in_destination(&pair.path), cause),
            )?;
        }
        Ok(())
    }

    /// Makes the names of one source file one file at the destination too.
    fn relink(&self, pairs: &[Pair], actions: &mut [Action]) {
        let mut firsts = HashMap::new();
        for (place, pair) in pairs.iter().enumerate() {
            let (Some(source), Some(destination)) = (&pair.source, &pair.destination) else { continue };
            let Some(key) = link_key(source).filter(|_| actions[place].keeps_file()) else { continue };
            let (first, id) = *firsts.entry(key).or_insert((place, destination.stat.id()));
            // The file systems that fix modes have no hard links either.
            if id != destination.stat.id() && !self.fixed_modes.contains(&destination.stat.device) {
                actions[place] = Action::LinkTo(first);
            }
        }
    }
}
