//! The OS's events as they come: no debouncing, no index, and no guarantee beyond saying when some were lost.

mod places;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use places::{Place, Places};

use super::options::Backend;
use super::source::{self, Hint, Inbox, Interest, Key, Sensor, Subscription, mask};
use crate::error::{Context, Error, Result};
use crate::job::{self, Receiver, Sender};
use crate::path;
use crate::stat::Kind;
use crate::sys::{self, Links};

/// Beyond this many events that the host has not taken, the rest become one overflow.
const MOST_UNSENT: usize = 1 << 16;
/// The rest of a rename's hints follow its first closely, or never: the directory may have left before it was watched.
const MOST_LEAVING: usize = 256;

/// Each type of event, and its bit in a mask.
pub const TYPES: [(&str, u32); 14] = [
    ("create", mask::CREATE),
    ("delete", mask::DELETE),
    ("modify", mask::MODIFY),
    ("attrib", mask::ATTRIB),
    ("movedFrom", mask::MOVED_FROM),
    ("movedTo", mask::MOVED_TO),
    ("open", mask::OPEN),
    ("access", mask::ACCESS),
    ("closeWrite", mask::CLOSE_WRITE),
    ("closeNoWrite", mask::CLOSE_NO_WRITE),
    ("deleteSelf", mask::DELETE_SELF),
    ("moveSelf", mask::MOVE_SELF),
    ("unmount", mask::UNMOUNT),
    ("overflow", mask::OVERFLOW),
];

const READING: u32 = mask::OPEN | mask::ACCESS | mask::CLOSE_NO_WRITE;
const AVAILABLE: u32 = match () {
    () if cfg!(target_os = "linux") => mask::CHANGES | READING | mask::CLOSE_WRITE | mask::UNMOUNT | mask::OVERFLOW,
    () if cfg!(windows) => mask::CHANGES & !(mask::ATTRIB | mask::MOVE_SELF) | mask::OVERFLOW,
    () => mask::CHANGES | mask::OVERFLOW,
};

pub struct RawEvent {
    /// Its place in [`TYPES`].
    pub kind: usize,
    pub path: Vec<u8>,
    /// The directory or file that the OS's watch is on.
    pub watched_path: Vec<u8>,
    pub is_directory: bool,
    pub cookie: u32,
    /// inotify's own mask; 0 elsewhere.
    pub mask: u32,
}

struct Order {
    adds: bool,
    paths: Vec<Vec<u8>>,
    reply: Sender<()>,
}

/// Controls a raw watcher, whose first batch is empty and says that it is ready.
pub struct RawWatcher {
    inbox: Arc<Inbox>,
    /// `None` once it has ended.
    orders: Arc<Mutex<Option<Vec<Order>>>>,
}

impl RawWatcher {
    /// Without `types`, all that this system has. An overflow is always reported.
    pub fn start(
        roots: Vec<Vec<u8>>,
        types: Option<&[String]>,
        recursive: bool,
    ) -> Result<(Self, Receiver<Vec<RawEvent>>)> {
        let bit = |name: &String| {
            let known = TYPES.iter().find(|(known, bit)| known == name && AVAILABLE & bit != 0);
            known
                .map(|(_, bit)| bit)
                .ok_or_else(|| Error::invalid(format!("types: {} has no '{name}' events", source::NATIVE)))
        };
        let wanted = types.map_or(Ok(AVAILABLE), |names| names.iter().try_fold(0, |all, name| Ok(all | bit(name)?)))?;
        let watcher = Self { inbox: Arc::default(), orders: Arc::new(Mutex::new(Some(Vec::new()))) };
        let (inbox, orders) = (Arc::clone(&watcher.inbox), Arc::clone(&watcher.orders));
        let events = job::stream(move |output| {
            let needed = mask::DELETE_SELF | if recursive { mask::NAMES | mask::MOVE_SELF } else { 0 };
            let subscription = Subscription { mask: wanted & !mask::OVERFLOW | needed, eager: true, raw: true };
            let outcome = Sensor::start(Backend::Native, &inbox, subscription)
                .map_err(|error| source::start_error(roots.first().map_or(&[], Vec::as_slice), &error))
                .and_then(|sensor| {
                    let (places, leaving, unsent) = Default::default();
                    Raw { output, sensor, wanted, recursive, places, leaving, unsent }.run(&roots, &inbox, &orders)
                });
            orders.lock().take().into_iter().flatten().for_each(|order| order.reply.reply(Err(super::closed())));
            outcome
        });
        let inbox = Arc::clone(&watcher.inbox);
        events.job().on_cancel(move || inbox.wake());
        Ok((watcher, events))
    }

