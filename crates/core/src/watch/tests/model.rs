//! What a consumer would believe from the events, and how that compares with the disk.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::churn::Churn;
use crate::filter::{Filter, FilterOptions};
use crate::index::diff::{Event, EventKind};
use crate::index::snapshot::{Snapshot, SnapshotOptions};
use crate::job::Job;
use crate::path;
use crate::stat::Kind;
use crate::sys::{self, Links};

/// The options under test.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum View {
    Plain,
    Ignore,
    Include,
    Shallow,
    Gitignore,
    Overlap,
    Links,
}

impl View {
    pub const ALL: [Self; 7] =
        [Self::Plain, Self::Ignore, Self::Include, Self::Shallow, Self::Gitignore, Self::Overlap, Self::Links];

    pub fn filter(self) -> FilterOptions {
        FilterOptions {
            ignore: if matches!(self, Self::Ignore | Self::Overlap) { vec!["c".into()] } else { Vec::new() },
            include: if self == Self::Include { vec!["{a,b}".into()] } else { Vec::new() },
            max_depth: (self == Self::Shallow).then_some(2),
            gitignore: self == Self::Gitignore,
            follow_symlinks: self == Self::Links,
            ..FilterOptions::default()
        }
    }

    pub fn roots(self, root: &Path) -> Vec<Vec<u8>> {
        let inner = [root.join("a"), root.join("c"), root.join("a").join("b")];
        let inner = inner.iter().map(PathBuf::as_path).filter(|_| self == Self::Overlap);
        std::iter::once(root).chain(inner).map(|root| path::bytes(root).to_vec()).collect()
    }

    /// What should be in the set. Where the rules are simple it is worked out without the code under test.
    fn list(self, root: &Path) -> Vec<Vec<u8>> {
        if matches!(self, Self::Links | Self::Overlap) {
            let mut roots = self.roots(root);
            roots.retain(|root| path::os(root).exists());
            let options = SnapshotOptions { filter: Filter::new(self.filter()).unwrap(), ..Default::default() };
            let snapshot = Snapshot::take(&Job::default(), &roots, options);
            return snapshot.unwrap().entries().iter().map(|entry| entry.path.clone()).collect();
        }
        let (mut all, mut unread) = (Vec::new(), vec![(root.to_owned(), 1)]);
        while let Some((directory, depth)) = unread.pop() {
            for entry in directory.read_dir().into_iter().flatten().map(Result::unwrap) {
                let name = entry.file_name();
                if self == Self::Ignore && name == "c"
                    || self == Self::Shallow && depth > 2
                    || self == Self::Gitignore && is_ignored(&entry.path(), entry.path().is_dir())
                {
                    continue;
                }
                if self != Self::Include || name == "a" || name == "b" {
                    all.push(path::bytes(&entry.path()).to_vec());
                }
                unread.push((entry.path(), depth + 1));
            }
        }
        all
    }
}

/// By the few rules that the churn writes, as the files on disk have them now.
fn is_ignored(full: &Path, is_directory: bool) -> bool {
    let name = full.file_name().unwrap_or_default();
    let decide = |above: &Path| match std::fs::read_to_string(above.join(".gitignore")).ok()?.lines().next()? {
        "c" if name == "c" => Some(true),
        "!c" if name == "c" => Some(false),
        "d/" if name == "d" && is_directory => Some(true),
        _ => None,
    };
    full.ancestors().skip(1).find_map(decide).unwrap_or(false)
}

#[derive(Debug, Clone, Copy)]
struct Belief {
    is_directory: bool,
    inode: u64,
    /// The churn's clock when the consumer was last told to read the file.
    told_at: u64,
}

pub struct Model {
    set: BTreeMap<Vec<u8>, Belief>,
    view: View,
    /// Parents come before their children, except where a filter or a checkpoint has come between them.
    is_whole: bool,
    log: Vec<String>,
}

impl Model {
    pub fn new(view: View, churn: &Churn, from_nothing: bool, label: String) -> Self {
        let is_whole = !matches!(view, View::Include | View::Overlap);
        let mut model = Self { set: BTreeMap::new(), view, is_whole, log: vec![label] };
        for full in view.list(&churn.root).into_iter().filter(|_| !from_nothing) {
            let stat = model.stat(&full);
            model
                .set
                .insert(full, Belief { is_directory: stat.is_directory(), inode: stat.inode, told_at: churn.clock });
        }
        model
    }

