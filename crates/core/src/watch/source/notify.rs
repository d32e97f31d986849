//! Windows, macOS and BSD, through the `notify` crate: a recursive stream for each tree, sorted into hints by directory.
//!
//! These systems merge flags, deliver late, and may spell a name in another case or as an 8.3 alias. So the source is
//! not exact: its hints lead to listings, and its flags are never believed.

use std::io;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use notify::event::{AccessKind, AccessMode, CreateKind, ModifyKind, RemoveKind, RenameMode};
use notify::{Config, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};
use parking_lot::Mutex;

use super::{Hint, Inbox, Interest, Key, NATIVE, Source, Subscription, mask};
use crate::path;
use crate::sys::{self, Links};

/// Timestamps are never in doubt here: the watcher waits out their tick before it reports.
const NO_DOUBT: i64 = i64::MAX;

/// A directory in the caller's spelling. As a top it has a key of its own, so that its stream ends when it is a top no
/// longer: when a followed link is replaced by a directory, or a volume is unmounted.
type Place = (Vec<u8>, Interest);

const TOP: Interest = Interest::Tree { top: true };
const INNER: Interest = Interest::Tree { top: false };

/// What the streams' threads share with the watcher's.
#[derive(Default)]
struct Table {
    keys: HashMap<Place, Key>,
    holds: HashMap<Key, (Place, u32)>,
    next_key: Key,
    /// Streams that have ended.
    dead: HashSet<Place>,
    /// Paths that a stream said it can't watch.
    blind: HashSet<Vec<u8>>,
    /// Descriptors or watches ran out. All streams are given up, since kqueue's hold the descriptors that polling needs.
    exhausted: bool,
}

/// The directory's real path and identity when the stream started.
type Origin = (Vec<u8>, u64, i64);

pub struct Notify {
    inbox: Arc<Inbox>,
    raw: bool,
    table: Arc<Mutex<Table>>,
    /// A notify watcher each, because adding a path to one restarts its FSEvents stream. Starting or dropping one
    /// waits for its thread, so `table` must not be locked then.
    streams: Mutex<HashMap<Place, (Origin, RecommendedWatcher)>>,
}

impl Notify {
    pub fn new(inbox: &Arc<Inbox>, subscription: Subscription) -> Self {
        Self { inbox: Arc::clone(inbox), raw: subscription.raw, table: Arc::default(), streams: Mutex::default() }
    }

    fn ensure_stream(&self, place: &Place) -> io::Result<()> {
        let real = path::real(&place.0)?;
        let stat = sys::stat(&real, Links::Follow)?;
        let origin = (real.clone(), stat.inode, stat.birth);
        let mut streams = self.streams.lock();
        let died = self.table.lock().dead.remove(place);
        if !died && streams.get(place).is_some_and(|(known, _)| *known == origin) {
            return Ok(());
        }
        streams.remove(place);
        let (table, inbox) = (Arc::clone(&self.table), Arc::clone(&self.inbox));
        let sorter = Sorter { table, inbox, place: place.clone(), real: real.clone(), raw: self.raw };
        // Opens and reads are left out, or our own scans would flood the queue.
        let config = Config::default().with_event_kinds(EventKindMask::CORE).with_follow_symlinks(false);
        let mode = if place.1 == TOP { RecursiveMode::Recursive } else { RecursiveMode::NonRecursive };
        let started = RecommendedWatcher::new(move |result| sorter.take(result), config)
            .and_then(|mut watcher| watcher.watch(&path::os(&real), mode).map(|()| watcher));
        match started.map_err(|error| error.kind) {
            Ok(watcher) => drop(streams.insert(place.clone(), (origin, watcher))),
            Err(notify::ErrorKind::MaxFilesWatch) => {
                self.table.lock().exhausted = true;
                self.inbox.post([Hint::overflow()], NO_DOUBT);
                return Err(io::ErrorKind::StorageFull.into());
            }
            Err(notify::ErrorKind::Io(error)) => return Err(error),
            Err(other) => return Err(io::Error::other(notify::Error::new(other))),
        }
        Ok(())
    }
}

