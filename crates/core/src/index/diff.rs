//! Turning the differences between two states of a tree into events. Watchers and snapshots both do it here.
//!
//! A path that is gone and a new path with the same inode and birth time are paired as one move. The events are then
//! ordered so that each is valid when its turn comes: nothing is created before its directory, for example.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::meta::{Identity, Meta};
use crate::path;

/// The numbers are sent to JavaScript.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum EventKind {
    Created = 0,
    Modified = 1,
    Deleted = 2,
    Moved = 3,
}

impl EventKind {
    pub const ALL: [Self; 4] = [Self::Created, Self::Modified, Self::Deleted, Self::Moved];
}

#[derive(Debug, Clone)]
pub struct Event {
    pub kind: EventKind,
    pub path: Vec<u8>,
    /// Empty unless the event is a move.
    pub old_path: Vec<u8>,
    pub root: Arc<[u8]>,
    pub is_directory: bool,
    /// What was at the path, or for a move at the old path. A checkpoint uses it to undo the event.
    pub before: Option<Meta>,
    pub after: Option<Meta>,
}

/// The net change to one path: what was there and what is there now, whatever happened in between.
#[derive(Debug, Clone)]
pub struct Change {
    pub root: Arc<[u8]>,
    pub before: Option<Meta>,
    pub after: Option<Meta>,
    /// The file was written, even if `before` and `after` look the same.
    pub written: bool,
}

/// What digests say of two files.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Same,
    Different,
    /// A digest is missing, so the metadata decides.
    Unknown,
}

impl Content {
    pub fn of<T: PartialEq>(old: Option<T>, new: Option<T>) -> Self {
        match (old, new) {
            (Some(old), Some(new)) if old == new => Self::Same,
            (Some(_), Some(_)) => Self::Different,
            _ => Self::Unknown,
        }
    }
}

/// Compares the content that was at an old path with the content at a new one.
pub type CompareContent<'a> = dyn Fn(&[u8], &[u8]) -> Content + 'a;

pub struct Rules<'a> {
    /// Without it, a move is a deletion and a creation.
    pub pair_moves: bool,
    /// A new mode or owner counts as a modification.
    pub attributes: bool,
    pub compare_content: &'a CompareContent<'a>,
}

type Changes = [(Vec<u8>, Change)];

/// For each new path that was moved there, the index of the path that it came from.
fn pair_moves(changes: &Changes) -> HashMap<usize, usize> {
    let mut vanished: HashMap<Identity, Vec<usize>> = HashMap::new();
    for (index, (_, change)) in changes.iter().enumerate().rev() {
        if let (Some(old), None) = (&change.before, &change.after)
            && !old.unlinked
            && old.inode != 0
        {
            vanished.entry(old.identity()).or_default().push(index);
        }
    }
    let origin = |change: &Change| {
        let (None, Some(new)) = (&change.before, &change.after) else { return None };
        let from = vanished.get_mut(&new.identity())?.pop()?;
        let old = changes[from].1.before?;
        // Without a birth time, only an unchanged file is known not to be a new one with a reused number.
        let certain = new.birth != 0 || new.is_directory() || (old.size, old.mtime) == (new.size, new.mtime);
        (old.kind == new.kind && certain).then_some(from)
    };
    changes
        .iter()
        .map(|(_, change)| change)
        .map(origin)
        .enumerate()
        .filter_map(|(to, from)| Some((to, from?)))
        .collect()
}

