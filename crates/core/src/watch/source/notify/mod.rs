//! The source for Windows, macOS and the BSDs, through the `notify` crate. It has one stream for each tree: a
//! recursive watch of the OS's, with a thread that receives its events.
//!
//! These systems merge flags, deliver late, and may spell a name in another case or as an 8.3 alias. So this source
//! is not exact: the watcher does not trust its masks or its spelling.

mod limit;
mod marker;
mod table;
mod translate;

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use marker::Markers;
use notify::{Config, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};
use parking_lot::Mutex;
use table::{Table, Target};
use translate::{TIME_AFTER_EVERY_WRITE, Translator};

use super::hint::{Hint, WatchId};
use super::inbox::Inbox;
use super::native::{Consumer, Interest, NATIVE_NAME, NativeSource, Subscription, WatchRef, WatchRequest};
use crate::path;
use crate::sys::{self, Links};

/// How long to wait for a marker file's event. It never comes if events were lost, or on a file system that has none.
const MARKER_TIMEOUT: Duration = Duration::from_secs(1);

/// Which directory a path led to when its stream started. If it leads to another one later, a new stream is needed.
#[derive(PartialEq)]
struct Origin {
    real_path: Vec<u8>,
    inode: u64,
    birth: i64,
}

impl Origin {
    fn of(directory: &[u8]) -> io::Result<Self> {
        let real_path = path::real(directory)?;
        let stat = sys::stat(&real_path, Links::Follow)?;
        Ok(Self { real_path, inode: stat.inode, birth: stat.birth })
    }
}

struct Stream {
    origin: Origin,
    /// Each stream has a notify watcher of its own, because adding a path to one restarts its FSEvents stream.
    watcher: RecommendedWatcher,
}

pub struct Notify {
    inbox: Arc<Inbox>,
    consumer: Consumer,
    table: Arc<Mutex<Table>>,
    markers: Arc<Markers>,
    /// Starting or dropping a stream waits for its thread, which may need `table`. So that must not be locked then.
    streams: Mutex<HashMap<Target, Stream>>,
}

impl Notify {
    pub fn new(inbox: &Arc<Inbox>, subscription: Subscription) -> Self {
        let (inbox, consumer) = (Arc::clone(inbox), subscription.consumer);
        Self { inbox, consumer, table: Arc::default(), markers: Arc::default(), streams: Mutex::default() }
    }

    /// Fails during the pause that follows the OS's limit. See [`limit`].
    fn check_limit(&self) -> io::Result<()> {
        let mut streams = self.streams.lock();
        let mut table = self.table.lock();
        let must_give_up = table.limit().begin_pause_if_reached();
        let is_pausing = table.limit().is_pausing();
        if must_give_up {
            // After the pause, a subdirectory must still be polled until its tree has a stream again.
            for target in streams.keys().filter(|target| target.interest == Interest::TreeRoot) {
                table.mark_unwatchable(target.path.clone());
            }
            drop(table);
            // All streams are given up, since kqueue's hold the descriptors that polling needs.
            streams.clear();
        }
        if is_pausing { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }

    /// Makes sure that some stream delivers the events for `target`.
    fn prepare(&self, target: &Target) -> io::Result<()> {
        self.wait_for_new_watches();
        match target.interest {
            Interest::TreeRoot | Interest::Entries => self.ensure_stream(target),
            Interest::Subdirectory if !self.table.lock().is_unwatchable(&target.path) => Ok(()),
            // A handle on a directory above the root would, on Windows, keep others from renaming what is above that.
            _ => Err(io::ErrorKind::Unsupported.into()),
        }
    }

    /// Starts a stream for `target`, unless one is running on the directory that is there now.
    fn ensure_stream(&self, target: &Target) -> io::Result<()> {
        let origin = Origin::of(&target.path)?;
        let mut streams = self.streams.lock();
        let has_ended = self.table.lock().take_ended(target);
        if !has_ended && streams.get(target).is_some_and(|stream| stream.origin == origin) {
            return Ok(());
        }
        streams.remove(target);
        match self.start_watcher(target, &origin.real_path).map_err(|error| error.kind) {
            Ok(watcher) => {
                streams.insert(target.clone(), Stream { origin, watcher });
                Ok(())
            }
            Err(notify::ErrorKind::MaxFilesWatch) => {
                self.table.lock().limit().mark_reached();
                self.inbox.post([Hint::overflow()], TIME_AFTER_EVERY_WRITE);
                Err(io::ErrorKind::StorageFull.into())
            }
            Err(notify::ErrorKind::Io(error)) => Err(error),
            Err(other) => Err(io::Error::other(notify::Error::new(other))),
        }
    }

    /// With kqueue and inotify, notify watches each directory itself, and does so only after it has reported a new
    /// one. A listing in between would miss what happens next, so this waits until notify's threads have caught up.
    fn wait_for_new_watches(&self) {
        if cfg!(any(windows, target_os = "macos")) {
            return;
        }
        // The lock comes first, so that other callers wait too.
        let mut streams = self.streams.lock();
        let has_new_names = self.table.lock().take_new_names();
        for stream in streams.values_mut().filter(|_| has_new_names) {
            // Any request waits for the thread's answer. This one changes nothing.
            let _ =
                stream.watcher.unwatch(&path::os(&path::join(&stream.origin.real_path, b".watchpoint-never-watched")));
        }
    }

    fn start_watcher(&self, target: &Target, real_path: &[u8]) -> notify::Result<RecommendedWatcher> {
        let translator = Translator {
            table: Arc::clone(&self.table),
            inbox: Arc::clone(&self.inbox),
            markers: Arc::clone(&self.markers),
            stream: target.clone(),
            real_path: real_path.to_vec(),
            consumer: self.consumer,
        };
        // Opens and reads are left out, or our own scans would flood the queue.
        let config = Config::default().with_event_kinds(EventKindMask::CORE).with_follow_symlinks(false);
        let mode = match target.interest {
            Interest::TreeRoot => RecursiveMode::Recursive,
            _ => RecursiveMode::NonRecursive,
        };
        let mut watcher = RecommendedWatcher::new(move |result| translator.handle(result), config)?;
        watcher.watch(&path::os(real_path), mode)?;
        Ok(watcher)
    }
}

impl NativeSource for Notify {
    fn is_exact(&self) -> bool {
        false
    }

