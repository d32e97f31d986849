//! The index is the watcher's picture of the disk as it last saw it: the roots, a tree for each, and the filter.
//!
//! Events are the differences that a pass finds between the index and the disk. Many parts read the index, but only
//! `reconcile` changes it. Roots that overlap have separate trees, and `overlap` decides which of them speaks for a path.

use std::sync::Arc;

use hashbrown::HashMap;

use super::depth::Depth;
use super::options::RootDirectories;
use super::source::WatchId;
use crate::filter::Filter;
use crate::filter::callbacks::Answer;
use crate::filter::gitignore::Rules;
use crate::index::meta::Meta;
use crate::index::tree::{Lookup, NodeId, Tree};
use crate::path;
use crate::scan::{Ancestors, Scope};
use crate::stat::{Kind, Stat};
use crate::sys::{self, Links};

/// What the index keeps for a directory that is read, besides its metadata and its children.
#[derive(Default)]
pub struct Directory {
    watch: Option<WatchId>,
    /// Counts the listings that were started. They run in parallel, and only the newest may be applied.
    generation: u32,
    /// How deep the listing that is under way must go.
    wanted_depth: Depth,
    device: u64,
    /// The .gitignore rules for its entries, with those of its own file.
    rules: Rules,
    ancestors: Ancestors,
}

impl Directory {
    pub fn new(rules: Rules) -> Self {
        Self { rules, ..Self::default() }
    }

    pub fn watch(&self) -> Option<WatchId> {
        self.watch
    }

    /// Returns the watch that it had.
    pub fn replace_watch(&mut self, watch: Option<WatchId>) -> Option<WatchId> {
        std::mem::replace(&mut self.watch, watch)
    }

    pub fn device(&self) -> u64 {
        self.device
    }

    pub fn rules(&self) -> &Rules {
        &self.rules
    }

    /// Records where the directory has just been found.
    pub fn set_location(&mut self, device: u64, ancestors: Ancestors) {
        self.device = device;
        self.ancestors = ancestors;
    }

    /// Starts a listing that supersedes any earlier one, and returns its generation.
    pub fn begin_listing(&mut self, depth: Depth) -> u32 {
        self.wanted_depth.widen(depth);
        self.generation = self.generation.wrapping_add(1);
        self.generation
    }

    pub fn is_newest_listing(&self, generation: u32) -> bool {
        self.generation == generation
    }

    /// Records the rules that a listing found, and returns how deep it must go. New rules affect everything below.
    pub fn finish_listing(&mut self, rules: Rules) -> Depth {
        let have_rules_changed = self.rules != rules;
        self.rules = rules;
        std::mem::take(&mut self.wanted_depth).max(Depth::recursive_if(have_rules_changed))
    }
}

/// Whether what a root's scan finds becomes events.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reporting {
    On,
    /// While a root is first read without `initial`, and while it is removed, its entries are not news.
    Off,
}

pub struct Root {
    path: Arc<[u8]>,
    max_depth: u32,
    /// The rules of the .gitignore files above the root.
    rules_above: Rules,
    reporting: Reporting,
}

impl Root {
    pub fn path(&self) -> &Arc<[u8]> {
        &self.path
    }

    pub fn max_depth(&self) -> u32 {
        self.max_depth
    }

    pub fn is_reporting(&self) -> bool {
        self.reporting == Reporting::On
    }

    pub fn set_reporting(&mut self, reporting: Reporting) {
        self.reporting = reporting;
    }

    /// Returns the rules that it had.
    pub fn replace_rules_above(&mut self, rules: Rules) -> Rules {
        std::mem::replace(&mut self.rules_above, rules)
    }
}

pub struct Index {
    tree: Tree<Directory>,
    filter: Arc<Filter>,
    roots: HashMap<NodeId, Root>,
    /// A path has two roots if it was added again with a greater depth.
    roots_by_path: HashMap<Arc<[u8]>, Vec<NodeId>>,
    /// How many roots are directories now.
    directory_roots: usize,
    root_directories: RootDirectories,
}