impl Source for Notify {
    fn name(&self) -> &'static str {
        NATIVE
    }

    fn is_exact(&self) -> bool {
        false
    }

    fn watch(&self, directory: &[u8], interest: Interest, _: Links) -> io::Result<Key> {
        if self.table.lock().exhausted {
            self.streams.lock().clear();
            return Err(io::ErrorKind::StorageFull.into());
        }
        let place = (directory.to_vec(), interest);
        match interest {
            TOP | Interest::Entries => {
                // What lies below a top without a stream has no events either.
                let started = self.ensure_stream(&place);
                let blind = &mut self.table.lock().blind;
                if started.is_ok() {
                    blind.remove(directory)
                } else {
                    interest == TOP && blind.insert(place.0.clone())
                };
                started?;
            }
            INNER => {
                let blind = &self.table.lock().blind;
                if !blind.is_empty() && path::os(directory).ancestors().any(|above| blind.contains(path::bytes(above)))
                {
                    return Err(io::ErrorKind::Unsupported.into());
                }
            }
            // A handle on a directory above the root would, on Windows, keep others from renaming what is above that.
            _ => return Err(io::ErrorKind::Unsupported.into()),
        }
        let table = &mut *self.table.lock();
        let key = *table.keys.entry(place.clone()).or_insert_with(|| {
            table.next_key = table.next_key.wrapping_add(1) & Key::MAX;
            table.next_key
        });
        table.holds.entry(key).or_insert((place, 0)).1 += 1;
        Ok(key)
    }

    fn unwatch(&self, keys: &[Key]) {
        for key in keys {
            let mut table = self.table.lock();
            let Some((_, count)) = table.holds.get_mut(key) else { continue };
            *count -= 1;
            if *count == 0
                && let Some((place, _)) = table.holds.remove(key)
            {
                table.keys.remove(&place);
                drop(table);
                self.streams.lock().remove(&place);
            }
        }
    }

    fn flush(&self) {}
}

/// Turns one stream's events into hints, on the stream's thread.
struct Sorter {
    table: Arc<Mutex<Table>>,
    inbox: Arc<Inbox>,
    place: Place,
    real: Vec<u8>,
    raw: bool,
}

impl Sorter {
    /// Back to the caller's spelling, from `/private/tmp` or `\\?\C:\`.
    fn respell(&self, reported: &std::path::Path) -> Option<Vec<u8>> {
        path::below(&self.real, path::bytes(reported)).map(|rest| path::join(&self.place.0, rest))
    }

    fn take(&self, result: notify::Result<notify::Event>) {
        let mut table = self.table.lock();
        let mut hints = Vec::new();
        match result {
            Ok(event) if event.need_rescan() => hints.push(Hint::overflow()),
            Ok(event) => {
                let (mask, cookie) = (mask_of(event.kind), event.tracker().unwrap_or(0) as u32);
                for reported in event.paths.iter().filter(|_| mask != 0) {
                    let Some(full) = self.respell(reported) else {
                        hints.push(Hint::overflow());
                        continue;
                    };
                    hints.extend(self.sort(&mut table, &full, mask).into_iter().map(|hint| Hint { cookie, ..hint }));
                }
            }
            Err(error) => {
                let paths: Vec<Vec<u8>> = error.paths.iter().filter_map(|path| self.respell(path)).collect();
                let is_news = match error.kind {
                    notify::ErrorKind::MaxFilesWatch => !std::mem::replace(&mut table.exhausted, true),
                    // There an error ends the stream; elsewhere it concerns one path.
                    _ if cfg!(windows) || paths.is_empty() => table.dead.insert(self.place.clone()),
                    notify::ErrorKind::PathNotFound => true,
                    _ => paths.into_iter().filter(|path| table.blind.insert(path.clone())).count() > 0,
                };
                hints.extend(is_news.then(Hint::overflow));
            }
        }
        drop(table);
        self.inbox.post(hints, NO_DOUBT);
    }

