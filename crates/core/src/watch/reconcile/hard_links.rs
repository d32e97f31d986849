//! The files with several names that one pass has found changed.
//!
//! The OS reports a write only under the name that it went through, so the pass must look at the other names itself.

use hashbrown::HashMap;

use crate::watch::dirty::DirtySet;
use crate::watch::index::Index;

#[derive(Default)]
struct LinkUpdate {
    was_written: bool,
    /// Its other names have been made dirty. Doing that once keeps them from making each other dirty for ever.
    is_done: bool,
}

#[derive(Default)]
pub struct HardLinks {
    by_inode: HashMap<u64, LinkUpdate>,
}

impl HardLinks {
    pub fn note_changed(&mut self, inode: u64) {
        self.by_inode.entry(inode).or_default();
    }

    pub fn note_written(&mut self, inode: u64) {
        self.by_inode.entry(inode).or_default().was_written = true;
    }

    pub fn mark_other_names(&mut self, index: &Index, dirty: &mut DirtySet) {
        for (&inode, update) in self.by_inode.iter_mut().filter(|(_, update)| !update.is_done) {
            update.is_done = true;
            if update.was_written {
                dirty.check_written_inode(index, inode);
            } else {
                dirty.check_inode(index, inode);
            }
        }
    }
}