/// The events that lead from each change's `before` to its `after`. No path may come twice.
///
/// Deletions come first, children before parents; then creations, moves and modifications, parents first. A
/// directory out of which something moves is deleted after that.
pub fn events(mut changes: Vec<(Vec<u8>, Change)>, rules: &Rules) -> Vec<Event> {
    changes.sort_unstable_by(|a, b| a.0.cmp(&b.0));
    let origins = if rules.pair_moves { pair_moves(&changes) } else { HashMap::new() };
    let moves: HashMap<&[u8], &[u8]> =
        origins.iter().map(|(&to, &from)| (&*changes[from].0, &*changes[to].0)).collect();
    // The directories that something moves out of can only be deleted after those moves.
    let mut move_source_ancestors: HashSet<&[u8]> = HashSet::new();
    for mut above in moves.keys().map(|old| path::split(old).0) {
        while move_source_ancestors.insert(above) {
            above = path::split(above).0;
        }
    }

    let (mut early_deletions, mut updates) = (Vec::new(), Vec::new());
    // These deletions come after the moves, and so does whatever takes the place of one.
    let (mut late_deletions, mut replacements) = (Vec::new(), Vec::new());
    for (index, (full, change)) in changes.iter().enumerate() {
        let event = |kind, before: Option<Meta>, after: Option<Meta>| Event {
            kind,
            path: full.clone(),
            old_path: Vec::new(),
            root: Arc::clone(&change.root),
            is_directory: after.or(before).is_some_and(|meta| meta.is_directory()),
            before,
            after,
        };
        let modification = |old_path: &[u8], old: Meta, new: Meta, by_times: bool| {
            let content = match (rules.compare_content)(old_path, full) {
                Content::Same => false,
                Content::Different => true,
                Content::Unknown => by_times || change.written,
            };
            let counts = !new.is_directory() && (content || rules.attributes && !old.same_attributes(&new));
            counts.then(|| event(EventKind::Modified, Some(Meta { maybe_written: true, ..old }), Some(new)))
        };
        if let (Some(&from), Some(new)) = (origins.get(&index), change.after)
            && let (old_path, Change { before: Some(old), written, .. }) = &changes[from]
        {
            let ((old_parent, old_name), (parent, name)) = (path::split(old_path), path::split(full));
            // A file that only went along with its directory keeps its ctime.
            let carried = old_name == name && moves.get(old_parent) == Some(&parent);
            let by_times = *written || if carried { old.was_modified(&new) } else { old.was_written(&new) };
            let modified = modification(old_path, *old, new, by_times);
            let before = Some(Meta { maybe_written: modified.is_some(), ..*old });
            updates.push(Event { old_path: old_path.clone(), ..event(EventKind::Moved, before, Some(new)) });
            updates.extend(modified);
            continue;
        }
        match (change.before, change.after) {
            (Some(old), Some(new)) if old.is_directory() == new.is_directory() => {
                updates.extend(modification(full, old, new, old.was_modified(&new)));
            }
            _ if moves.contains_key(&**full) => {}
            (before, after) => {
                let waits = before.is_some() && move_source_ancestors.contains(&**full);
                let (deletions, creations) =
                    if waits { (&mut late_deletions, &mut replacements) } else { (&mut early_deletions, &mut updates) };
                let before = before.map(|old| Meta { maybe_written: old.maybe_written || change.written, ..old });
                deletions.extend(before.map(|_| event(EventKind::Deleted, before, None)));
                creations.extend(after.map(|_| event(EventKind::Created, None, after)));
            }
        }
    }
    early_deletions
        .into_iter()
        .rev()
        .chain(updates)
        .chain(late_deletions.into_iter().rev())
        .chain(replacements)
        .collect()
}

/// Lines up two lists that are sorted by path. Each path comes once, with what either list has for it.
pub fn pair_by_path<T>(
    old: impl IntoIterator<Item = T>,
    new: impl IntoIterator<Item = T>,
    path_of: impl Fn(&T) -> &[u8],
) -> impl Iterator<Item = (Option<T>, Option<T>)> {
    let (mut old, mut new) = (old.into_iter().peekable(), new.into_iter().peekable());
    std::iter::from_fn(move || {
        let before = old.next_if(|old| new.peek().is_none_or(|new| path_of(old) <= path_of(new)));
        let after = new.next_if(|new| before.as_ref().is_none_or(|old| path_of(old) == path_of(new)));
        (before.is_some() || after.is_some()).then_some((before, after))
    })
}
