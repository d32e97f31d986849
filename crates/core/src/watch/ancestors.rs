//! Watching a path as opposed to a directory.
//!
//! An inotify watch sticks to an inode, but the user asked for a path. That path comes to mean something else when any
//! directory or symlink on the way to it is renamed, replaced, created or deleted. So for each root, and each symlink
//! that is followed, this watches all of those, and tells which paths a hint may have changed.

use hashbrown::{HashMap, HashSet};

use super::resolve::{Step, resolve};
use super::source::{Hint, Interest, Mask, Source, WatchId, WatchRef, WatchRequest};
use crate::index::tree::Name;
use crate::path;
use crate::stat::Kind;
use crate::sys::{self, Links};

/// How often to resolve a path that keeps changing before falling back to polling it.
const MOST_ATTEMPTS: usize = 4;

/// The caller's number for a path. A watcher uses the id of the path's node in its index.
pub type PathId = u32;

/// What a watched name is to a path.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Role {
    /// A directory or symlink on the way.
    Ancestor,
    /// What the path stands for, or will stand for once it exists.
    Target,
    /// Any part of the path of a file that the path's owner depends on, such as a .gitignore above a root.
    Dependency,
}

/// A path that a hint concerns.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Affected {
    pub path: PathId,
    pub role: Role,
}

/// Where a hint comes from. The name is empty for the watched directory or file itself.
#[derive(PartialEq, Eq, Hash)]
struct Origin {
    watch: WatchId,
    name: Name,
}

#[derive(Clone)]
struct Watch {
    reference: WatchRef,
    interest: Interest,
    role: Role,
}

impl Watch {
    /// The hints that this watch is for, each with its role.
    fn origins(&self) -> impl Iterator<Item = (Origin, Role)> {
        let origin = |name| Origin { watch: self.reference.id, name };
        let entry = self.reference.only.clone().map(|name| (origin(name), self.role));
        // A directory that is watched for the target's name is only an ancestor itself.
        let own_role = if entry.is_some() && self.role == Role::Target { Role::Ancestor } else { self.role };
        std::iter::once((origin(Name::from(&[][..])), own_role)).chain(entry)
    }
}

#[derive(Default)]
pub struct Ancestors {
    by_path: HashMap<PathId, Vec<Watch>>,
    by_origin: HashMap<Origin, HashSet<Affected>>,
    polled: HashSet<PathId>,
    /// For some directories, a path that is a file in it and whose watches are up to date. Another file there needs
    /// the same ones, and takes references to them without a system call. Bundlers add files by the thousand.
    reusable_by_directory: HashMap<Vec<u8>, PathId>,
}

impl Ancestors {
    /// Watches the way to `target`, in place of whatever `id` had. Unless the target is a file, it also watches the
    /// way to each of its `dependencies`.
    ///
    /// Only changes after this call raise hints, so the caller must look at the path afterwards.
    pub fn watch(&mut self, source: &Source, id: PathId, target: &[u8], dependencies: impl FnOnce() -> Vec<Vec<u8>>) {
        // A path is watched again because something on its way may have changed, so this empties `reusable_by_directory`.
        let old = self.forget(id);
        let (directory, name) = path::split(target);
        let mut new =
            NewWatches { source, watches: Vec::new(), is_complete: source.is_exact(), has_changed_meanwhile: false };
        let sibling = self.reusable_by_directory.get(directory).and_then(|sibling| self.by_path.get(sibling));
        let has_sibling = sibling.is_some();
        if !sibling.is_some_and(|sibling| new.add_file_beside(target, sibling)) {
            let steps = new.add_path(target, Role::Target);
            match steps.as_slice() {
                [way @ .., last] if last.is_last && last.found(Kind::File) => {
                    // If the path itself is a symlink, the way goes on past its directory.
                    let is_plain = way.iter().all(|step| !(step.found(Kind::Symlink) && step.name == name));
                    if is_plain && new.is_complete && !new.has_changed_meanwhile && !has_sibling {
                        self.reusable_by_directory.insert(directory.to_vec(), id);
                    }
                }
                _ => {
                    for dependency in dependencies() {
                        new.add_path(&dependency, Role::Dependency);
                    }
                }
            }
        }
        for (origin, role) in new.watches.iter().flat_map(Watch::origins) {
            self.by_origin.entry(origin).or_default().insert(Affected { path: id, role });
        }
        self.by_path.insert(id, new.watches);
        if !new.is_complete {
            self.polled.insert(id);
        }
        // The old watches are released last, so that those which are still needed never lapse.
        source.unwatch(&old);
    }

