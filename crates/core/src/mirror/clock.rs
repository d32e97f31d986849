//! How finely each file system keeps its times, so that a time which was only rounded does not count as another.
//!
//! No system call tells. But a file system's own ctimes show it: if all times on a device are whole seconds, its clock
//! counts whole seconds.

use hashbrown::HashMap;

use super::tree::Tree;
use crate::alias::{Aliases, clock_step};
use crate::path;
use crate::stat::{SECOND, Stat};
use crate::sys::Aliasing;

#[derive(Clone, Copy)]
struct Clock {
    /// The longest step on which all times that were seen lie.
    observed: i64,
    /// The step that the kind of file system may round a time to when it is set, whatever it shows otherwise.
    assumed: i64,
}

#[derive(Default)]
pub struct Clocks(HashMap<u64, Clock>);

impl Clocks {
    pub fn observe_tree(&mut self, aliases: &Aliases, root: &[u8], tree: &Tree) {
        for entry in &tree.entries {
            self.observe(aliases, &entry.node.stat, || path::join(root, &entry.path));
        }
    }

    pub fn observe(&mut self, aliases: &Aliases, stat: &Stat, full: impl FnOnce() -> Vec<u8>) {
        let clock = self.0.entry(stat.device).or_insert_with(|| {
            let file_system = aliases.file_system(&full(), stat);
            let assumed = match file_system.aliasing {
                _ if file_system.is_fat => 2 * SECOND,
                // Many FUSE drivers set times through a call that takes microseconds.
                Aliasing::Anywhere | Aliasing::BySpelling => 1000,
                Aliasing::Never | Aliasing::AcrossMounts => 1,
            };
            Clock { observed: 2 * SECOND, assumed }
        });
        if clock.observed > 1 {
            clock.observed = clock.observed.min(clock_step(stat.mtime)).min(clock_step(stat.ctime));
        }
    }

    /// The step of a device's clock, in nanoseconds.
    pub fn step(&self, device: u64) -> i64 {
        self.0.get(&device).map_or(1, |clock| clock.observed.max(clock.assumed))
    }

    /// Whether two mtimes are equal, or one is the other as its coarser clock would round it.
    pub fn mtimes_agree(&self, a: &Stat, b: &Stat) -> bool {
        let is_rounded = |coarse: &Stat, fine: &Stat| {
            let step = self.step(coarse.device).min(clock_step(coarse.mtime));
            coarse.mtime.abs_diff(fine.mtime) < step.unsigned_abs()
        };
        a.mtime == b.mtime || is_rounded(a, b) || is_rounded(b, a)
    }
}
