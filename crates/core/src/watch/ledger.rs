//! The watcher's books: the disk as last seen, the changes not yet made into events, and the events not yet handed out.

use std::collections::VecDeque;
use std::sync::Arc;

use hashbrown::HashMap;

use super::source::Key;
use crate::filter::Filter;
use crate::filter::gitignore::Rules;
use crate::index::diff::{Change, Event, EventKind};
use crate::index::meta::Meta;
use crate::index::snapshot::{Entry, Snapshot};
use crate::index::tree::{NodeId, Tree};
use crate::path;
use crate::scan::{Ancestors, Scope};
use crate::stat::Kind;
use crate::sys::Links;

/// What is kept for a directory that is read.
#[derive(Default)]
pub struct Directory {
    pub key: Option<Key>,
    /// Counts the listings ordered, so that only the newest is believed.
    pub ticket: u32,
    /// Its next listing must go on to all below it.
    pub is_due_deep: bool,
    pub device: u64,
    /// With its own `.gitignore`.
    pub rules: Rules,
    pub ancestors: Ancestors,
}

impl Tree<Directory> {
    /// The device of the directory that holds the node. A root has none.
    pub fn parent_device(&self, id: NodeId) -> Option<u64> {
        Some(self[self[id].parent()?].directory()?.device)
    }
}

pub struct Root {
    pub path: Arc<[u8]>,
    pub max_depth: u32,
    pub rules_above: Rules,
    /// It is being read for the first time, and what is found is no news.
    pub silent: bool,
}

/// Each root has its own tree. Where they overlap, a path is what the innermost root that has it says.
#[derive(Default)]
pub struct Ledger {
    pub tree: Tree<Directory>,
    pub filter: Arc<Filter>,
    pub roots: HashMap<NodeId, Root>,
    roots_by_path: HashMap<Arc<[u8]>, Vec<NodeId>>,
    /// Net changes, so that an absent consumer costs no more memory than the tree does.
    pub pending: HashMap<Vec<u8>, Change>,
    /// Counts what was recorded.
    pub revision: u64,
    /// Batches that were sent and may not have been handed out in full, and how many events came before them.
    sent: VecDeque<Arc<[Event]>>,
    before_sent: u64,
}

impl Ledger {
    pub fn add_root(&mut self, full: &[u8], max_depth: u32, silent: bool) -> NodeId {
        let (id, path) = (self.tree.insert(None, full.into(), Meta::default()), Arc::<[u8]>::from(full));
        self.roots_by_path.entry(Arc::clone(&path)).or_default().push(id);
        self.roots.insert(id, Root { path, max_depth, rules_above: Rules::default(), silent });
        id
    }

    pub fn roots_at(&self, full: &[u8]) -> &[NodeId] {
        self.roots_by_path.get(full).map_or(&[], Vec::as_slice)
    }

    /// Forgets the roots at `paths`, whose nodes are gone, and the changes that no other root admits.
    pub fn forget_roots(&mut self, paths: &[Vec<u8>]) {
        for id in paths.iter().filter_map(|full| self.roots_by_path.remove(&full[..])).flatten() {
            self.roots.remove(&id);
        }
        let pending = std::mem::take(&mut self.pending).into_iter();
        let keep = |(at, change): (Vec<u8>, Change)| {
            let kept = match self.roots_at(&change.root) {
                [] => self.inherit(&at, change),
                // As a directory it was in the set only through an outer root.
                _ if *change.root == *at => self.refilter(&at, change, &self.covering(&at)),
                _ => Some(change),
            };
            kept.map(|kept| (at, kept))
        };
        self.pending = pending.filter_map(keep).collect();
    }

    /// What the remaining roots make of a change whose root is gone.
    fn inherit(&self, full: &[u8], change: Change) -> Option<Change> {
        let (reaching, stopped): (Vec<_>, Vec<_>) =
            self.covering(full).into_iter().partition(|&root| self.reaches(root, full, &change.root));
        let shows_link = |&root: &NodeId| {
            let link = self.tree.find(root, full).map(|id| &self.tree[id]).filter(|node| node.shown)?;
            Some((Arc::clone(&self.roots.get(&root)?.path), *link.meta()))
        };
        let is_written_through = change.before.zip(change.after).is_some_and(|(old, new)| old.same_file(&new));
        match stopped.iter().find_map(shows_link).filter(|_| reaching.is_empty() && !is_written_through) {
            Some((root, link)) => Some(Change { root, after: Some(link), ..change }),
            None => self.refilter(full, change, &reaching),
        }
    }

