//! What each of the OS's event APIs must provide, and the terms in which a watcher asks it for watches.

use std::io;
use std::time::Instant;

use super::hint::{Mask, WatchId};
use super::inbox::Inbox;
use crate::index::name::Name;
use crate::sys::Links;

/// The name of this system's own event API, as `watcher.backend` gives it.
pub const NATIVE_NAME: &str = match () {
    () if cfg!(target_os = "linux") => "inotify",
    () if cfg!(target_os = "macos") => "fsevents",
    () if cfg!(windows) => "windows",
    () => "kqueue",
};

/// Which events a watch is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Interest {
    /// Every change in a directory at which a tree begins: a root, a followed link or a mount point. An API that
    /// watches whole trees starts a recursive watch here.
    TreeRoot,
    /// Every change in a directory further down in such a tree.
    Subdirectory,
    /// Every change in one directory that is not part of a tree.
    Entries,
    /// Only names that are added to or removed from one directory.
    Names,
    /// Only that the directory itself is renamed or deleted.
    Itself,
    /// Changes to one file, through any of its names.
    File,
}

pub struct WatchRequest<'a> {
    pub path: &'a [u8],
    pub interest: Interest,
    #[cfg_attr(not(target_os = "linux"), allow(dead_code))]
    pub links: Links,
    /// Only this entry of the directory matters. The source may then keep hints for the others from the watcher.
    pub only: Option<&'a [u8]>,
}

/// One reference to a watch. Watches are reference-counted, so each must be passed to `unwatch` exactly once.
#[derive(Debug, Clone)]
pub struct WatchRef {
    pub id: WatchId,
    /// As in the [`WatchRequest`].
    pub only: Option<Name>,
}

impl From<WatchId> for WatchRef {
    fn from(id: WatchId) -> Self {
        Self { id, only: None }
    }
}

/// How soon a subscriber needs its hints.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Latency {
    Lowest,
    /// They may be gathered for a millisecond or two, which saves wake-ups.
    Batched,
}

/// Who the hints are for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Consumer {
    /// A watcher that checks hints against the disk.
    Checking,
    /// A raw watcher. Those share an inotify instance of their own, so that their opens and reads flood nobody else.
    Raw,
}

#[derive(Debug, Clone, Copy)]
#[cfg_attr(not(target_os = "linux"), expect(dead_code, reason = "only inotify can be told what to report"))]
pub struct Subscription {
    /// The events that the interests in "every change" stand for.
    pub mask: Mask,
    pub latency: Latency,
    pub consumer: Consumer,
}

pub trait NativeSource: Send + Sync {
    /// True if hints are complete after [`Self::flush`], spell names as the directory does, and have a mask that can
    /// be trusted. That holds for inotify alone.
    fn is_exact(&self) -> bool;

    /// Once this returns, the OS is listening. `StorageFull` means that the OS's limit on watches is reached.
    fn watch(&self, request: &WatchRequest) -> io::Result<WatchId>;

    /// Takes another reference to a watch that the caller holds with this interest already.
    fn watch_again(&self, watch: &WatchRef, interest: Interest);

    fn unwatch(&self, watches: &[WatchRef]);

    /// Moves what the OS has queued into the inbox.
    fn flush(&self);

    /// Waits until the hints for all changes so far are in the inbox or ready for [`Self::flush`]. Returns `false` if
    /// that could not be made sure of.
    fn synchronize(&self) -> bool;

    /// May sleep until the inbox has something or `deadline` has passed, if it can wake sooner than the inbox would.
    fn wait(&self, _inbox: &Inbox, _deadline: Option<Instant>) {}
}
