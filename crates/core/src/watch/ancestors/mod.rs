//! Watching a path as opposed to a directory.
//!
//! An inotify watch sticks to an inode, but the user asked for a path. That path comes to mean something else when any
//! directory or symlink on the way to it is renamed, replaced, created or deleted. So for each root, and each symlink
//! that is followed, this watches all of those, and tells which paths a hint may have changed.
//!
//! Bundlers add files by the thousand. The files of one directory therefore form a group, which holds the watches on
//! the way to that directory once for all of them.

mod resolve;
mod watches;

use hashbrown::{HashMap, HashSet};
pub use watches::Role;
use watches::{NewWatches, Origin, Watch, Way};

use super::source::{Hint, Mask, Source, WatchRef};
use crate::path;
use crate::stat::{Kind, Stat};

/// The caller's number for a path. A watcher uses the id of the path's node in its index.
pub type PathId = u32;

type GroupId = u64;

/// A path that a hint concerns.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Affected {
    pub path: PathId,
    pub role: Role,
}

/// Who holds a watch.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Holder {
    Path(PathId),
    Group(GroupId),
}

struct WatchedPath {
    watches: Vec<Watch>,
    /// If it has one, the group holds the rest of its watches.
    group: Option<GroupId>,
}

/// The watched files of one directory, with the watches that they share.
struct Group {
    way: Way,
    members: HashSet<PathId>,
}

/// Who is told of the hints from each origin, and in what role.
#[derive(Default)]
struct Listeners(HashMap<Origin, HashSet<(Holder, Role)>>);

impl Listeners {
    fn add(&mut self, holder: Holder, watches: &[Watch]) {
        for (origin, role) in watches.iter().flat_map(Watch::origins) {
            self.0.entry(origin).or_default().insert((holder, role));
        }
    }

    fn remove(&mut self, holder: Holder, watches: &[Watch]) {
        for (origin, role) in watches.iter().flat_map(Watch::origins) {
            let Some(listeners) = self.0.get_mut(&origin) else { continue };
            listeners.remove(&(holder, role));
            if listeners.is_empty() {
                self.0.remove(&origin);
            }
        }
    }
}

#[derive(Default)]
pub struct Ancestors {
    by_path: HashMap<PathId, WatchedPath>,
    groups: HashMap<GroupId, Group>,
    next_group: GroupId,
    /// The groups whose watches are known to be up to date, by directory. Only these take new members.
    open_groups: HashMap<Vec<u8>, GroupId>,
    listeners: Listeners,
    polled: HashSet<PathId>,
}

impl Ancestors {
    /// Watches the way to `target`, in place of whatever `id` had. Unless the target is a file, it also watches the
    /// way to each of its `dependencies`.
    ///
    /// Only changes after this call raise hints, so the caller must look at the path afterwards. If the target is a
    /// file that was looked at already, its `stat` is returned.
    pub fn watch(
        &mut self,
        source: &Source,
        id: PathId,
        target: &[u8],
        dependencies: impl FnOnce() -> Vec<Vec<u8>>,
    ) -> Option<Stat> {
        let old = self.forget(id);
        let stat = self.join_group(source, id, target);
        if stat.is_none() {
            self.watch_whole_way(source, id, target, dependencies);
        }
        // The old watches are released last, so that those which are still needed never lapse.
        source.unwatch(&old);
        stat
    }

    /// `None` if the target's directory has no open group, or if the target is no plain file.
    fn join_group(&mut self, source: &Source, id: PathId, target: &[u8]) -> Option<Stat> {
        let group = *self.open_groups.get(path::split(target).0)?;
        let mut new = NewWatches::new(source);
        let stat = new.add_file_in(self.groups.get(&group)?.way.directory, target);
        match stat {
            Some(_) => self.insert(id, new, Some(group)),
            None => source.unwatch(&Vec::from_iter(new.into_watches().into_iter().map(WatchRef::from))),
        }
        stat
    }

