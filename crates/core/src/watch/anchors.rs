//! Watching what a path means: every directory and link on the way to it, any of which can be swapped or be missing.

use std::path::{Component, PathBuf};

use hashbrown::{HashMap, HashSet};

use super::source::{Hint, Interest, Key, Sensor, mask};
use crate::index::tree::Name;
use crate::path;
use crate::stat::Kind;
use crate::sys::{self, Links};

/// Whoever wants to know; the numbers are the caller's.
pub type Owner = u32;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Role {
    /// A directory or link on the way.
    Way,
    /// What the path names in the end, or will name once it exists.
    Target,
    /// Anything of a path that matters to the owner, but is not the owner's own.
    Aside,
}

/// One name looked up in one real directory.
#[derive(PartialEq)]
struct Step {
    directory: Vec<u8>,
    device: u64,
    name: Vec<u8>,
    found: Option<(Kind, u64)>,
    is_last: bool,
}

impl Step {
    fn is(&self, kind: Kind) -> bool {
        self.found.is_some_and(|(found, _)| found == kind)
    }
}

/// Resolves `full` as the kernel does, up to the first name that is missing.
fn resolve(full: &[u8]) -> Vec<Step> {
    const MOST_LINKS: usize = 40;
    let (mut steps, mut links) = (Vec::new(), 0);
    let (mut current, mut rest) = (PathBuf::new(), path::os(full).into_owned());
    loop {
        let mut parts = rest.components();
        let Some(part) = parts.next() else { return steps };
        let mut after = parts.as_path().to_owned();
        match part {
            Component::Prefix(_) | Component::RootDir => current.push(part),
            Component::CurDir => {}
            Component::ParentDir => drop(current.pop()),
            Component::Normal(name) => {
                let (directory, next) = (path::bytes(&current).to_vec(), current.join(name));
                let device = sys::stat(&directory, Links::Follow).map_or(0, |stat| stat.device);
                let found = sys::stat(path::bytes(&next), Links::Keep).ok().map(|stat| (stat.kind, stat.inode));
                let is_last = parts.next().is_none() && found.is_none_or(|(kind, _)| kind != Kind::Symlink);
                steps.push(Step { directory, device, name: name.as_encoded_bytes().to_vec(), found, is_last });
                match found {
                    Some((Kind::Directory, _)) => current = next,
                    Some((Kind::Symlink, _)) if links < MOST_LINKS => {
                        let Ok(target) = next.read_link() else { return steps };
                        (after, links) = (target.join(after), links + 1);
                    }
                    _ => return steps,
                }
            }
        }
        rest = after;
    }
}

struct Anchor {
    key: Key,
    /// `None` for the watched directory or file itself.
    name: Option<Name>,
    role: Role,
}

#[derive(Default)]
pub struct Anchors {
    by_owner: HashMap<Owner, Vec<Anchor>>,
    by_place: HashMap<(Key, Name), HashSet<(Owner, Role)>>,
    /// Owners that hints can't be relied on for.
    pub polled: HashSet<Owner>,
}

impl Anchors {
    /// Watches the way to `target` and to each of `asides`, in place of whatever `owner` had. Look after calling this.
    pub fn arm(&mut self, sensor: &Sensor, owner: Owner, target: &[u8], asides: &[Vec<u8>]) {
        let mut anchors = Vec::new();
        let mut is_covered = sensor.is_exact();
        for (index, full) in std::iter::once(target).chain(asides.iter().map(Vec::as_slice)).enumerate() {
            // A change between resolving and watching would raise no hint, so resolve again until nothing moved.
            let mut steps = resolve(full);
            let is_stable = (0..4).any(|_| {
                is_covered &= watch_steps(sensor, &steps, index > 0, &mut anchors);
                std::mem::replace(&mut steps, resolve(full)) == steps
            });
            is_covered &= is_stable;
        }
        // The old watches go last, so that those which stay never lapse.
        let old = self.disarm(owner);
        for anchor in &anchors {
            for (place, role) in anchor.places() {
                self.by_place.entry(place).or_default().insert((owner, role));
            }
        }
        self.by_owner.insert(owner, anchors);
        if !is_covered {
            self.polled.insert(owner);
        }
        sensor.unwatch(&old);
    }

    /// Returns the keys to give back.
    pub fn disarm(&mut self, owner: Owner) -> Vec<Key> {
        self.polled.remove(&owner);
        let anchors = self.by_owner.remove(&owner).unwrap_or_default();
        for anchor in &anchors {
            for (place, role) in anchor.places() {
                let is_empty = self.by_place.get_mut(&place).is_some_and(|owners| {
                    owners.remove(&(owner, role));
                    owners.is_empty()
                });
                if is_empty {
                    self.by_place.remove(&place);
                }
            }
        }
        anchors.iter().map(|anchor| anchor.key).collect()
    }

    pub fn owners(&self) -> impl Iterator<Item = Owner> {
        self.by_owner.keys().copied()
    }

    /// Who must look because of `hint`.
    pub fn hits(&self, hint: &Hint) -> impl Iterator<Item = (Owner, Role)> {
        let owners = self.by_place.get(&(hint.key, hint.name.clone())).into_iter().flatten().copied();
        let moved = hint.has(mask::NAMES | mask::DISPLACED | mask::VAGUE);
        owners.filter(move |(_, role)| moved || *role != Role::Way && !hint.has(mask::IS_DIRECTORY))
    }
}

impl Anchor {
    fn places(&self) -> Vec<((Key, Name), Role)> {
        let itself = (self.key, Name::from(&[][..]));
        match &self.name {
            None => vec![(itself, self.role)],
            Some(name) => {
                let own_role = if self.role == Role::Aside { Role::Aside } else { Role::Way };
                vec![(itself, own_role), ((self.key, name.clone()), self.role)]
            }
        }
    }
}

/// Says whether every step has a watch.
fn watch_steps(sensor: &Sensor, steps: &[Step], is_aside: bool, anchors: &mut Vec<Anchor>) -> bool {
    let mut is_covered = true;
    let mut watch = |at: &[u8], step: &Step, interest, name: Option<&[u8]>, role| match sensor.watch(
        at,
        step.device,
        interest,
        Links::Follow,
    ) {
        Ok(Some(key)) => {
            anchors.push(Anchor { key, name: name.map(Name::from), role: if is_aside { Role::Aside } else { role } });
        }
        _ => is_covered = false,
    };
    for (index, step) in steps.iter().enumerate() {
        let full = path::join(&step.directory, &step.name);
        let next = steps.get(index + 1);
        let role = if step.is_last { Role::Target } else { Role::Way };
        // A directory that holds the next directory can only leave by a rename, which its own watch reports. That
        // spares us the traffic of /tmp and the home directory.
        if next.is_some_and(|next| next.directory == full && next.is(Kind::Directory)) {
            watch(&step.directory, step, Interest::Itself, None, role);
        } else {
            let holds_file = step.is_last && !step.is(Kind::Directory);
            let interest = if holds_file { Interest::Entries } else { Interest::Names };
            watch(&step.directory, step, interest, Some(&step.name), role);
        }
        // A file that is mounted into a container is written through another directory.
        if step.is_last && step.is(Kind::File) && !is_aside {
            watch(&full, step, Interest::File, None, role);
        }
    }
    is_covered
}