    /// Whether `root` would come to `full` as the thing that it is, and not stop at a link on the way to it. A link
    /// at `full` itself is in the way only of `other_root`, which follows it.
    fn reaches(&self, root: NodeId, full: &[u8], other_root: &[u8]) -> bool {
        let mut node = root;
        for name in path::names(path::below(&self.tree[root].name, full).unwrap_or_default()) {
            let Some(child) = self.tree.child(node, name) else { return self.tree[node].directory().is_some() };
            node = child;
        }
        (self.tree[node].meta().kind != Kind::Symlink || full != other_root)
            && (node != root || self.tree[root].directory().is_none())
    }

    /// What today's filters leave of a change, under the first of `roots` that admits it.
    fn refilter(&self, full: &[u8], change: Change, roots: &[NodeId]) -> Option<Change> {
        let admit = |side: Option<Meta>| {
            let root =
                roots.iter().find(|&&root| side.is_some_and(|meta| self.admits(root, full, meta.is_directory())));
            side.zip(self.roots.get(root?))
        };
        let (before, after) = (admit(change.before), admit(change.after));
        let root = Arc::clone(&after.or(before)?.1.path);
        Some(Change { root, before: before.map(|side| side.0), after: after.map(|side| side.0), ..change })
    }

    /// The roots at or above `full`, innermost first.
    fn covering(&self, full: &[u8]) -> Vec<NodeId> {
        path::os(full).ancestors().flat_map(|above| self.roots_at(path::bytes(above))).copied().collect()
    }

    /// Whether `root` would report `full` if it existed.
    pub fn admits(&self, id: NodeId, full: &[u8], is_directory: bool) -> bool {
        let Some(root) = self.roots.get(&id) else { return false };
        let depth = path::names(path::below(&root.path, full).unwrap_or_default()).count();
        let (mut node, mut rules) = (Some(id), &root.rules_above);
        depth <= root.max_depth as usize
            && self.filter.shows(&root.path, full, is_directory, |name| {
                node = node.and_then(|node| if name.is_empty() { Some(node) } else { self.tree.child(node, name) });
                rules = node.and_then(|node| self.tree[node].directory()).map_or(rules, |directory| &directory.rules);
                rules
            })
    }

    /// The scope for looking at a directory's entries.
    pub fn scope(&self, id: NodeId) -> Option<Scope> {
        let (node, (depth, root)) = (&self.tree[id], self.tree.lineage(id).enumerate().last()?);
        let (directory, root) = (node.directory().filter(|_| node.alive)?, self.roots.get(&root)?);
        Some(Scope {
            path: self.tree.path(id),
            root_length: root.path.len(),
            depth: depth as u32,
            max_depth: root.max_depth,
            links: if depth == 0 || node.followed { Links::Follow } else { Links::Keep },
            rules: directory.rules.clone(),
            ancestors: directory.ancestors.clone(),
        })
    }

    /// The rules that reach a directory from above.
    pub fn inherited_rules(&self, id: NodeId) -> Rules {
        let rules = match self.tree[id].parent() {
            Some(parent) => self.tree[parent].directory().map(|directory| &directory.rules),
            None => self.roots.get(&id).map(|root| &root.rules_above),
        };
        rules.cloned().unwrap_or_default()
    }

