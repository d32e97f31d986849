//! The source for Windows, macOS and the BSDs, through the `notify` crate. It has one stream for each tree: a
//! recursive watch of the OS's, with a thread that receives its events.
//!
//! These systems merge flags, deliver late, and may spell a name in another case or as an 8.3 alias. So this source
//! is not exact: the watcher does not trust its masks or its spelling.

mod table;
mod translate;

use std::io;
use std::sync::Arc;

use hashbrown::HashMap;
use notify::{Config, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};
use parking_lot::Mutex;
use table::{Table, Target};
use translate::{NO_FILE_IS_SUSPECT, Translator};

use super::hint::{Hint, WatchId};
use super::inbox::Inbox;
use super::native::{Consumer, Interest, NativeSource, Subscription, WatchRef, WatchRequest};
use crate::path;
use crate::sys::{self, Links};

/// Which directory a path led to when its stream started. If it leads to another one later, a new stream is needed.
#[derive(PartialEq)]
struct Origin {
    real_path: Vec<u8>,
    inode: u64,
    birth: i64,
}

struct Stream {
    origin: Origin,
    /// Each stream has a notify watcher of its own, because adding a path to one restarts its FSEvents stream.
    _watcher: RecommendedWatcher,
}

pub struct Notify {
    inbox: Arc<Inbox>,
    consumer: Consumer,
    table: Arc<Mutex<Table>>,
    /// Starting or dropping a stream waits for its thread, which may need `table`. So that must not be locked then.
    streams: Mutex<HashMap<Target, Stream>>,
}

impl Notify {
    pub fn new(inbox: &Arc<Inbox>, subscription: Subscription) -> Self {
        let (inbox, consumer) = (Arc::clone(inbox), subscription.consumer);
        Self { inbox, consumer, table: Arc::default(), streams: Mutex::default() }
    }

    /// Starts a stream for `target`, unless one is running on the directory that is there now.
    fn ensure_stream(&self, target: &Target) -> io::Result<()> {
        let real_path = path::real(&target.path)?;
        let stat = sys::stat(&real_path, Links::Follow)?;
        let origin = Origin { real_path, inode: stat.inode, birth: stat.birth };
        let mut streams = self.streams.lock();
        let has_ended = self.table.lock().take_ended(target);
        if !has_ended && streams.get(target).is_some_and(|stream| stream.origin == origin) {
            return Ok(());
        }
        streams.remove(target);
        match self.start_watcher(target, &origin.real_path).map_err(|error| error.kind) {
            Ok(watcher) => {
                streams.insert(target.clone(), Stream { origin, _watcher: watcher });
                Ok(())
            }
            Err(notify::ErrorKind::MaxFilesWatch) => {
                self.table.lock().mark_limit_reached();
                self.inbox.post([Hint::overflow()], NO_FILE_IS_SUSPECT);
                Err(io::ErrorKind::StorageFull.into())
            }
            Err(notify::ErrorKind::Io(error)) => Err(error),
            Err(other) => Err(io::Error::other(notify::Error::new(other))),
        }
    }

    fn start_watcher(&self, target: &Target, real_path: &[u8]) -> notify::Result<RecommendedWatcher> {
        let translator = Translator {
            table: Arc::clone(&self.table),
            inbox: Arc::clone(&self.inbox),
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
        if self.table.lock().is_limit_reached() {
            // All streams are given up, since kqueue's hold the descriptors that polling needs.
            self.streams.lock().clear();
            return Err(io::ErrorKind::StorageFull.into());
        }
        let target = Target { path: request.path.to_vec(), interest: request.interest };
        match request.interest {
            Interest::TreeRoot | Interest::Entries => {
                if let Err(error) = self.ensure_stream(&target) {
                    // Without the stream, the subdirectories get no events either.
                    if request.interest == Interest::TreeRoot {
                        self.table.lock().mark_unwatchable(target.path);
                    }
                    return Err(error);
                }
                self.table.lock().mark_watchable(request.path);
            }
            Interest::Subdirectory if !self.table.lock().is_unwatchable(request.path) => {}
            // A handle on a directory above the root would, on Windows, keep others from renaming what is above that.
            _ => return Err(io::ErrorKind::Unsupported.into()),
        }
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
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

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
