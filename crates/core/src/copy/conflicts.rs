//! Looks at what is at each destination, and finds every reason to refuse or skip that can be known before the first
//! write.

use hashbrown::{HashMap, HashSet};

use super::item::{Existing, Item, State};
use super::settings::{IfExists, Operation, Settings};
use super::transfer::Transfer;
use crate::alias::{self, Identity, Listing, fold};
use crate::equality::have_same_type;
use crate::error::{Context, Error, Result, optional};
use crate::path;
use crate::stat::{FileId, Kind, Stat};
use crate::sys::{self, Links};

/// Sets each item's `existing`, and leaves it planned, skipped or failed.
pub fn check(transfer: &Transfer, items: &mut [Item]) -> Result<()> {
    let mut sources = None;
    for index in 0..items.len() {
        transfer.job.check()?;
        let parent = items[index].parent.map(|parent| &items[parent]);
        if let Some(parent) = parent.filter(|parent| parent.state != State::Planned) {
            items[index].state = parent.state;
            continue;
        }
        let looked = if parent.is_none_or(Item::merges) {
            look(&transfer.settings, &items[index])
        } else {
            Ok(Existing::Nothing)
        };
        let step = looked.and_then(|existing| {
            items[index].existing = existing;
            let item = &items[index];
            if let Some(there) = existing.stat() {
                sources.get_or_insert_with(|| Sources::new(items)).check(transfer, items, item, there)?;
            }
            let is_wanted =
                (transfer.settings.is_move() || item.can_be_copied()) && may_write(&transfer.settings, item)?;
            Ok(if is_wanted { State::Planned } else { State::Skipped })
        });
        transfer.record(&mut items[index], step)?;
    }
    protect_link_targets(transfer, items)
}

/// What is at an item's destination now.
pub fn look(settings: &Settings, item: &Item) -> Result<Existing> {
    let there = optional(sys::stat(&item.to, Links::Keep).at(settings.verb_to(), &item.to))?;
    Ok(Existing::new(there.filter(|_| !(settings.is_move() && is_respelling(item)))))
}

/// Only the spelling of the name changes, on a file system that takes both spellings for one name.
pub fn is_respelling(item: &Item) -> bool {
    let ((from_directory, from_name), (directory, name)) = (path::split(&item.from), path::split(&item.to));
    let is_only_spelling = |listing: Listing| {
        !listing.contains(name) && listing.names().filter(|other| fold(other) == fold(name)).count() == 1
    };
    from_directory == directory
        && from_name != name
        && fold(from_name) == fold(name)
        && Listing::read(directory).is_some_and(is_only_spelling)
}

/// Whether an item is to be written, given its `existing`; `false` means that it is skipped.
///
/// A directory is never replaced, and replaces only a link. A device, socket or FIFO is replaced only by its like.
pub fn may_write(settings: &Settings, item: &Item) -> Result<bool> {
    let Some(there) = item.existing.stat().filter(|_| !item.merges()) else { return Ok(true) };
    let (code, cause) = match settings.if_exists {
        IfExists::Skip => return Ok(false),
        IfExists::Error => ("EEXIST", "it exists already; set ifExists to 'overwrite' or 'skip'"),
        IfExists::Overwrite if there.is_directory() => ("EISDIR", "it is a directory, and the source is not"),
        IfExists::Overwrite if item.is_directory() && there.kind != Kind::Symlink => {
            ("ENOTDIR", "it is a file, and the source is a directory")
        }
        IfExists::Overwrite if there.kind == Kind::Other && !have_same_type(there, &item.stat) => {
            ("EINVAL", "it is a device, socket or FIFO, which is never replaced; remove it first")
        }
        IfExists::Overwrite => return Ok(true),
    };
    Err(Error::new(code, settings.verb_to(), &item.to, cause))
}

/// The sources, indexed so that a destination which is one of them can be found.
struct Sources {
    ids: HashSet<FileId>,
    /// The places of the named sources, by their folded names.
    roots: HashMap<Vec<u8>, Vec<usize>>,
    /// The same by their inode numbers, which most views pass on, for a root that a mount shows under another name.
    roots_by_number: HashMap<u32, Vec<usize>>,
}

impl Sources {
    fn new(items: &[Item]) -> Self {
        let mut roots: HashMap<_, Vec<_>> = HashMap::new();
        let mut roots_by_number: HashMap<_, Vec<_>> = HashMap::new();
        for (place, item) in items.iter().enumerate().filter(|(_, item)| item.parent.is_none()) {
            roots.entry(fold(path::split(&item.from).1).into_owned()).or_default().push(place);
            roots_by_number.entry(item.stat.inode as u32).or_default().push(place);
        }
        Self { ids: items.iter().map(|item| item.stat.id()).collect(), roots, roots_by_number }
    }