    /// Notes that `root` saw the node `id` go from `before` to `after`.
    pub fn record(&mut self, root: NodeId, id: NodeId, before: Option<Meta>, after: Option<Meta>) {
        let is_alone = self.roots.len() == 1;
        let Some(own) = self.roots.get(&root).filter(|own| !(own.silent && is_alone)) else { return };
        let full = self.tree.path(id);
        let covering = if is_alone { vec![root] } else { self.covering(&full) };
        let is_directory = after.or(before).is_some_and(|meta| meta.is_directory());
        let is_awake = |other: &NodeId| self.roots.get(other).is_some_and(|other| !other.silent);
        // What a root finds as it comes or goes is no news, unless another root would have reported it.
        let would_report = |other: &NodeId| {
            is_awake(other) && self.reaches(*other, &full, &own.path) && self.admits(*other, &full, is_directory)
        };
        if own.silent && !covering.iter().any(would_report) {
            return;
        }
        let visible = |own_view: Option<Meta>| {
            covering.iter().find_map(|&other| {
                let theirs = || self.tree.find(other, &full).map(|id| &self.tree[id]).filter(|node| node.shown);
                Some((if other == root { own_view? } else { *theirs()?.meta() }, other))
            })
        };
        let (before, after) = (visible(before), visible(after));
        let Some(owner) = after.or(before).filter(|_| before != after).and_then(|(_, id)| self.roots.get(&id)) else {
            return;
        };
        let (root, before, after) = (Arc::clone(&owner.path), before.map(|side| side.0), after.map(|side| side.0));
        // Judged step by step too: a later chmod must not explain away the ctime of an earlier write.
        let written = before.zip(after).is_some_and(|(old, new)| old.was_modified(&new));
        self.merge(full, Change { root, before, after, written });
    }

    /// Adds a change that follows those already pending.
    pub fn merge(&mut self, full: Vec<u8>, change: Change) {
        self.revision += 1;
        match self.pending.entry(full) {
            hashbrown::hash_map::Entry::Vacant(vacant) => drop(vacant.insert(change)),
            hashbrown::hash_map::Entry::Occupied(mut occupied) => {
                let known = occupied.get_mut();
                if change.after.is_some() {
                    known.root = change.root;
                }
                known.after = change.after;
                known.written |= change.written || change.before.is_some_and(|meta| meta.doubtful || meta.unlinked);
                if known.before.is_none() && known.after.is_none() {
                    occupied.remove();
                }
            }
        }
    }

    /// Makes all that differs from `since` pending, with today's filters on both sides.
    pub fn catch_up(&mut self, since: &Snapshot) {
        let changes = since.changes(&self.snapshot(0));
        self.pending = changes
            .into_iter()
            .filter_map(|(at, change)| self.refilter(&at, change, &self.covering(&at)).map(|kept| (at, kept)))
            .collect();
    }

    pub fn note_sent(&mut self, batch: Arc<[Event]>) {
        self.sent.push_back(batch);
    }

    /// The host has handed out this many events in all.
    pub fn note_handed(&mut self, handed: u64) {
        while let Some(batch) = self.sent.front().filter(|batch| self.before_sent + batch.len() as u64 <= handed) {
            self.before_sent += batch.len() as u64;
            self.sent.pop_front();
        }
    }

    /// The tree as the first `handed` events describe it: the index, with all that came later undone.
    pub fn snapshot(&self, handed: u64) -> Snapshot {
        let mut undone: HashMap<&[u8], Option<Meta>> = HashMap::new();
        for (full, change) in &self.pending {
            undone.insert(full, change.before.map(|old| Meta { doubtful: old.doubtful || change.written, ..old }));
        }
        let sent = self.sent.iter().flat_map(|batch| batch.iter());
        let unhanded: Vec<&Event> = sent.skip(handed.saturating_sub(self.before_sent) as usize).collect();
        for event in unhanded.into_iter().rev() {
            undone.insert(&event.path, None);
            undone.insert(if event.kind == EventKind::Moved { &event.old_path } else { &event.path }, event.before);
        }

        let mut roots: Vec<(&NodeId, &Root)> = self.roots.iter().collect();
        roots.sort_by(|a, b| b.1.path.cmp(&a.1.path));
        let nodes = roots.iter().flat_map(|(id, _)| self.tree.subtree(**id)).filter(|&id| self.tree[id].shown);
        let current = nodes.map(|id| (self.tree.path(id), *self.tree[id].meta()));
        let restored = undone.iter().filter_map(|(full, meta)| Some((full.to_vec(), (*meta)?)));
        let entries = current.filter(|(full, _)| !undone.contains_key(full.as_slice())).chain(restored);
        let entries = entries.map(|(path, meta)| Entry { path, meta, hash: None }).collect();
        let mut paths: Vec<Arc<[u8]>> = roots.iter().rev().map(|(_, root)| Arc::clone(&root.path)).collect();
        paths.dedup();
        Snapshot::new(paths, entries)
    }
}
