//! The data structure behind a watcher's index: one tree for each root, with a node for each file and directory.
//!
//! A node holds its name and not its path, which keeps a million entries small. Nodes live in one array and refer to
//! each other by their position in it. Each directory has a hash table of its children, and one more table finds all
//! the names of an inode.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::meta::Meta;
use crate::{alias, path};

pub type NodeId = u32;
const NONE: NodeId = NodeId::MAX;

/// A file name. Most are short enough to be stored inline, without an allocation.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Name {
    Short(u8, [u8; 22]),
    Long(Box<[u8]>),
}

impl From<&[u8]> for Name {
    fn from(name: &[u8]) -> Self {
        let mut short = [0; 22];
        match short.get_mut(..name.len()) {
            Some(room) => room.copy_from_slice(name),
            None => return Self::Long(name.into()),
        }
        Self::Short(name.len() as u8, short)
    }
}

impl std::ops::Deref for Name {
    type Target = [u8];
    fn deref(&self) -> &[u8] {
        match self {
            Self::Short(length, bytes) => &bytes[..usize::from(*length)],
            Self::Long(bytes) => bytes,
        }
    }
}

/// A directory that is read: its children, and the data `D` that the tree's owner keeps for it.
struct OpenDirectory<D> {
    children: HashTable<NodeId>,
    data: D,
}

pub struct Node<D> {
    name: Name,
    meta: Meta,
    parent: NodeId,
    is_shown: bool,
    is_followed: bool,
    is_listed: bool,
    is_alive: bool,
    directory: Option<Box<OpenDirectory<D>>>,
}

impl<D> Node<D> {
    pub fn meta(&self) -> &Meta {
        &self.meta
    }

    /// For a root, this is its whole path.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// Whether events are reported for it. They are not for a root directory, or for one that `include` leaves out.
    pub fn is_shown(&self) -> bool {
        self.is_shown
    }

    /// Its metadata if it is shown, which is how the consumer of the events knows it.
    pub fn shown_meta(&self) -> Option<Meta> {
        self.is_shown.then_some(self.meta)
    }

    /// Whether it is a symlink that is followed. The metadata is then that of the target.
    pub fn is_followed(&self) -> bool {
        self.is_followed
    }

    pub fn set_followed(&mut self, is_followed: bool) {
        self.is_followed = is_followed;
    }

    /// False once it is removed from the tree.
    pub fn is_alive(&self) -> bool {
        self.is_alive
    }

    /// Marks it as found by the listing that is being applied. Children without the mark are gone from the disk.
    pub fn mark_listed(&mut self) {
        self.is_listed = true;
    }

    /// Reads and clears the mark of [`Self::mark_listed`].
    pub fn take_listed(&mut self) -> bool {
        std::mem::take(&mut self.is_listed)
    }

    pub fn mark_written(&mut self) {
        self.meta.maybe_written = true;
    }

    pub fn mark_unlinked(&mut self) {
        self.meta.unlinked = true;
    }

    pub fn parent(&self) -> Option<NodeId> {
        (self.parent != NONE).then_some(self.parent)
    }

    pub fn directory(&self) -> Option<&D> {
        self.directory.as_deref().map(|directory| &directory.data)
    }

    pub fn directory_mut(&mut self) -> Option<&mut D> {
        self.directory.as_deref_mut().map(|directory| &mut directory.data)
    }

    pub fn children(&self) -> impl Iterator<Item = NodeId> {
        self.directory.iter().flat_map(|directory| directory.children.iter().copied())
    }
}

/// How a directory's children can be found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lookup {
    Exact,
    /// [`Tree::has_other_spelling`] works too. Names are then hashed without their case and their Unicode form.
    AlsoOtherSpellings,
}

/// A removed node keeps its id, with `is_alive` false, until [`Self::recycle`].
pub struct Tree<D> {
    nodes: Vec<Node<D>>,
    /// Every node by its inode, to find the other names of a file.
    by_inode: HashTable<NodeId>,
    removed: Vec<NodeId>,
    free: Vec<NodeId>,
    hasher: DefaultHashBuilder,
    lookup: Lookup,
    shown_count: usize,
}

impl<D> std::ops::Index<NodeId> for Tree<D> {
    type Output = Node<D>;
    fn index(&self, id: NodeId) -> &Node<D> {
        &self.nodes[id as usize]
    }
}

impl<D> std::ops::IndexMut<NodeId> for Tree<D> {
    fn index_mut(&mut self, id: NodeId) -> &mut Node<D> {
        &mut self.nodes[id as usize]
    }
}

impl<D> Tree<D> {
    pub fn new(lookup: Lookup) -> Self {
        Self {
            nodes: Vec::new(),
            by_inode: HashTable::new(),
            removed: Vec::new(),
            free: Vec::new(),
            hasher: DefaultHashBuilder::default(),
            lookup,
            shown_count: 0,
        }
    }

    /// Adds a root, or a name that `parent` does not have yet.
    pub fn insert(&mut self, parent: Option<NodeId>, name: Name, meta: Meta) -> NodeId {
        let hash = self.hash_name(&name);
        let node = Node {
            name,
            meta,
            parent: parent.unwrap_or(NONE),
            is_shown: false,
            is_followed: false,
            is_listed: false,
            is_alive: true,
            directory: None,
        };
        let id = self.free.pop().unwrap_or(self.nodes.len() as NodeId);
        match self.nodes.get_mut(id as usize) {
            Some(slot) => *slot = node,
            None => self.nodes.push(node),
        }
        self.link_inode(id);
        if let Some(parent) = parent {
            self.edit_children(parent, |children, rehash| _ = children.insert_unique(hash, id, rehash));
        }
        id
    }

