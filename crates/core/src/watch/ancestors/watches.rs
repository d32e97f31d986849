//! Asking the source for the watches that one path needs.

use super::resolve::{Step, resolve};
use crate::index::name::Name;
use crate::path;
use crate::stat::{Kind, Stat};
use crate::sys::{self, Links};
use crate::watch::source::{Hint, Interest, Source, WatchId, WatchRef, WatchRequest};

/// How often to resolve a path that keeps changing before falling back to polling it.
const MOST_ATTEMPTS: usize = 4;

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

/// Where a hint comes from. The name is empty for the watched directory or file itself.
#[derive(PartialEq, Eq, Hash)]
pub struct Origin {
    watch: WatchId,
    name: Name,
}

impl From<&Hint> for Origin {
    fn from(hint: &Hint) -> Self {
        Self { watch: hint.watch, name: hint.name.clone() }
    }
}

pub struct Watch {
    reference: WatchRef,
    interest: Interest,
    role: Role,
}

impl Watch {
    /// The hints that this watch is for, each with its role.
    pub fn origins(&self) -> impl Iterator<Item = (Origin, Role)> {
        let origin = |name| Origin { watch: self.reference.id, name };
        let entry = self.reference.only.clone().map(|name| (origin(name), self.role));
        // A directory that is watched for the target's name is only an ancestor itself.
        let own_role = if entry.is_some() && self.role == Role::Target { Role::Ancestor } else { self.role };
        std::iter::once((origin(Name::from(&[][..])), own_role)).chain(entry)
    }
}

impl From<Watch> for WatchRef {
    fn from(watch: Watch) -> Self {
        watch.reference
    }
}

/// A directory whose entries the kernel reports on.
#[derive(Clone, Copy)]
pub struct WatchedDirectory {
    watch: WatchId,
    device: u64,
}

/// The watches above a directory, which all the files in it need.
pub struct Way {
    pub directory: WatchedDirectory,
    pub watches: Vec<Watch>,
}

/// The watches that are being set up for one path.
pub struct NewWatches<'a> {
    source: &'a Source,
    watches: Vec<Watch>,
    /// Every change on the way will raise a hint.
    is_complete: bool,
    /// The path had to be resolved more than once, so some of the watches may be for what it meant before.
    has_changed_meanwhile: bool,
}

impl<'a> NewWatches<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self { source, watches: Vec::new(), is_complete: source.is_exact(), has_changed_meanwhile: false }
    }

    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    pub fn into_watches(self) -> Vec<Watch> {
        self.watches
    }

    /// Watches a file in a directory whose way is watched already. It returns the file's `stat`, taken once any change
    /// would raise a hint, or `None` if this is no regular file on the directory's device.
    pub fn add_file_in(&mut self, directory: WatchedDirectory, full: &[u8]) -> Option<Stat> {
        let reference = WatchRef { id: directory.watch, only: Some(path::split(full).1.into()) };
        self.source.watch_again(&reference, Interest::Entries);
        self.watches.push(Watch { reference, interest: Interest::Entries, role: Role::Target });
        let request = WatchRequest { path: full, interest: Interest::File, links: Links::Keep, only: None };
        self.add(&request, directory.device, Role::Target);
        let is_plain = |stat: &Stat| self.is_complete && stat.kind == Kind::File && stat.device == directory.device;
        sys::stat(full, Links::Keep).ok().filter(is_plain)
    }

    /// After [`Self::add_path`] has found a file with these steps, this takes out the watches that any file beside it
    /// would need too. It takes none if the path is a symlink itself, since the way then goes on past its directory.
    /// Nor does it if a watch is missing, or if the path changed while it was being watched.
    pub fn take_way(&mut self, full: &[u8], steps: &[Step]) -> Option<Way> {
        let (last, way) = steps.split_last()?;
        let is_link = way.iter().any(|step| step.found(Kind::Symlink) && step.name == path::split(full).1);
        if is_link || !self.is_complete || self.has_changed_meanwhile {
            return None;
        }
        let entries = self.watches.iter().find(|watch| watch.interest == Interest::Entries)?;
        let directory = WatchedDirectory { watch: entries.reference.id, device: last.device };
        Some(Way { directory, watches: self.watches.extract_if(.., |watch| watch.role == Role::Ancestor).collect() })
    }

    /// `role` is that of the path's last name. Returns the steps that the path was found to have.
    pub fn add_path(&mut self, full: &[u8], role: Role) -> Vec<Step> {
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