impl Index {
    pub fn new(filter: Arc<Filter>, lookup: Lookup, root_directories: RootDirectories) -> Self {
        Self {
            tree: Tree::new(lookup),
            filter,
            roots: HashMap::new(),
            roots_by_path: HashMap::new(),
            directory_roots: 0,
            root_directories,
        }
    }

    pub fn shows_root_directories(&self) -> bool {
        self.root_directories == RootDirectories::Reported
    }

    pub fn tree(&self) -> &Tree<Directory> {
        &self.tree
    }

    pub fn tree_mut(&mut self) -> &mut Tree<Directory> {
        &mut self.tree
    }

    pub fn filter(&self) -> &Arc<Filter> {
        &self.filter
    }

    pub fn set_filter(&mut self, filter: Arc<Filter>) {
        self.filter = filter;
    }

    pub fn root(&self, id: NodeId) -> Option<&Root> {
        self.roots.get(&id)
    }

    pub fn root_mut(&mut self, id: NodeId) -> Option<&mut Root> {
        self.roots.get_mut(&id)
    }

    pub fn roots(&self) -> impl ExactSizeIterator<Item = (NodeId, &Root)> {
        self.roots.iter().map(|(id, root)| (*id, root))
    }

    pub fn roots_at(&self, full: &[u8]) -> &[NodeId] {
        self.roots_by_path.get(full).map_or(&[], Vec::as_slice)
    }

    /// The roots at or above `full`, innermost first.
    pub fn roots_covering(&self, full: &[u8]) -> Vec<NodeId> {
        path::os(full).ancestors().flat_map(|above| self.roots_at(path::bytes(above))).copied().collect()
    }

    /// Whether the node is a root that is a file, or is missing.
    pub fn is_file_root(&self, id: NodeId) -> bool {
        self.roots.contains_key(&id) && self.tree.node(id).directory().is_none()
    }

    pub fn file_root_count(&self) -> usize {
        self.roots.len().saturating_sub(self.directory_roots)
    }

    /// The path and the metadata of each regular file that a root shows.
    pub fn files_of(&self, root: NodeId) -> impl Iterator<Item = (Vec<u8>, Meta)> {
        let shown_file = |id| Some((id, self.tree.node(id).shown_meta().filter(|meta| meta.kind == Kind::File)?));
        self.tree.subtree(root).into_iter().filter_map(shown_file).map(|(id, meta)| (self.tree.path(id), meta))
    }

    /// Whether any root shows the path.
    pub fn shows(&self, full: &[u8]) -> bool {
        self.roots_covering(full)
            .into_iter()
            .any(|root| self.tree.find(root, full).is_some_and(|id| self.tree.node(id).is_shown()))
    }

    /// Adds a root that nothing is known of yet.
    pub fn add_root(&mut self, full: &[u8], max_depth: u32, reporting: Reporting) -> NodeId {
        let id = self.tree.insert(None, full, Meta::default());
        let path = Arc::<[u8]>::from(full);
        self.roots_by_path.entry(Arc::clone(&path)).or_default().push(id);
        self.roots.insert(id, Root { path, max_depth, rules_above: Rules::default(), reporting });
        id
    }

    /// Forgets the roots at `full`, whose nodes must have been removed.
    pub fn forget_roots_at(&mut self, full: &[u8]) {
        for id in self.roots_by_path.remove(full).unwrap_or_default() {
            self.roots.remove(&id);
        }
    }

    /// Makes a node a directory that is read.
    pub fn open_directory(&mut self, id: NodeId, rules: Rules) {
        self.directory_roots += usize::from(self.tree.node(id).parent().is_none());
        self.tree.open(id, Directory::new(rules));
    }

    /// Undoes [`Self::open_directory`], if that was done, for a node without children.
    pub fn close_directory(&mut self, id: NodeId) -> Option<Directory> {
        let directory = self.tree.close(id)?;
        self.directory_roots -= usize::from(self.tree.node(id).parent().is_none());
        Some(directory)
    }

