//! Keeping the index true: one pass looks at all that is dirty, and records each difference in the ledger.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::anchors::Anchors;
use super::coverage::Coverage;
use super::dirty::{Dirty, Marks};
use super::ledger::{Directory, Ledger};
use super::source::{Key, Sensor};
use super::writes::{Identity, Writer, Writes};
use crate::error::{Context, Result, optional};
use crate::filter::gitignore;
use crate::index::meta::Meta;
use crate::index::tree::{Name, NodeId, Tree};
use crate::job::Job;
use crate::path;
use crate::scan::{Found, Scanner, Scope};
use crate::stat::{self, Kind};
use crate::sys::{self, Links};

/// An entry as the disk has it.
pub struct Sighting {
    pub name: Name,
    pub meta: Meta,
    pub shown: bool,
    pub followed: bool,
    /// For a directory that is read, its scope and device.
    pub inner: Option<Box<(Scope, u64)>>,
}

impl Sighting {
    pub fn new(name: &[u8], found: Found) -> Self {
        let (stat, shown, followed) = (found.stat.unwrap_or_default(), found.shown, found.followed);
        let inner = found.inner.map(|scope| Box::new((scope, stat.device)));
        Self { name: name.into(), meta: Meta::from(&stat), shown, followed, inner }
    }
}

/// `None` if the kernel won't say. Files on different devices may share an identity, so one name on each is asked.
pub fn has_writer(tree: &Tree<Directory>, (inode, birth): Identity) -> Option<bool> {
    let mut asked = HashSet::new();
    let names = tree.with_inode(inode).filter(|&id| tree[id].meta().birth == birth);
    let answers: Vec<_> = names
        .filter(|&id| tree.parent_device(id).is_none_or(|device| asked.insert(device)))
        .map(|id| sys::has_writer(&tree.path(id)))
        .collect();
    if answers.contains(&Some(true)) { Some(true) } else { (!answers.contains(&None)).then_some(false) }
}

pub struct Tracker {
    pub ledger: Ledger,
    pub sensor: Arc<Sensor>,
    pub coverage: Coverage,
    pub anchors: Anchors,
    pub dirty: Dirty,
    pub writes: Option<Writes>,
    pub entries: usize,
    pub rescans: usize,
    /// The latest ctime taken into the index since [`Self::settle`].
    newest: i64,
    /// Inodes that changed in this pass and may have other names: whether they were written, and whether those
    /// names have had their look.
    shared: HashMap<u64, (bool, bool)>,
    pub scratch: Vec<NodeId>,
}

impl Tracker {
    pub fn new(ledger: Ledger, sensor: Sensor, writes: Option<Writes>) -> Self {
        Self {
            ledger,
            sensor: Arc::new(sensor),
            coverage: Coverage::default(),
            anchors: Anchors::default(),
            dirty: Dirty::default(),
            writes,
            entries: 0,
            rescans: 0,
            newest: 0,
            shared: HashMap::new(),
            scratch: Vec::new(),
        }
    }

    pub fn scanner(&self) -> Scanner {
        Scanner { filter: Arc::clone(&self.ledger.filter), stat: true }
    }

    /// Something must be looked at from time to time.
    pub fn needs_polling(&self) -> bool {
        !(self.coverage.polled.is_empty() && self.coverage.retries.is_empty() && self.anchors.polled.is_empty())
    }

    /// Waits until no write can leave the times that the index has.
    pub fn settle(&mut self) {
        stat::settle(std::mem::take(&mut self.newest));
    }

    /// Looks at all that is dirty. It fails only if cancelled, and the ledger is whole even then.
    pub fn reconcile(&mut self, job: &Job) -> Result<()> {
        let open_files = self.open_files();
        while self.dirty.size() > 0 {
            for (id, marks) in std::mem::take(&mut self.dirty.anchored) {
                job.check()?;
                self.look_anchored(id, marks);
            }
            let mut names: Vec<_> = std::mem::take(&mut self.dirty.names).into_iter().collect();
            // Older nodes are mostly higher up, and nothing below a deleted directory needs a look.
            names.sort_unstable_by_key(|((directory, _), _)| *directory);
            for group in names.chunk_by(|a, b| a.0.0 == b.0.0) {
                let directory = group[0].0.0;
                let Some(scope) = self.ledger.scope(directory) else { continue };
                for ((_, name), marks) in group {
                    job.check()?;
                    self.look(directory, &scope, name, *marks);
                }
            }
            self.list_dirty(job)?;
            self.mark_other_names();
        }
        (self.shared, self.dirty.moving) = Default::default();
        if let Some(writes) = &mut self.writes {
            let tree = &self.ledger.tree;
            for (key, name) in open_files {
                let files = self.coverage.nodes(key).filter_map(|directory| tree.child(directory, &name));
                files.for_each(|id| writes.saw(tree[id].meta(), Writer::Open));
            }
            writes.end_pass(|identity| has_writer(tree, identity));
        }
        self.tidy();
        Ok(())
    }

