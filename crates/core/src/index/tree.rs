//! The data structure behind a watcher's index: one tree for each root, with a node for each file and directory.
//!
//! A node holds its name and not its path, which keeps a million entries small. Nodes live in one array and refer to
//! each other by their position in it. Each directory has a hash table of its children, and one more table finds all
//! the names of an inode.

use std::hash::BuildHasher;
use std::sync::OnceLock;

use hashbrown::{DefaultHashBuilder, HashMap, HashTable};

use super::meta::Meta;
use super::name::NameTable;
pub use super::record::NodeId;
use super::record::{Flags, Record};
use crate::{alias, path};

/// A directory that is read: its children, and the data `D` that the tree's owner keeps for it.
struct OpenDirectory<D> {
    children: HashTable<NodeId>,
    data: D,
}

/// A view of one node of a tree.
pub struct Node<'tree, D> {
    tree: &'tree Tree<D>,
    id: NodeId,
    record: &'tree Record,
}

impl<'tree, D> Node<'tree, D> {
    pub fn meta(&self) -> Meta {
        self.record.meta()
    }

    /// For a root, this is its whole path.
    pub fn name(&self) -> &'tree [u8] {
        self.tree.names.get(self.record.name())
    }

    /// Whether events are reported for it. They are not for a root directory, or for one that `include` leaves out.
    pub fn is_shown(&self) -> bool {
        self.record.has(Flags::SHOWN)
    }

    /// Its metadata if it is shown, which is how the consumer of the events knows it.
    pub fn shown_meta(&self) -> Option<Meta> {
        self.is_shown().then(|| self.meta())
    }

    /// Whether it is a symlink that is followed. The metadata is then that of the target.
    pub fn is_followed(&self) -> bool {
        self.record.has(Flags::FOLLOWED)
    }

    /// False once it is removed from the tree.
    pub fn is_alive(&self) -> bool {
        self.record.has(Flags::ALIVE)
    }

    pub fn parent(&self) -> Option<NodeId> {
        self.record.parent()
    }

    pub fn directory(&self) -> Option<&'tree D> {
        self.open().map(|directory| &directory.data)
    }

    pub fn children(&self) -> impl Iterator<Item = NodeId> + use<'tree, D> {
        self.open().into_iter().flat_map(|directory| directory.children.iter().copied())
    }

    fn open(&self) -> Option<&'tree OpenDirectory<D>> {
        if self.record.has(Flags::OPEN) { self.tree.directories.get(&self.id).map(Box::as_ref) } else { None }
    }
}

/// How a directory's children can be found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lookup {
    Exact,
    /// [`Tree::has_other_spelling`] works too. Names are then hashed without their case and their Unicode form.
    AlsoOtherSpellings,
}

struct NameHasher {
    hasher: DefaultHashBuilder,
    lookup: Lookup,
}

impl NameHasher {
    fn hash(&self, name: &[u8]) -> u64 {
        match self.lookup {
            Lookup::Exact => self.hasher.hash_one(name),
            Lookup::AlsoOtherSpellings => self.hasher.hash_one(&*alias::fold(name)),
        }
    }
}

/// Nodes by their inode, to find the other names of a file. Inode 0 is left out, since it means that the file system
/// has no inode numbers.
#[derive(Default)]
struct InodeTable {
    nodes: HashTable<NodeId>,
    hasher: DefaultHashBuilder,
}

impl InodeTable {
    fn of(records: &[Record]) -> Self {
        let mut table = Self { nodes: HashTable::with_capacity(records.len()), ..Self::default() };
        for (id, _) in (0..).zip(records).filter(|(_, record)| record.has(Flags::ALIVE)) {
            table.add(records, id);
        }
        table
    }

    fn add(&mut self, records: &[Record], id: NodeId) {
        let hash = |&id: &NodeId| self.hasher.hash_one(records[id as usize].inode());
        if records[id as usize].inode() != 0 {
            self.nodes.insert_unique(hash(&id), id, hash);
        }
    }

    fn remove(&mut self, records: &[Record], id: NodeId) {
        let hash = self.hasher.hash_one(records[id as usize].inode());
        if let Ok(entry) = self.nodes.find_entry(hash, |&other| other == id) {
            entry.remove();
        }
    }
}

/// A removed node keeps its id and its name, with `is_alive` false, until [`Self::recycle`].
pub struct Tree<D> {
    records: Vec<Record>,
    names: NameTable,
    directories: HashMap<NodeId, Box<OpenDirectory<D>>>,
    /// It is made when it is first asked, which for most trees is never.
    by_inode: OnceLock<InodeTable>,
    removed: Vec<NodeId>,
    free: Vec<NodeId>,
    name_hasher: NameHasher,
    shown_count: usize,
}