    fn watch(&self, request: &WatchRequest) -> io::Result<WatchId> {
        let target = Target { path: request.path.to_vec(), interest: request.interest };
        let prepared = self.check_limit().and_then(|()| self.prepare(&target));
        if target.interest == Interest::TreeRoot {
            let mut table = self.table.lock();
            match prepared {
                Ok(()) => table.mark_watchable(&target.path),
                // Without the stream, the subdirectories get no events either.
                Err(_) => _ = table.mark_unwatchable(target.path.clone()),
            }
        }
        prepared?;
        Ok(self.table.lock().add_reference(target))
    }

    fn watch_again(&self, watch: &WatchRef, _: Interest) {
        self.table.lock().add_reference_by_id(watch.id);
    }

    fn unwatch(&self, watches: &[WatchRef]) {
        for watch in watches {
            let unused = self.table.lock().remove_reference(watch.id);
            if let Some(target) = unused {
                self.streams.lock().remove(&target);
            }
        }
    }

    fn flush(&self) {}

    fn synchronize(&self) -> bool {
        // kqueue has a queue entry for each file, in no order, and misses a file that exists only briefly.
        if NATIVE_NAME == "kqueue" {
            return false;
        }
        // The other streams are for the paths to roots, which a drain checks anyway.
        let streams = self.streams.lock();
        let are_all_placed =
            streams.iter().filter(|(target, _)| target.interest == Interest::TreeRoot).all(|(target, stream)| {
                let is_current = !self.table.lock().has_ended(target)
                    && Origin::of(&target.path).is_ok_and(|now| now == stream.origin);
                is_current && self.markers.place(&stream.origin.real_path).is_ok()
            });
        let timeout = if are_all_placed { MARKER_TIMEOUT } else { Duration::ZERO };
        self.markers.wait(Instant::now() + timeout) && are_all_placed
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::watch::source::hint::Mask;
    use crate::watch::source::native::Latency;

    #[test]
    fn a_directory_that_is_no_longer_the_root_of_a_tree_gives_up_its_stream() {
        let root = tempfile::tempdir().unwrap();
        let (inbox, inner) = (Arc::<Inbox>::default(), root.path().join("inner"));
        std::fs::create_dir(&inner).unwrap();
        let subscription = Subscription { mask: Mask::CHANGES, latency: Latency::Lowest, consumer: Consumer::Checking };
        let source = Notify::new(&inbox, subscription);
        let watch = |directory, interest| {
            source.watch(&WatchRequest { path: path::bytes(directory), interest, links: Links::Follow, only: None })
        };
        watch(root.path(), Interest::TreeRoot).unwrap();
        let old = watch(&inner, Interest::TreeRoot).unwrap();
        let new = watch(&inner, Interest::Subdirectory).unwrap();
        source.unwatch(&[old.into()]);
        let outer = Target { path: path::bytes(root.path()).to_vec(), interest: Interest::TreeRoot };
        assert_eq!(source.streams.lock().keys().collect::<Vec<_>>(), [&outer]);

        // Wine keeps one watch a directory, which has gone with the inner stream.
        if std::env::var_os("WATCHPOINT_UNDER_WINE").is_some() {
            return;
        }
        std::fs::write(inner.join("file"), "").unwrap();
        let deadline = Instant::now() + Duration::from_secs(30);
        while !inbox.take(Some(deadline)).hints.iter().any(|hint| hint.watch == new && *hint.name == *b"file") {
            assert!(Instant::now() < deadline, "the root's stream did not take over");
        }
    }
}