    /// Gives back the watches and ids of what was removed. Nothing may be dirty.
    pub fn tidy(&mut self) {
        self.sensor.unwatch(&std::mem::take(&mut self.coverage.released));
        self.ledger.tree.recycle();
    }

    /// The OS reports a write only under the name that it went through.
    fn mark_other_names(&mut self) {
        let waiting = self.shared.iter_mut().filter_map(|(inode, (written, is_done))| {
            (!std::mem::replace(is_done, true)).then_some((*inode, *written))
        });
        for (inode, written) in waiting.collect::<Vec<_>>() {
            self.mark_inode(inode, written);
        }
    }

    /// The files that were last heard of as open, by their directory's watch, which follows it through a rename.
    fn open_files(&self) -> Vec<(Key, Name)> {
        let open =
            self.dirty.names.iter().filter(|(_, marks)| self.writes.is_some() && marks.writer == Some(Writer::Open));
        open.filter_map(|((directory, name), _)| Some((self.ledger.tree[*directory].directory()?.key?, name.clone())))
            .collect()
    }

    fn look_anchored(&mut self, id: NodeId, marks: Marks) {
        let node = &self.ledger.tree[id];
        if !node.alive {
            return;
        }
        let (full, name, parent) = (self.ledger.tree.path(id), node.name.clone(), node.parent());
        let obeys_git = parent.is_none() && self.ledger.filter.options.gitignore;
        let outer_files = if obeys_git { gitignore::outer_files(&full) } else { Vec::new() };
        let asides: Vec<Vec<u8>> = outer_files.into_iter().map(|(file, _)| file).collect();
        self.anchors.arm(&self.sensor, id, &full, &asides);
        match parent.and_then(|parent| Some((parent, self.ledger.scope(parent)?))) {
            Some((parent, scope)) => self.look(parent, &scope, &name, marks),
            None => self.look_at_root(id, &full, marks),
        }
    }

    fn look_at_root(&mut self, id: NodeId, full: &[u8], marks: Marks) {
        let mut problems = Vec::new();
        let stat = match optional(sys::stat(full, Links::Follow).at("watch", full)) {
            Ok(stat) => stat,
            // A link that loops leads to nothing, just as one that dangles.
            Err(error) if error.code == "ELOOP" => {
                problems.push(error);
                None
            }
            Err(error) => {
                self.coverage.report(id, error);
                self.coverage.retries.insert(id, true);
                return;
            }
        };
        let mut deep = marks.deep;
        let mut inner = None;
        if let Some(stat) = stat.filter(|stat| stat.is_directory()) {
            let scope = self.scanner().root(full, &mut |error| self.coverage.report(id, error));
            if let Some(root) = self.ledger.roots.get_mut(&id) {
                deep |= std::mem::replace(&mut root.rules_above, scope.rules.clone()) != scope.rules;
            }
            inner = Some(Box::new((scope, stat.device)));
        } else {
            self.coverage.report_all(id, problems);
        }
        let (meta, shown) = (stat.as_ref().map(Meta::from).unwrap_or_default(), stat.is_some() && inner.is_none());
        let sighting = Sighting { name: full.into(), meta, shown, followed: false, inner };
        self.take_look(id, id, sighting, Marks { deep, ..marks });
    }

    /// One stat for one name.
    fn look(&mut self, directory: NodeId, scope: &Scope, name: &[u8], marks: Marks) {
        let full = path::join(&scope.path, name);
        let (root, known) = (self.ledger.tree.root_of(directory), self.ledger.tree.child(directory, name));
        match self.scanner().examine(scope, &full, None, &|| sys::stat(&full, Links::Keep)) {
            Ok(None) => known.into_iter().for_each(|id| self.remove(root, id)),
            // The listing reports it, and sees to retries.
            Err(_) => self.dirty.list(directory, false),
            Ok(Some(mut found)) => {
                if let Some(error) = found.problem.take() {
                    self.coverage.report(directory, *error);
                }
                // Where letter case is ignored, a name still answers after it was renamed to another case.
                if marks.gone {
                    self.dirty.list(directory, false);
                }
                let sighting = Sighting::new(name, found);
                let id = known.unwrap_or_else(|| self.ledger.tree.insert(Some(directory), name.into(), sighting.meta));
                self.take_look(root, id, sighting, marks);
            }
        }
    }