    /// Fails if what is `there`, at the destination of `item`, is or may be a source.
    fn check(&self, transfer: &Transfer, items: &[Item], item: &Item, there: &Stat) -> Result<()> {
        if there.inode != 0 && self.ids.contains(&there.id()) {
            return Err(transfer.onto_itself(item));
        }
        // Through a view it has other numbers. It can then be the item's own source, or else the destination can reach
        // a source only by way of that source's root.
        let aliases = &transfer.aliases;
        let by_name = self.roots.get(&*fold(path::split(&item.to).1));
        let by_number = self.roots_by_number.get(&(there.inode as u32)).filter(|_| there.inode != 0);
        let roots = by_name.into_iter().chain(by_number).flatten().map(|&root| &items[root]);
        // Directories are left to their files, which tell as much without a probe.
        for source in roots.chain((!item.is_directory()).then_some(item)) {
            if !aliases.may_hide_among([(&source.from[..], &source.stat), (&item.to[..], there)]) {
                continue;
            }
            match aliases.compare(&aliases.locate(&source.from, &source.stat), &aliases.locate(&item.to, there)) {
                Identity::Same => return Err(transfer.onto_itself(item)),
                // A copy of a file over itself loses nothing, but a move does.
                Identity::Unknown if transfer.settings.is_move() && !there.is_directory() => {
                    let cause = "through another mount, a source may be the same file as the destination";
                    return Err(transfer.refusal(&item.from, cause, &item.to));
                }
                Identity::Unknown | Identity::Distinct => {}
            }
        }
        Ok(())
    }
}

/// Fails each link that would replace a file to which a link among the sources leads.
///
/// A link over its own target would be all that is left of that file. Links that lead to each other's destinations
/// would do the same to all of them.
pub fn protect_link_targets(transfer: &Transfer, items: &mut [Item]) -> Result<()> {
    let is_planned_link = |item: &Item| item.state == State::Planned && item.stat.kind == Kind::Symlink;
    let mut by_id: HashMap<FileId, Vec<usize>> = HashMap::new();
    let mut by_name: HashMap<Vec<u8>, Vec<usize>> = HashMap::new();
    for (place, item) in items.iter().enumerate().filter(|(_, item)| is_planned_link(item)) {
        if let Some(there) = item.existing.stat().filter(|there| there.kind != Kind::Symlink) {
            by_id.entry(there.id()).or_default().push(place);
            by_name.entry(fold(path::split(&item.to).1).into_owned()).or_default().push(place);
        }
    }
    if by_id.is_empty() {
        return Ok(());
    }
    let aliases = &transfer.aliases;
    let has_views = aliases.may_hide_among(items.iter().filter_map(|item| Some((&item.to[..], item.existing.stat()?))));
    let links: Vec<usize> = (0..items.len()).filter(|&place| is_planned_link(&items[place])).collect();
    for link in links {
        transfer.job.check()?;
        let at_source = sys::stat(&items[link].from, Links::Follow).map(drop);
        let dangles = at_source.as_ref().is_err_and(|error| error.kind() == std::io::ErrorKind::NotFound);
        let target_path = match at_source {
            Ok(()) => Some(alias::resolve(&items[link].from)),
            // It may be meant for its destination. A mirror is about to change what it would find there.
            Err(_) if dangles && transfer.settings.operation != Operation::Mirror => {
                target_at_destination(&items[link])
            }
            Err(_) => None,
        };
        let Some(target_path) = target_path else { continue };
        let Some(target) = aliases.find(&target_path) else { continue };
        let mut candidates = if dangles { vec![link] } else { by_id.remove(&target.stat().id()).unwrap_or_default() };
        if !dangles && (has_views || target.is_on_view()) {
            candidates.extend(by_name.get(&*fold(path::split(&target_path).1)).into_iter().flatten());
        }
        for place in candidates {
            let item = &items[place];
            let is_target = |there| aliases.compare(&target, &aliases.locate(&item.to, there)) != Identity::Distinct;
            if item.state == State::Planned && item.existing.stat().is_some_and(is_target) {
                let error = if place == link {
                    transfer.onto_itself(item)
                } else {
                    let cause = format!("it is a link, and would replace '{}', the target of", path::display(&item.to));
                    transfer.refusal(&item.from, &cause, &items[link].from)
                };
                transfer.record(&mut items[place], Err(error))?;
            }
        }
    }
    Ok(())
}

/// Where a link would lead if it stood at its destination now.
fn target_at_destination(link: &Item) -> Option<Vec<u8>> {
    let target = path::os(path::split(&link.to).0).join(sys::native_path(&link.from).read_link().ok()?);
    Some(alias::resolve(path::bytes(&target)))
}