    /// The device of the directory that holds the node. A root has none.
    pub fn parent_device(&self, id: NodeId) -> Option<u64> {
        Some(self.tree.node(self.tree.node(id).parent()?).directory()?.device)
    }

    /// Whether the filter and the depth limit would let the root report `full`, if that existed.
    pub fn admits(&self, root_id: NodeId, full: &[u8], meta: &Meta) -> bool {
        let Some(root) = self.roots.get(&root_id) else { return false };
        if *root.path == *full && self.shows_root_directories() {
            return true;
        }
        let depth = path::names(path::below(&root.path, full).unwrap_or_default()).count();
        let (mut node, mut rules) = (Some(root_id), &root.rules_above);
        depth <= root.max_depth as usize
            && self.filter.shows(&root.path, full, meta.is_directory(), |name| {
                node = node.and_then(|node| if name.is_empty() { Some(node) } else { self.tree.child(node, name) });
                rules = node.and_then(|node| self.tree.node(node).directory()).map_or(rules, Directory::rules);
                rules
            })
            && (!self.filter.has_callbacks() || self.matchers_admit(root_id, full, meta))
    }

    /// Whether the host's matchers let `full` through. They are not asked about what the root's tree holds already.
    fn matchers_admit(&self, root_id: NodeId, full: &[u8], meta: &Meta) -> bool {
        let root = self.tree.node(root_id).name();
        let (mut node, mut partial) = (Some(root_id), root.to_vec());
        for name in path::names(path::below(root, full).unwrap_or_default()) {
            path::push(&mut partial, name);
            node = node.and_then(|node| self.tree.child(node, name));
            let is_last = partial.len() == full.len();
            let has_passed = |id: NodeId| match self.tree.node(id).shown_meta() {
                Some(shown) if is_last => shown.kind == meta.kind,
                _ => !is_last && self.tree.node(id).directory().is_some(),
            };
            if node.is_some_and(has_passed) {
                continue;
            }
            // The path may be long gone, and then this is all that is known of it.
            let stat = if is_last {
                Stat {
                    kind: meta.kind,
                    inode: meta.inode,
                    size: meta.size,
                    mode: meta.mode.into(),
                    mtime: meta.mtime,
                    ctime: meta.ctime,
                    ..Stat::default()
                }
            } else {
                let directory = sys::stat(&partial, Links::Follow).ok().filter(Stat::is_directory);
                directory.unwrap_or(Stat { kind: Kind::Directory, ..Stat::default() })
            };
            // A matcher that throws ends the watcher through `Filter::check`.
            let answers = self.filter.consult(&[self.filter.candidate(&partial, root.len(), stat.kind, Some(&stat))]);
            match answers.as_deref() {
                Ok([Answer::Included]) => {}
                Ok([Answer::NotIncluded]) if !is_last => {}
                _ => return false,
            }
        }
        true
    }

    /// What the scanner needs in order to examine a directory's entries. `None` if the node is no live directory.
    pub fn scope(&self, id: NodeId) -> Option<Scope> {
        let node = self.tree.node(id);
        let directory = node.directory().filter(|_| node.is_alive())?;
        let (depth, root_id) = self.tree.lineage(id).enumerate().last()?;
        let root = self.roots.get(&root_id)?;
        Some(Scope {
            path: self.tree.path(id),
            root_length: root.path.len(),
            depth: depth as u32,
            max_depth: root.max_depth,
            links: if depth == 0 || node.is_followed() { Links::Follow } else { Links::Keep },
            rules: directory.rules.clone(),
            ancestors: directory.ancestors.clone(),
        })
    }

    /// The .gitignore rules that reach a directory from above, without those of its own file.
    pub fn inherited_rules(&self, id: NodeId) -> Rules {
        let rules = match self.tree.node(id).parent() {
            Some(parent) => self.tree.node(parent).directory().map(Directory::rules),
            None => self.roots.get(&id).map(|root| &root.rules_above),
        };
        rules.cloned().unwrap_or_default()
    }
}