    fn stat(&self, full: &[u8]) -> crate::stat::Stat {
        let own = sys::stat(full, Links::Keep).unwrap();
        let leads_above = |target: Vec<u8>| {
            let real = |above: &Path| path::real(path::bytes(above)).unwrap();
            path::os(full).ancestors().skip(1).any(|above| path::below(&target, &real(above)).is_some())
        };
        let is_followed = own.kind == Kind::Symlink && !path::real(full).map_or(true, leads_above);
        if is_followed { sys::stat(full, Links::Follow).unwrap() } else { own }
    }

    fn story(&self) -> String {
        format!("{}\n{}", self.log[0], self.log[self.log.len().saturating_sub(60).max(1)..].join("\n"))
    }

    pub fn apply(&mut self, event: &Event, clock: u64) {
        let Event { kind, path: full, old_path, is_directory, .. } = event;
        self.log.push(format!("{clock} {kind:?} {} {}", path::display(full), path::display(old_path)));
        let fresh =
            Belief { is_directory: *is_directory, inode: event.after.map_or(0, |new| new.inode), told_at: clock };
        let is_alike = |old: Belief| old.is_directory == *is_directory;
        let parent = path::split(full).0;
        let has_parent =
            !self.is_whole || *parent == *event.root || self.set.get(parent).is_some_and(|up| up.is_directory);
        let has_children = || self.is_whole && self.set.keys().any(|other| path::split(other).0 == &full[..]);
        let is_valid = match kind {
            EventKind::Created => self.set.insert(full.clone(), fresh).is_none() && has_parent,
            EventKind::Modified => self.set.insert(full.clone(), fresh).is_some_and(is_alike) && !is_directory,
            EventKind::Deleted => !has_children() && self.set.remove(full).is_some_and(is_alike),
            EventKind::Moved => self
                .set
                .remove(old_path)
                .is_some_and(|old| is_alike(old) && self.set.insert(full.clone(), old).is_none() && has_parent),
        };
        assert!(is_valid && path::below(&event.root, full).is_some(), "the last event is invalid: {}", self.story());
    }

    pub fn check_snapshot(&self, snapshot: &Snapshot) {
        let paths = snapshot.entries().iter().map(|entry| path::display(&entry.path));
        let believed = self.set.keys().map(|full| path::display(full));
        assert_eq!(paths.collect::<Vec<_>>(), believed.collect::<Vec<_>>(), "{}", self.story());
    }

    /// A watcher that resumes applies today's filters to the checkpoint too.
    pub fn restart(&mut self) {
        self.log.push("restart".into());
        self.is_whole = false;
        self.set.retain(|full, belief| {
            let full = path::os(full);
            !is_ignored(&full, belief.is_directory) && !full.ancestors().skip(1).any(|above| is_ignored(above, true))
        });
    }

    pub fn compare(&mut self, churn: &Churn) -> Result<(), String> {
        let disk: BTreeSet<Vec<u8>> = self.view.list(&churn.root).into_iter().collect();
        let fault = |what, full: &[u8]| Err(format!("{what}: {}\n{}", path::display(full), self.story()));
        if let Some(full) = self.set.keys().find(|full| !disk.contains(*full)) {
            return fault("believed in but gone", full);
        }
        for full in &disk {
            let Some(belief) = self.set.get(full) else { return fault("never reported", full) };
            let stat = self.stat(full);
            if stat.is_directory() != belief.is_directory {
                return fault("of the wrong kind", full);
            }
            if stat.kind == Kind::File {
                let content = std::fs::read_to_string(path::os(full)).unwrap();
                let written_at: u64 = content.rsplit('#').next().unwrap().parse().unwrap();
                if stat.inode != belief.inode || written_at > belief.told_at {
                    return fault("changed after its last event", full);
                }
            }
        }
        self.is_whole = !matches!(self.view, View::Include | View::Overlap);
        Ok(())
    }
}