    /// Stops attending to a path, and returns its watches for the caller to release.
    pub fn forget(&mut self, id: PathId) -> Vec<WatchRef> {
        self.polled.remove(&id);
        let Some(watches) = self.by_path.remove(&id) else { return Vec::new() };
        if !self.reusable_by_directory.is_empty() {
            self.reusable_by_directory = HashMap::new();
        }
        for (origin, role) in watches.iter().flat_map(Watch::origins) {
            let Some(affected) = self.by_origin.get_mut(&origin) else { continue };
            affected.remove(&Affected { path: id, role });
            if affected.is_empty() {
                self.by_origin.remove(&origin);
            }
        }
        watches.into_iter().map(|watch| watch.reference).collect()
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
        let all = self.by_origin.get(&Origin { watch: hint.watch, name: hint.name.clone() });
        all.into_iter().flatten().copied().filter(move |it| may_redirect || is_about_file && it.role != Role::Ancestor)
    }
}

/// The watches that are being set up for one path.
struct NewWatches<'a> {
    source: &'a Source,
    watches: Vec<Watch>,
    /// Every change on the way will raise a hint.
    is_complete: bool,
    /// The path had to be resolved more than once, so some of the watches may be for what it meant before.
    has_changed_meanwhile: bool,
}

impl NewWatches<'_> {
    /// Watches a file through the watches of another file in its directory. Returns `false` if it is not a file.
    fn add_file_beside(&mut self, full: &[u8], sibling: &[Watch]) -> bool {
        for watch in sibling.iter().filter(|watch| watch.interest != Interest::File) {
            let mut watch = watch.clone();
            if watch.role == Role::Target {
                watch.reference.only = Some(path::split(full).1.into());
            }
            self.source.watch_again(&watch.reference, watch.interest);
            self.watches.push(watch);
        }
        // The name is watched by now, so whatever happens to it after this `stat` raises a hint.
        let Some(stat) = sys::stat(full, Links::Keep).ok().filter(|stat| stat.kind == Kind::File) else { return false };
        let request = WatchRequest { path: full, interest: Interest::File, links: Links::Follow, only: None };
        self.add(&request, stat.device, Role::Target);
        true
    }

    /// `role` is that of the path's last name. Returns the steps that the path was found to have.
    fn add_path(&mut self, full: &[u8], role: Role) -> Vec<Step> {
        // A change between resolving and watching raises no hint, so the path is resolved again until it holds still.
        let mut steps = resolve(full);
        for attempt in 1..=MOST_ATTEMPTS {
            for (index, step) in steps.iter().enumerate() {
                self.add_step(step, steps.get(index + 1), role);
            }
            if std::mem::replace(&mut steps, resolve(full)) == steps {
                break;
            }
            self.is_complete &= attempt < MOST_ATTEMPTS;
            self.has_changed_meanwhile = true;
        }
        steps
    }

    fn add_step(&mut self, step: &Step, next: Option<&Step>, last_role: Role) {
        let role = if step.is_last || last_role == Role::Dependency { last_role } else { Role::Ancestor };
        let full = step.path();
        let request = |path, interest, only| WatchRequest { path, interest, links: Links::Follow, only };
        if next.is_some_and(|next| next.directory == full && next.found(Kind::Directory)) {
            // A directory that is not empty can only go away by a rename, which its own watch reports. So the entries
            // of its parent need no watching, which spares us the traffic of /tmp and the home directory.
            self.add(&request(&step.directory, Interest::Itself, None), step.device, role);
        } else {
            let may_be_written = step.is_last && !step.found(Kind::Directory);
            let interest = if may_be_written { Interest::Entries } else { Interest::Names };
            self.add(&request(&step.directory, interest, Some(&step.name)), step.device, role);
        }
        // A single file that is mounted into a container is written through another directory than ours.
        if role == Role::Target && step.found(Kind::File) {
            self.add(&request(&full, Interest::File, None), step.device, role);
        }
    }

    fn add(&mut self, request: &WatchRequest, device: u64, role: Role) {
        match self.source.watch(request, device) {
            Ok(Some(id)) => self.watches.push(Watch {
                reference: WatchRef { id, only: request.only.map(Name::from) },
                interest: request.interest,
                role,
            }),
            Ok(None) | Err(_) => self.is_complete = false,
        }
    }
}