    /// Removes a node that has no children.
    pub fn remove(&mut self, id: NodeId) {
        let hash = self.hash_name(&self[id].name);
        if let Some(parent) = self[id].parent() {
            self.edit_children(parent, |children, _| {
                if let Ok(entry) = children.find_entry(hash, |&child| child == id) {
                    entry.remove();
                }
            });
        }
        self.set_shown(id, false);
        self.unlink_inode(id);
        self[id].is_alive = false;
        self.removed.push(id);
    }

    /// Lets the ids of removed nodes be used again. Nobody may hold one any more.
    pub fn recycle(&mut self) {
        self.free.append(&mut self.removed);
    }

    pub fn set_shown(&mut self, id: NodeId, is_shown: bool) {
        let was_shown = std::mem::replace(&mut self[id].is_shown, is_shown);
        self.shown_count = self.shown_count + usize::from(is_shown) - usize::from(was_shown);
    }

    pub fn shown_count(&self) -> usize {
        self.shown_count
    }

    pub fn set_meta(&mut self, id: NodeId, meta: Meta) {
        let same_inode = self[id].meta.inode == meta.inode;
        if !same_inode {
            self.unlink_inode(id);
        }
        self[id].meta = meta;
        if !same_inode {
            self.link_inode(id);
        }
    }

    /// Lets a node have children.
    pub fn open(&mut self, id: NodeId, data: D) {
        self[id].directory = Some(Box::new(OpenDirectory { children: HashTable::new(), data }));
    }

    /// Undoes [`Self::open`] for a node that has no children.
    pub fn close(&mut self, id: NodeId) -> Option<D> {
        self[id].directory.take().map(|directory| directory.data)
    }

    /// Makes room for `total` children.
    pub fn reserve(&mut self, id: NodeId, total: usize) {
        self.edit_children(id, |children, rehash| children.reserve(total.saturating_sub(children.len()), rehash));
    }

    pub fn child(&self, parent: NodeId, name: &[u8]) -> Option<NodeId> {
        let children = &self[parent].directory.as_ref()?.children;
        children.find(self.hash_name(name), |&id| *self[id].name == *name).copied()
    }

    /// Whether `parent` has a child that a file system may take for `name`, though it is spelled differently.
    pub fn has_other_spelling(&self, parent: NodeId, name: &[u8]) -> bool {
        let Some(directory) = self[parent].directory.as_ref().filter(|_| self.lookup != Lookup::Exact) else {
            return false;
        };
        let mut similar = directory.children.iter_hash(self.hash_name(name)).map(|&id| &*self[id].name);
        similar.any(|other| other != name && alias::fold(other) == alias::fold(name))
    }

    /// The node for the path `full` in the tree of `root`.
    pub fn find(&self, root: NodeId, full: &[u8]) -> Option<NodeId> {
        path::names(path::below(&self[root].name, full)?).try_fold(root, |parent, name| self.child(parent, name))
    }

    pub fn with_inode(&self, inode: u64) -> impl Iterator<Item = NodeId> {
        self.by_inode.iter_hash(self.hasher.hash_one(inode)).copied().filter(move |&id| self[id].meta.inode == inode)
    }

    /// The node and those above it, ending with its root.
    pub fn lineage(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(Some(id), |&id| self[id].parent())
    }

    pub fn root_of(&self, id: NodeId) -> NodeId {
        self.lineage(id).last().unwrap_or(id)
    }

    pub fn path(&self, id: NodeId) -> Vec<u8> {
        let lineage: Vec<NodeId> = self.lineage(id).collect();
        let mut full = Vec::with_capacity(lineage.iter().map(|&id| self[id].name.len() + 1).sum());
        for &id in lineage.iter().rev() {
            if full.is_empty() { full.extend_from_slice(&self[id].name) } else { path::push(&mut full, &self[id].name) }
        }
        full
    }

    /// The node and all below it, parents first.
    pub fn subtree(&self, id: NodeId) -> Vec<NodeId> {
        let (mut all, mut next) = (vec![id], 0);
        while let Some(&id) = all.get(next) {
            all.extend(self[id].children());
            next += 1;
        }
        all
    }

    fn hash_name(&self, name: &[u8]) -> u64 {
        match self.lookup {
            Lookup::Exact => self.hasher.hash_one(name),
            Lookup::AlsoOtherSpellings => self.hasher.hash_one(&*alias::fold(name)),
        }
    }

    fn edit_children(&mut self, parent: NodeId, edit: impl FnOnce(&mut HashTable<NodeId>, &dyn Fn(&NodeId) -> u64)) {
        if let Some(mut directory) = self[parent].directory.take() {
            edit(&mut directory.children, &|&id| self.hash_name(&self[id].name));
            self[parent].directory = Some(directory);
        }
    }

    /// Inode 0 is left out, since it means that the file system has no inode numbers.
    fn link_inode(&mut self, id: NodeId) {
        let Self { nodes, by_inode, hasher, .. } = self;
        let hash = |&id: &NodeId| hasher.hash_one(nodes[id as usize].meta.inode);
        if nodes[id as usize].meta.inode != 0 {
            by_inode.insert_unique(hash(&id), id, hash);
        }
    }

    fn unlink_inode(&mut self, id: NodeId) {
        let hash = self.hasher.hash_one(self[id].meta.inode);
        if let Ok(entry) = self.by_inode.find_entry(hash, |&other| other == id) {
            entry.remove();
        }
    }
}