    fn watch_whole_way(
        &mut self,
        source: &Source,
        id: PathId,
        target: &[u8],
        dependencies: impl FnOnce() -> Vec<Vec<u8>>,
    ) {
        let mut new = NewWatches::new(source);
        let steps = new.add_path(target, Role::Target);
        let mut group = None;
        if steps.last().is_some_and(|last| last.is_last && last.found(Kind::File)) {
            group = new.take_way(target, &steps).map(|way| self.open_group(path::split(target).0, way));
        } else {
            for dependency in dependencies() {
                new.add_path(&dependency, Role::Dependency);
            }
        }
        self.insert(id, new, group);
    }

    fn open_group(&mut self, directory: &[u8], way: Way) -> GroupId {
        let id = self.next_group;
        self.next_group += 1;
        self.listeners.add(Holder::Group(id), &way.watches);
        self.groups.insert(id, Group { way, members: HashSet::new() });
        self.open_groups.insert(directory.to_vec(), id);
        id
    }

    fn insert(&mut self, id: PathId, new: NewWatches, group: Option<GroupId>) {
        if !new.is_complete() {
            self.polled.insert(id);
        }
        if let Some(group) = group.and_then(|group| self.groups.get_mut(&group)) {
            group.members.insert(id);
        }
        let watches = new.into_watches();
        self.listeners.add(Holder::Path(id), &watches);
        self.by_path.insert(id, WatchedPath { watches, group });
    }

    /// Stops attending to a path, and returns the watches that are now unused, for the caller to release.
    pub fn forget(&mut self, id: PathId) -> Vec<WatchRef> {
        self.polled.remove(&id);
        let Some(WatchedPath { mut watches, group }) = self.by_path.remove(&id) else { return Vec::new() };
        // A path is mostly forgotten because something on its way has changed, and that may concern any group.
        if !self.open_groups.is_empty() {
            self.open_groups = HashMap::new();
        }
        self.listeners.remove(Holder::Path(id), &watches);
        watches.extend(group.and_then(|group| self.leave_group(id, group)).into_iter().flatten());
        watches.into_iter().map(WatchRef::from).collect()
    }

    /// Returns the group's watches if that was its last member.
    fn leave_group(&mut self, member: PathId, group: GroupId) -> Option<Vec<Watch>> {
        let members = &mut self.groups.get_mut(&group)?.members;
        members.remove(&member);
        if !members.is_empty() {
            return None;
        }
        let watches = self.groups.remove(&group)?.way.watches;
        self.listeners.remove(Holder::Group(group), &watches);
        Some(watches)
    }

    pub fn is_watching(&self, id: PathId) -> bool {
        self.by_path.contains_key(&id)
    }

    pub fn paths(&self) -> impl Iterator<Item = PathId> {
        self.by_path.keys().copied()
    }

    /// The paths that must be checked from time to time, since some change on their way would raise no hint.
    pub fn polled(&self) -> impl ExactSizeIterator<Item = PathId> {
        self.polled.iter().copied()
    }

    pub fn are_all_polled(&self) -> bool {
        self.polled.len() == self.by_path.len()
    }

    pub fn has_polled(&self) -> bool {
        !self.polled.is_empty()
    }

    /// The paths that must be looked at because of `hint`.
    pub fn affected_by(&self, hint: &Hint) -> impl Iterator<Item = Affected> {
        let may_redirect = hint.has(Mask::NAME_CHANGED | Mask::WATCH_LOST | Mask::UNKNOWN);
        let is_about_file = !hint.has(Mask::IS_DIRECTORY);
        let listeners = self.listeners.0.get(&Origin::from(hint)).into_iter().flatten();
        let concerned = listeners.filter(move |(_, role)| may_redirect || is_about_file && *role != Role::Ancestor);
        concerned.flat_map(|&(holder, role)| self.paths_of(holder).map(move |path| Affected { path, role }))
    }

    fn paths_of(&self, holder: Holder) -> impl Iterator<Item = PathId> {
        let (path, group) = match holder {
            Holder::Path(path) => (Some(path), None),
            Holder::Group(group) => (None, self.groups.get(&group)),
        };
        path.into_iter().chain(group.into_iter().flat_map(|group| group.members.iter().copied()))
    }
}