    /// Adds or removes roots.
    pub fn change(&self, adds: bool, paths: Vec<Vec<u8>>) -> Receiver<()> {
        let (reply, receiver) = job::channel();
        match &mut *self.orders.lock() {
            Some(orders) => orders.push(Order { adds, paths, reply }),
            None => reply.reply(Err(super::closed())),
        }
        self.inbox.wake();
        receiver
    }
}

struct Raw<'a> {
    output: &'a Sender<Vec<RawEvent>>,
    sensor: Sensor,
    wanted: u32,
    recursive: bool,
    places: Places,
    /// The directories that have left their names last, with their renames' cookies.
    leaving: VecDeque<(u32, Vec<u8>)>,
    unsent: Vec<RawEvent>,
}

impl Raw<'_> {
    fn run(&mut self, roots: &[Vec<u8>], inbox: &Inbox, orders: &Mutex<Option<Vec<Order>>>) -> Result<()> {
        self.add_all(roots)?;
        // Our own listings are no news.
        self.sensor.flush();
        let early = inbox.take_now().hints;
        early
            .iter()
            .filter(|hint| !(hint.has(READING) && hint.has(mask::IS_DIRECTORY)))
            .for_each(|hint| self.take(hint));
        self.unsent.clear();
        self.output.send_now(Vec::new());
        loop {
            self.output.check()?;
            let retry_at = (!self.unsent.is_empty()).then(|| Instant::now() + Duration::from_millis(10));
            inbox.take(retry_at).hints.iter().try_for_each(|hint| self.output.check().map(|()| self.take(hint)))?;
            let orders = orders.lock().as_mut().map(std::mem::take).unwrap_or_default();
            for Order { adds, paths, reply } in orders {
                if !adds {
                    self.forget(|places| places.take(|place| paths.contains(&place.root)));
                }
                reply.reply(if adds { self.add_all(&paths) } else { Ok(()) });
            }
            while !self.unsent.is_empty() && !self.output.is_full() {
                self.output.send_now(self.unsent.drain(..self.unsent.len().min(1024)).collect());
            }
        }
    }

    fn add_all(&mut self, roots: &[Vec<u8>]) -> Result<()> {
        roots.iter().try_for_each(|root| sys::stat(root, Links::Follow).at("watch", root).map(drop))?;
        roots.iter().try_for_each(|root| self.add(root))
    }

    fn add(&mut self, root: &[u8]) -> Result<()> {
        let is_directory = sys::stat(root, Links::Follow).at("watch", root)?.is_directory();
        let mut place = Place { path: root.to_vec(), root: root.to_vec(), is_directory, only: None };
        let interest = match (is_directory, self.sensor.is_exact()) {
            (true, _) if self.recursive => return self.add_tree(root, root),
            (true, _) => Interest::Entries,
            (false, true) => Interest::File,
            (false, false) => {
                let (directory, name) = path::split(root);
                (place.path, place.only) = (directory.to_vec(), Some(name.to_vec()));
                Interest::Entries
            }
        };
        self.hold(place, interest)
    }

    fn hold(&mut self, place: Place, interest: Interest) -> Result<()> {
        let links = if place.path.len() <= place.root.len() { Links::Follow } else { Links::Keep };
        let Some(key) = self.sensor.watch(&place.path, 0, interest, links)? else { return Ok(()) };
        self.put(key, place);
        Ok(())
    }

    /// The key may be held for this root already, perhaps under a name that it has left.
    fn put(&mut self, key: Key, place: Place) {
        if self.places.insert(key, place) {
            self.sensor.unwatch(&[key]);
        }
    }

    /// A failure of `top`, or the watch limit, is returned; others are problems.
    fn add_tree(&mut self, root: &[u8], top: &[u8]) -> Result<()> {
        let mut unread = vec![top.to_vec()];
        while let Some(directory) = unread.pop() {
            self.output.check()?;
            let place = Place { path: directory.clone(), root: root.to_vec(), is_directory: true, only: None };
            let held = self.hold(place, Interest::Tree { top: *directory == *root });
            // The other systems watch a whole tree at once.
            if !self.sensor.is_exact() {
                return held;
            }
            let note = |name: &[u8], kind: Option<Kind>, stat: &dyn Fn() -> std::io::Result<crate::stat::Stat>| {
                if kind.or_else(|| Some(stat().ok()?.kind)) == Some(Kind::Directory) {
                    unread.push(path::join(&directory, name));
                }
                true
            };
            match held.and_then(|()| sys::list(&directory, Links::Follow, note).at("read directory", &directory)) {
                Err(error) if *directory == *top || error.code == "ENOSPC" => return Err(error),
                Err(error) if !error.is_missing() => self.output.problem(error),
                _ => {}
            }
        }
        Ok(())
    }

    fn add_met(&mut self, root: &[u8], top: &[u8]) {
        self.add_tree(root, top)
            .err()
            .filter(|error| !error.is_missing())
            .into_iter()
            .for_each(|error| self.output.problem(error));
    }

    fn forget(&mut self, take: impl FnOnce(&mut Places) -> Vec<(Key, Place)>) {
        self.sensor.unwatch(&take(&mut self.places).into_iter().map(|(key, _)| key).collect::<Vec<_>>());
    }

    fn take(&mut self, hint: &Hint) {
        if hint.has(mask::OVERFLOW) {
            let tops = self.places.all().filter(|place| place.path.len() <= place.root.len());
            let tops: Vec<Place> = tops.cloned().collect();
            tops.iter().take(1).for_each(|place| self.emit(hint, place));
            // Listing is an event too. Where reads are reported, listing a large tree would overflow again for ever.
            if self.recursive && (self.wanted & READING == 0 || self.places.count() < 1000) {
                tops.iter().filter(|place| place.is_directory).for_each(|place| self.add_met(&place.root, &place.root));
            }
            return;
        }
        let places = self.places.at(hint.key).to_vec();
        let concerns = |place: &&Place| place.only.as_ref().is_none_or(|name| **name == *hint.name);
        places.iter().find(concerns).into_iter().for_each(|place| self.emit(hint, place));
        if hint.has(mask::IGNORED) {
            self.forget(|places| places.take_from([hint.key], |_| true));
        } else if self.recursive && self.sensor.is_exact() {
            places.iter().for_each(|place| self.follow_directories(hint, place));
        }
    }

    fn follow_directories(&mut self, hint: &Hint, place: &Place) {
        let full = path::join(&place.path, &hint.name);
        let has_left = |(_, old): &(u32, Vec<u8>)| *old == full;
        if hint.has(mask::MOVE_SELF) && self.leaving.iter().any(has_left) {
            // It has moved, and arrived nowhere that is watched. Another may have its name by now.
            self.leaving.retain(|left| !has_left(left));
            self.forget(|places| places.take_tree(&full));
            if place.root.len() < full.len() {
                self.add_met(&place.root, &full);
            }
        } else if hint.has(mask::IS_DIRECTORY) && hint.has(mask::MOVED_FROM) {
            self.leaving.truncate(MOST_LEAVING);
            self.leaving.push_front((hint.cookie, full));
        } else if hint.has(mask::IS_DIRECTORY) && hint.has(mask::ARRIVED) {
            let old = self.leaving.iter().find(|(cookie, _)| *cookie == hint.cookie).map(|(_, old)| old.clone());
            self.leaving.retain(|left| left.0 != hint.cookie && !has_left(left));
            if let Some(old) = old {
                for (key, other) in self.places.take_tree(&old) {
                    let path = path::join(&full, path::below(&old, &other.path).unwrap_or_default());
                    self.put(key, Place { path, root: place.root.clone(), ..other });
                }
                // If two directories were exchanged, the other one has the old name now.
                if path::below(&place.root, &old).is_some() {
                    self.add_met(&place.root, &old);
                }
            }
            // Also after a rename, which may have come before there was time to watch it.
            self.add_met(&place.root, &full);
        }
    }

    fn emit(&mut self, hint: &Hint, place: &Place) {
        let bits = match self.unsent.len() {
            ..MOST_UNSENT => hint.mask & (self.wanted | mask::OVERFLOW),
            _ if hint.mask & self.wanted == 0
                || self.unsent.last().is_some_and(|last| TYPES[last.kind].1 == mask::OVERFLOW) =>
            {
                0
            }
            _ => mask::OVERFLOW,
        };
        for (kind, _) in TYPES.iter().enumerate().filter(|(_, (_, bit))| bits & bit != 0) {
            let is_overflow = bits == mask::OVERFLOW;
            self.unsent.push(RawEvent {
                kind,
                path: if is_overflow { place.root.clone() } else { path::join(&place.path, &hint.name) },
                watched_path: if is_overflow || place.only.is_some() { &place.root } else { &place.path }.clone(),
                is_directory: !is_overflow
                    && (hint.has(mask::IS_DIRECTORY) || hint.name.is_empty() && place.is_directory),
                cookie: if is_overflow { 0 } else { hint.cookie },
                mask: match () {
                    () if !self.sensor.is_exact() => 0,
                    () if is_overflow => mask::OVERFLOW,
                    () => hint.mask,
                },
            });
        }
    }
}