    fn sort(&self, table: &mut Table, full: &[u8], mask: u32) -> Vec<Hint> {
        let is_top = *full == *self.place.0;
        if is_top && mask & mask::LEFT != 0 {
            table.dead.insert(self.place.clone());
        }
        let key_of = |directory: &[u8]| {
            let interest = if self.place.1 == TOP && *directory != *self.place.0 { INNER } else { self.place.1 };
            table.keys.get(&(directory.to_vec(), interest)).copied()
        };
        let mut hints = Vec::new();
        // kqueue says that a directory was written, and names at most one of its new entries.
        if NATIVE == "kqueue" {
            let changed = if mask & mask::CREATE == 0 { full } else { path::split(full).0 };
            hints.extend(key_of(changed).map(|key| Hint::new(key, &[], mask::VAGUE)));
        }
        if is_top {
            let own = match () {
                () if mask & mask::DELETE != 0 => mask::DELETE_SELF,
                () if mask & mask::NAMES != 0 => mask::MOVE_SELF,
                () => mask,
            };
            hints.extend(key_of(full).map(|key| Hint::new(key, &[], own)));
            return hints;
        }
        let (mut directory, mut name) = path::split(full);
        let mut is_direct = true;
        while directory.len() >= self.place.0.len() && !name.is_empty() {
            if let Some(key) = key_of(directory) {
                // Below a directory that is new, ignored, or known by another spelling.
                let rest = path::below(directory, full).unwrap_or(name);
                hints.push(if is_direct || self.raw {
                    Hint::new(key, rest, mask)
                } else {
                    Hint::new(key, name, mask::VAGUE)
                });
                break;
            }
            ((directory, name), is_direct) = (path::split(directory), false);
        }
        hints
    }
}

fn mask_of(kind: EventKind) -> u32 {
    match kind {
        EventKind::Create(CreateKind::Folder) => mask::CREATE | mask::IS_DIRECTORY,
        EventKind::Create(_) => mask::CREATE,
        EventKind::Remove(RemoveKind::Folder) => mask::DELETE | mask::IS_DIRECTORY,
        EventKind::Remove(_) => mask::DELETE,
        EventKind::Modify(ModifyKind::Name(RenameMode::From)) => mask::MOVED_FROM,
        EventKind::Modify(ModifyKind::Name(RenameMode::To)) => mask::MOVED_TO,
        // It repeats the two halves.
        EventKind::Modify(ModifyKind::Name(RenameMode::Both)) => 0,
        EventKind::Modify(ModifyKind::Name(_)) => mask::MOVED_FROM | mask::MOVED_TO,
        EventKind::Modify(ModifyKind::Metadata(_)) => mask::ATTRIB,
        EventKind::Modify(_) | EventKind::Access(AccessKind::Close(AccessMode::Write)) => mask::MODIFY,
        EventKind::Access(_) => 0,
        EventKind::Any | EventKind::Other => mask::VAGUE,
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use super::*;

    #[test]
    fn a_directory_that_is_a_top_no_longer_gives_up_its_stream() {
        let root = tempfile::tempdir().unwrap();
        let (inbox, inner) = (Arc::<Inbox>::default(), root.path().join("inner"));
        std::fs::create_dir(&inner).unwrap();
        let source = Notify::new(&inbox, Subscription { mask: mask::CHANGES, eager: true, raw: false });
        let watch = |directory, interest| source.watch(path::bytes(directory), interest, Links::Follow).unwrap();
        watch(root.path(), TOP);
        let (old, new) = (watch(&inner, TOP), watch(&inner, INNER));
        source.unwatch(&[old]);
        assert_eq!(source.streams.lock().keys().collect::<Vec<_>>(), [&(path::bytes(root.path()).to_vec(), TOP)]);

        // Wine keeps one watch a directory, which has gone with the inner stream.
        if std::env::var_os("WATCHPOINT_UNDER_WINE").is_some() {
            return;
        }
        std::fs::write(inner.join("file"), "").unwrap();
        let deadline = Instant::now() + Duration::from_secs(30);
        while !inbox.take(Some(deadline)).hints.iter().any(|hint| hint.key == new && *hint.name == *b"file") {
            assert!(Instant::now() < deadline, "the root's stream did not take over");
        }
    }
}
