//! What a pass borrows from its watcher.

use crate::scan::Scanner;
use crate::watch::ancestors::Ancestors;
use crate::watch::changes::PendingChanges;
use crate::watch::coverage::Coverage;
use crate::watch::dirty::DirtySet;
use crate::watch::index::Index;
use crate::watch::problems::Problems;
use crate::watch::source::Source;
use crate::watch::tick::TickGuard;
use crate::watch::write_finish::WriteFinish;

pub struct Parts<'a> {
    pub source: &'a Source,
    pub dirty: &'a mut DirtySet,
    pub index: &'a mut Index,
    pub coverage: &'a mut Coverage,
    pub ancestors: &'a mut Ancestors,
    pub changes: &'a mut PendingChanges,
    pub problems: &'a mut Problems,
    pub tick_guard: &'a mut TickGuard,
    pub write_finish: Option<&'a mut WriteFinish>,
}

impl Parts<'_> {
    pub fn scanner(&self) -> Scanner {
        Scanner { filter: self.index.filter().clone(), stat: true }
    }
}
