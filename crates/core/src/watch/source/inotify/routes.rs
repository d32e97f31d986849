//! Which subscriber gets which hint.
//!
//! The kernel has one watch for each directory and inotify instance, however many watchers ask for it. So this table
//! counts each subscriber's references to a watch, and remembers which events each asked for. A subscriber that cares
//! for one name in a directory is filed under that name, so that a busy directory above many roots wakes none of them.

use std::sync::Arc;

use hashbrown::HashMap;

use crate::index::name::Name;
use crate::watch::source::hint::{Hint, Mask, WatchId};
use crate::watch::source::inbox::Inbox;
use crate::watch::source::native::WatchRef;

pub type SubscriberId = u32;

/// One subscriber's references to one watch.
struct Share {
    subscriber: SubscriberId,
    references: u32,
    mask: Mask,
}

#[derive(Default)]
struct Shares(Vec<Share>);

impl Shares {
    fn add(&mut self, subscriber: SubscriberId, mask: Mask) {
        if let Some(share) = self.0.iter_mut().find(|share| share.subscriber == subscriber) {
            share.references += 1;
            share.mask |= mask;
            return;
        }
        // Nearly every watch has one subscriber, and there may be millions of watches.
        if self.0.is_empty() {
            self.0.reserve_exact(1);
        }
        self.0.push(Share { subscriber, references: 1, mask });
    }

    fn release_one(&mut self, subscriber: SubscriberId) {
        self.0.retain_mut(|share| {
            share.references -= u32::from(share.subscriber == subscriber);
            share.references > 0
        });
    }

    fn release_all(&mut self, subscriber: SubscriberId) {
        self.0.retain(|share| share.subscriber != subscriber);
    }

    fn wanting(&self, hint: &Hint) -> impl Iterator<Item = SubscriberId> {
        self.0.iter().filter(|share| hint.has(share.mask)).map(|share| share.subscriber)
    }
}

#[derive(Default)]
pub struct Routes {
    /// Every reference counts here. One for a single name gets from it only the events of the directory itself.
    by_watch: HashMap<WatchId, Shares>,
    by_name: HashMap<(WatchId, Name), Shares>,
    inboxes: HashMap<SubscriberId, Arc<Inbox>>,
}

impl Routes {
    pub fn subscribe(&mut self, subscriber: SubscriberId, inbox: Arc<Inbox>) {
        self.inboxes.insert(subscriber, inbox);
    }

    /// Stops the subscriber's hints, and returns the watches on which to call [`Self::release_all`].
    pub fn unsubscribe(&mut self, subscriber: SubscriberId) -> Vec<WatchId> {
        self.inboxes.remove(&subscriber);
        self.by_name.retain(|_, shares| {
            shares.release_all(subscriber);
            !shares.0.is_empty()
        });
        let is_theirs = |shares: &Shares| shares.0.iter().any(|share| share.subscriber == subscriber);
        self.by_watch.iter().filter(|(_, shares)| is_theirs(shares)).map(|(id, _)| *id).collect()
    }

    pub fn add(&mut self, subscriber: SubscriberId, watch: WatchRef, mask: Mask) {
        let whole_directory = if watch.only.is_some() { mask & Mask::SELF_CHANGED } else { mask };
        // The kernel sends these two whether or not they are asked for.
        self.by_watch.entry(watch.id).or_default().add(subscriber, whole_directory | Mask::UNMOUNT | Mask::IGNORED);
        if let Some(name) = watch.only {
            self.by_name.entry((watch.id, name)).or_default().add(subscriber, mask);
        }
    }

    /// Drops one reference. Returns the watch if nobody needs it any more.
    pub fn release_one(&mut self, subscriber: SubscriberId, watch: &WatchRef) -> Option<WatchId> {
        if let Some(key) = watch.only.clone().map(|name| (watch.id, name))
            && let Some(shares) = self.by_name.get_mut(&key)
        {
            shares.release_one(subscriber);
            if shares.0.is_empty() {
                self.by_name.remove(&key);
            }
        }
        self.release(watch.id, |shares| shares.release_one(subscriber))
    }

    /// Drops all of the subscriber's references. Returns the watch if nobody needs it any more.
    pub fn release_all(&mut self, subscriber: SubscriberId, id: WatchId) -> Option<WatchId> {
        self.release(id, |shares| shares.release_all(subscriber))
    }

    fn release(&mut self, id: WatchId, release: impl FnOnce(&mut Shares)) -> Option<WatchId> {
        let shares = self.by_watch.get_mut(&id)?;
        release(shares);
        if !shares.0.is_empty() {
            return None;
        }
        self.by_watch.remove(&id);
        Some(id)
    }

    /// Sorts hints into a list for each inbox, keeping their order.
    pub fn sort(&self, hints: Vec<Hint>) -> Vec<(Arc<Inbox>, Vec<Hint>)> {
        let mut sorted: HashMap<SubscriberId, Vec<Hint>> = HashMap::new();
        let mut recipients = Vec::new();
        for hint in hints {
            self.find_recipients(&hint, &mut recipients);
            for subscriber in recipients.drain(..) {
                sorted.entry(subscriber).or_default().push(hint.clone());
            }
        }
        sorted.into_iter().filter_map(|(id, hints)| Some((Arc::clone(self.inboxes.get(&id)?), hints))).collect()
    }

    fn find_recipients(&self, hint: &Hint, recipients: &mut Vec<SubscriberId>) {
        if hint.has(Mask::OVERFLOW | Mask::MOUNT) {
            return recipients.extend(self.inboxes.keys());
        }
        if let Some(shares) = self.by_watch.get(&hint.watch) {
            recipients.extend(shares.wanting(hint));
        }
        if let Some(shares) = self.by_name.get(&(hint.watch, hint.name.clone())) {
            recipients.extend(shares.wanting(hint));
            recipients.sort_unstable();
            recipients.dedup();
        }
    }
}
