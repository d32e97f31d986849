//! Covering the time between a new file taking a root's name and that file being watched.
//!
//! The events of a root that is a file come from the watch on the file, which alone sees writes through other hard
//! links. But a save that creates the file anew is often over before the new file can be watched. The watch on its
//! directory has seen those writes, by name. So during a handover that watch is believed too, until every hint that
//! was queued before the new watch began has been read.
//!
//! Near the end of a handover both watches may report one operation. The kernel queues the directory's hint first,
//! so it is the file's hint that is dropped as an echo.

use hashbrown::HashMap;

use crate::watch::source::Mask;

struct Handover {
    /// The number of the last hint that belongs to it.
    last_hint: u64,
    /// What the directory's watch has reported, and the file's own watch has not repeated.
    expected_echoes: Mask,
}

#[derive(Default)]
pub struct Handovers {
    by_root: HashMap<Vec<u8>, Handover>,
    /// The number of the hint that is being read, counted from 1.
    current_hint: u64,
}

impl Handovers {
    /// Must be called before each hint is read.
    pub fn count_hint(&mut self) {
        self.current_hint += 1;
    }

    /// Begins a handover that lasts for the next `queued_hints` hints.
    pub fn begin(&mut self, root: Vec<u8>, queued_hints: usize) {
        let last_hint = self.current_hint + queued_hints as u64;
        self.by_root.insert(root, Handover { last_hint, expected_echoes: Mask::empty() });
    }

    pub fn forget(&mut self, roots: &[Vec<u8>]) {
        for root in roots {
            self.by_root.remove(root);
        }
    }

    pub fn is_under_way(&self, root: &[u8]) -> bool {
        self.by_root.get(root).is_some_and(|handover| self.current_hint <= handover.last_hint)
    }

    /// Notes an event that was reported from the directory's watch.
    pub fn expect_echo(&mut self, root: &[u8], mask: Mask) {
        if let Some(handover) = self.by_root.get_mut(root) {
            handover.expected_echoes |= mask;
        }
    }

    /// Whether an event from the file's own watch was reported already. Each is expected only once.
    pub fn take_echo(&mut self, root: &[u8], mask: Mask) -> bool {
        let is_under_way = self.is_under_way(root);
        let Some(handover) = self.by_root.get_mut(root).filter(|_| is_under_way) else { return false };
        let is_echo = handover.expected_echoes.contains(mask);
        handover.expected_echoes -= mask;
        is_echo
    }
}