impl<D> Tree<D> {
    pub fn new(lookup: Lookup) -> Self {
        Self {
            records: Vec::new(),
            names: NameTable::default(),
            directories: HashMap::new(),
            by_inode: OnceLock::new(),
            removed: Vec::new(),
            free: Vec::new(),
            name_hasher: NameHasher { hasher: DefaultHashBuilder::default(), lookup },
            shown_count: 0,
        }
    }

    pub fn node(&self, id: NodeId) -> Node<'_, D> {
        Node { tree: self, id, record: &self.records[id as usize] }
    }

    /// Adds a root, or a name that `parent` does not have yet.
    pub fn insert(&mut self, parent: Option<NodeId>, name: &[u8], meta: Meta) -> NodeId {
        let record = Record::new(parent, self.names.add(name), meta);
        let id = self.free.pop().unwrap_or(self.records.len() as NodeId);
        match self.records.get_mut(id as usize) {
            Some(slot) => *slot = record,
            None => self.records.push(record),
        }
        if let Some(by_inode) = self.by_inode.get_mut() {
            by_inode.add(&self.records, id);
        }
        if let Some(parent) = parent {
            let hash = self.name_hasher.hash(name);
            self.edit_children(parent, |children, rehash| _ = children.insert_unique(hash, id, rehash));
        }
        id
    }

    /// Removes a node that has no children.
    pub fn remove(&mut self, id: NodeId) {
        if let Some(parent) = self.node(id).parent() {
            self.edit_children(parent, |children, hash| {
                if let Ok(entry) = children.find_entry(hash(&id), |&child| child == id) {
                    entry.remove();
                }
            });
        }
        self.set_shown(id, false);
        if let Some(by_inode) = self.by_inode.get_mut() {
            by_inode.remove(&self.records, id);
        }
        self.replace_flag(id, Flags::ALIVE, false);
        self.names.release(self.records[id as usize].name());
        self.removed.push(id);
    }

    /// Lets the ids and the names of removed nodes be used again. Nobody may hold one any more.
    pub fn recycle(&mut self) {
        self.free.append(&mut self.removed);
        // Waiting until there is more to gain than there is to go through keeps the cost for each removal constant.
        if self.names.unused_bytes() > self.names.used_bytes().max(self.records.len()) {
            let old = std::mem::take(&mut self.names);
            for record in self.records.iter_mut().filter(|record| record.has(Flags::ALIVE)) {
                record.set_name(self.names.add(old.get(record.name())));
            }
        }
    }

    pub fn set_shown(&mut self, id: NodeId, is_shown: bool) {
        let was_shown = self.replace_flag(id, Flags::SHOWN, is_shown);
        self.shown_count = self.shown_count + usize::from(is_shown) - usize::from(was_shown);
    }

    pub fn shown_count(&self) -> usize {
        self.shown_count
    }

    pub fn set_followed(&mut self, id: NodeId, is_followed: bool) {
        self.replace_flag(id, Flags::FOLLOWED, is_followed);
    }

    /// Marks a node as found by the listing that is being applied. Children without the mark are gone from the disk.
    pub fn mark_listed(&mut self, id: NodeId) {
        self.replace_flag(id, Flags::LISTED, true);
    }

    /// Reads and clears the mark of [`Self::mark_listed`].
    pub fn take_listed(&mut self, id: NodeId) -> bool {
        self.replace_flag(id, Flags::LISTED, false)
    }

    pub fn mark_written(&mut self, id: NodeId) {
        self.replace_flag(id, Flags::MAYBE_WRITTEN, true);
    }

    pub fn mark_unlinked(&mut self, id: NodeId) {
        self.replace_flag(id, Flags::UNLINKED, true);
    }

    pub fn set_meta(&mut self, id: NodeId, meta: Meta) {
        let mut by_inode = self.by_inode.get_mut().filter(|_| self.records[id as usize].inode() != meta.inode);
        if let Some(by_inode) = &mut by_inode {
            by_inode.remove(&self.records, id);
        }
        self.records[id as usize].set_meta(meta);
        if let Some(by_inode) = by_inode {
            by_inode.add(&self.records, id);
        }
    }

    /// Lets a node have children.
    pub fn open(&mut self, id: NodeId, data: D) {
        self.replace_flag(id, Flags::OPEN, true);
        self.directories.insert(id, Box::new(OpenDirectory { children: HashTable::new(), data }));
    }

    /// Undoes [`Self::open`] for a node that has no children.
    pub fn close(&mut self, id: NodeId) -> Option<D> {
        let was_open = self.replace_flag(id, Flags::OPEN, false);
        if was_open { self.directories.remove(&id).map(|directory| directory.data) } else { None }
    }

    pub fn directory_mut(&mut self, id: NodeId) -> Option<&mut D> {
        self.directories.get_mut(&id).map(|directory| &mut directory.data)
    }

    /// Makes room for `total` children.
    pub fn reserve(&mut self, id: NodeId, total: usize) {
        self.edit_children(id, |children, rehash| children.reserve(total.saturating_sub(children.len()), rehash));
    }

    pub fn child(&self, parent: NodeId, name: &[u8]) -> Option<NodeId> {
        let children = &self.node(parent).open()?.children;
        children.find(self.name_hasher.hash(name), |&id| self.node(id).name() == name).copied()
    }

    /// Whether `parent` has a child that a file system may take for `name`, though it is spelled differently.
    pub fn has_other_spelling(&self, parent: NodeId, name: &[u8]) -> bool {
        let Some(directory) = self.node(parent).open().filter(|_| self.name_hasher.lookup != Lookup::Exact) else {
            return false;
        };
        let mut similar = directory.children.iter_hash(self.name_hasher.hash(name)).map(|&id| self.node(id).name());
        similar.any(|other| other != name && alias::fold(other) == alias::fold(name))
    }

    /// The node for the path `full` in the tree of `root`.
    pub fn find(&self, root: NodeId, full: &[u8]) -> Option<NodeId> {
        path::names(path::below(self.node(root).name(), full)?).try_fold(root, |parent, name| self.child(parent, name))
    }

    pub fn with_inode(&self, inode: u64) -> impl Iterator<Item = NodeId> {
        let InodeTable { nodes, hasher } = self.by_inode.get_or_init(|| InodeTable::of(&self.records));
        nodes.iter_hash(hasher.hash_one(inode)).copied().filter(move |&id| self.records[id as usize].inode() == inode)
    }

    /// The node and those above it, ending with its root.
    pub fn lineage(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(Some(id), |&id| self.node(id).parent())
    }

    pub fn root_of(&self, id: NodeId) -> NodeId {
        self.lineage(id).last().unwrap_or(id)
    }

    pub fn path(&self, id: NodeId) -> Vec<u8> {
        let lineage: Vec<NodeId> = self.lineage(id).collect();
        let mut full = Vec::with_capacity(lineage.iter().map(|&id| self.node(id).name().len() + 1).sum());
        for &id in lineage.iter().rev() {
            if full.is_empty() {
                full.extend_from_slice(self.node(id).name())
            } else {
                path::push(&mut full, self.node(id).name())
            }
        }
        full
    }

    /// The node and all below it, parents first.
    pub fn subtree(&self, id: NodeId) -> Vec<NodeId> {
        let (mut all, mut next) = (vec![id], 0);
        while let Some(&id) = all.get(next) {
            all.extend(self.node(id).children());
            next += 1;
        }
        all
    }

    fn replace_flag(&mut self, id: NodeId, flag: Flags, is_set: bool) -> bool {
        self.records[id as usize].replace(flag, is_set)
    }

    /// `edit` gets the table of a directory's children, and the function that hashes them.
    fn edit_children(&mut self, parent: NodeId, edit: impl FnOnce(&mut HashTable<NodeId>, &dyn Fn(&NodeId) -> u64)) {
        let hash = |&id: &NodeId| self.name_hasher.hash(self.names.get(self.records[id as usize].name()));
        if let Some(directory) = self.directories.get_mut(&parent) {
            edit(&mut directory.children, &hash);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_inodes_are_still_found_after_others_have_come_and_gone() {
        let mut tree = Tree::new(Lookup::Exact);
        let root = tree.insert(None, b"root", Meta::default());
        tree.open(root, ());
        let mut kept = Vec::new();
        for inode in 1..=1000 {
            let name = format!("file-{inode}");
            let id = tree.insert(Some(root), name.as_bytes(), Meta { inode, ..Meta::default() });
            if inode % 50 == 0 {
                assert_eq!(Vec::from_iter(tree.with_inode(inode)), [id]);
                kept.push((name, id));
            } else {
                tree.remove(id);
                tree.recycle();
            }
        }
        for (name, id) in &kept {
            assert_eq!(tree.child(root, name.as_bytes()), Some(*id));
        }
        assert_eq!((1..=1000).flat_map(|inode| tree.with_inode(inode)).count(), kept.len());
        assert!(tree.names.unused_bytes() <= tree.names.used_bytes());
    }
}
