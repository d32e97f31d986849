//! Resolving a path one name at a time, as the kernel does, to find every directory and symlink that it depends on.

use std::path::{Component, PathBuf};

use crate::path;
use crate::stat::Kind;
use crate::sys::{self, Links};

/// Linux gives up with `ELOOP` after this many symlinks.
const MOST_LINKS: usize = 40;

#[derive(Clone, Copy, PartialEq)]
struct Found {
    kind: Kind,
    device: u64,
    inode: u64,
}

/// The lookup of one name in one directory.
#[derive(Clone, PartialEq)]
pub struct Step {
    /// The directory's path, without symlinks.
    pub directory: Vec<u8>,
    pub device: u64,
    pub name: Vec<u8>,
    found: Option<Found>,
    /// This name is what the path stands for, or will stand for once it exists.
    pub is_last: bool,
}

impl Step {
    pub fn found(&self, kind: Kind) -> bool {
        self.found.is_some_and(|found| found.kind == kind)
    }

    pub fn path(&self) -> Vec<u8> {
        path::join(&self.directory, &self.name)
    }
}

/// The steps that lead to `full`, up to and including the first name that is missing.
pub fn resolve(full: &[u8]) -> Vec<Step> {
    let (mut steps, mut links) = (Vec::<Step>::new(), 0);
    let (mut current, mut rest) = (PathBuf::new(), path::os(full).into_owned());
    loop {
        let mut components = rest.components();
        let Some(component) = components.next() else { return steps };
        let mut after = components.as_path().to_owned();
        match component {
            Component::Prefix(_) | Component::RootDir => current.push(component),
            Component::CurDir => {}
            Component::ParentDir => _ = current.pop(),
            Component::Normal(name) => {
                let (directory, next) = (path::bytes(&current).to_vec(), current.join(name));
                let device = device_of(&directory, steps.last());
                let found = look_up(path::bytes(&next));
                let kind = found.map(|found| found.kind);
                let is_last = components.next().is_none() && kind != Some(Kind::Symlink);
                steps.push(Step { directory, device, name: name.as_encoded_bytes().to_vec(), found, is_last });
                match kind {
                    Some(Kind::Directory) => current = next,
                    Some(Kind::Symlink) if links < MOST_LINKS => {
                        let Ok(target) = next.read_link() else { return steps };
                        after = target.join(after);
                        links += 1;
                    }
                    _ => return steps,
                }
            }
        }
        rest = after;
    }
}

/// The previous step has usually looked the directory up already, which saves a `stat`.
fn device_of(directory: &[u8], previous: Option<&Step>) -> u64 {
    let is_directory_itself = |step: &&Step| path::split(directory) == (&step.directory[..], &step.name[..]);
    let found = previous.filter(is_directory_itself).and_then(|step| step.found);
    found.map_or_else(|| sys::stat(directory, Links::Follow).map_or(0, |stat| stat.device), |found| found.device)
}

fn look_up(full: &[u8]) -> Option<Found> {
    sys::stat(full, Links::Keep).ok().map(|stat| Found { kind: stat.kind, device: stat.device, inode: stat.inode })
}