    fn take_look(&mut self, root: NodeId, id: NodeId, sighting: Sighting, marks: Marks) {
        let meta = sighting.meta;
        if let Some(deep) = self.update(root, id, &sighting, marks.deep) {
            self.dirty.list(id, deep);
        }
        if let (Some(writes), Some(writer)) = (&mut self.writes, marks.writer) {
            writes.saw(&meta, writer);
        }
        // It matters only to a file that moved here: any other write has left its doubt in the index.
        if marks.written && marks.deep {
            self.ledger
                .pending
                .get_mut(&self.ledger.tree.path(id))
                .into_iter()
                .for_each(|change| change.written = true);
        }
    }

    /// Brings a node up to date. If it is a directory that must be listed, says whether deeply.
    pub fn update(&mut self, root: NodeId, id: NodeId, sighting: &Sighting, deep: bool) -> Option<bool> {
        let node = &mut self.ledger.tree[id];
        let (old, new) = (*node.meta(), sighting.meta);
        let (before, after) = (node.shown.then_some(old), sighting.shown.then_some(new));
        let was_followed = std::mem::replace(&mut node.followed, sighting.followed);
        match (was_followed, sighting.followed) {
            (true, false) => self.coverage.released.extend(self.anchors.disarm(id)),
            // A new link has no anchors yet.
            (false, true) => self.mark(id, false),
            _ => {}
        }
        self.ledger.tree[id].shown = sighting.shown;
        self.ledger.tree.set_meta(id, new);
        let is_same_directory = new.is_directory() && old.same_file(&new);
        if before != after && !(is_same_directory && before.is_some() == after.is_some()) {
            self.note(root, id, before, after);
        }

        let Some((scope, device)) = sighting.inner.as_deref() else {
            self.empty(root, id);
            return None;
        };
        let is_new = self.ledger.tree[id].directory().is_none();
        if is_new {
            self.ledger.tree.open(id, Directory { rules: scope.rules.clone(), ..Directory::default() });
        }
        let directory = self.ledger.tree[id].directory_mut()?;
        let is_other = std::mem::replace(&mut directory.device, *device) != *device || !is_same_directory;
        directory.ancestors = scope.ancestors.clone();
        // A link that took a directory's place may lead to that same directory, but is opened differently.
        let deep = deep || is_new || is_other || was_followed != sighting.followed;
        (deep || !old.same_attributes(&new)).then(|| deep || self.coverage.retries.contains_key(&id))
    }

    fn note(&mut self, root: NodeId, id: NodeId, before: Option<Meta>, after: Option<Meta>) {
        self.entries = self.entries + usize::from(after.is_some()) - usize::from(before.is_some());
        self.ledger.record(root, id, before, after);
        if let Some(new) = after.filter(|new| !new.is_directory()) {
            self.newest = self.newest.max(new.ctime);
        }
        if self.ledger.roots.get(&root).is_some_and(|root| root.silent) {
            return;
        }
        for meta in before.iter().chain(&after).filter(|meta| meta.kind == Kind::File && meta.links > 1) {
            self.shared.entry(meta.inode).or_default().0 |=
                meta.doubtful && after.is_none_or(|new| new.same_file(meta));
        }
        if let (Some(writes), Some(new)) = (&mut self.writes, after)
            && before.is_none_or(|old| old.was_modified(&new))
        {
            writes.touch(&new);
        }
    }

    /// Removes a node and all below it.
    pub fn remove(&mut self, root: NodeId, id: NodeId) {
        for id in self.ledger.tree.subtree(id).into_iter().rev() {
            let node = &mut self.ledger.tree[id];
            let (before, is_anchored) = (node.shown.then_some(*node.meta()), node.followed || id == root);
            node.shown = false;
            if before.is_some() {
                self.note(root, id, before, None);
            }
            if is_anchored {
                self.coverage.released.extend(self.anchors.disarm(id));
            }
            let key = self.ledger.tree.close(id).and_then(|directory| directory.key);
            self.coverage.forget(id, key);
            self.ledger.tree.remove(id);
        }
    }

    /// The node is no longer a directory that is read, if it was one.
    fn empty(&mut self, root: NodeId, id: NodeId) {
        for child in self.ledger.tree[id].children().collect::<Vec<_>>() {
            self.remove(root, child);
        }
        if let Some(directory) = self.ledger.tree.close(id) {
            self.coverage.forget(id, directory.key);
        }
    }
}
