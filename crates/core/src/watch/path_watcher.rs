//! The watcher's sources and anchors without its index, for waiting on a few paths. Nothing below them is watched.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hashbrown::HashSet;

use super::anchors::{Anchors, Owner, Role};
use super::options::Backend;
pub use super::source::Inbox;
use super::source::{Sensor, Subscription, mask};

/// How often a path is looked at where events can't be relied on.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

pub struct PathWatcher {
    paths: Vec<Vec<u8>>,
    inbox: Arc<Inbox>,
    sensor: Sensor,
    anchors: Anchors,
    /// Paths that may resolve differently now.
    stale: HashSet<Owner>,
}

impl PathWatcher {
    /// Is listening on return. Without inotify instances or watches to be had, it polls.
    pub fn new(paths: Vec<Vec<u8>>, inbox: Arc<Inbox>) -> Self {
        let subscription = Subscription { mask: mask::CHANGES, eager: true, raw: false };
        let sensor = Sensor::start(Backend::Auto, &inbox, subscription).unwrap_or_else(|_| Sensor::polling());
        let stale = (0..paths.len() as Owner).collect();
        let mut watcher = Self { paths, inbox, sensor, anchors: Anchors::default(), stale };
        watcher.arm_stale();
        watcher
    }

    fn arm_stale(&mut self) {
        for owner in self.stale.drain() {
            self.anchors.arm(&self.sensor, owner, &self.paths[owner as usize], &[]);
        }
    }

    /// Returns when the paths deserve another look, at `deadline`, or when the inbox is woken.
    ///
    /// It gives, in order, each time that a directory is known to have come (`true`) or gone at one of the paths.
    pub fn wait(&mut self, deadline: Option<Instant>) -> Vec<(usize, bool)> {
        if !self.stale.is_empty() {
            self.arm_stale();
            return Vec::new();
        }
        let poll_at = (!self.anchors.polled.is_empty()).then(|| Instant::now() + POLL_INTERVAL);
        let (wake_at, mut flips) = (deadline.into_iter().chain(poll_at).min(), Vec::new());
        loop {
            let mail = self.sensor.next_mail(&self.inbox, wake_at);
            let mut matters = mail.hints.is_empty() || mail.woken || wake_at.is_some_and(|at| at <= Instant::now());
            for hint in &mail.hints {
                if hint.has(mask::OVERFLOW | mask::MOUNT) {
                    self.sensor.forget_devices();
                    self.stale.extend(self.anchors.owners());
                }
                for (owner, role) in self.anchors.hits(hint) {
                    matters = true;
                    // Only inotify's flags can be believed: FSEvents repeats old ones.
                    if role == Role::Target && hint.has(mask::IS_DIRECTORY) && self.sensor.is_exact() {
                        flips.push((owner as usize, hint.has(mask::ARRIVED)));
                    } else if hint.has(mask::NAMES | mask::DISPLACED) {
                        self.stale.insert(owner);
                    }
                }
            }
            if matters || !self.stale.is_empty() {
                if poll_at.is_some_and(|at| at <= Instant::now()) {
                    self.stale.extend(&self.anchors.polled);
                }
                return flips;
            }
        }
    }
}
