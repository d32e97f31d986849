//! Where hints come from. A hint only says that a name deserves a look; the index decides what happened.

mod inbox;
#[cfg(target_os = "linux")]
mod inotify;
#[cfg(target_os = "linux")]
mod mounts;
mod notify;

use std::io;
use std::sync::Arc;
use std::time::Instant;

use hashbrown::HashMap;
pub use inbox::{Hint, Inbox, Mail};
use parking_lot::Mutex;

use super::options::Backend;
use crate::error::{Error, Result};
use crate::sys::{self, Links};

/// Stands for one watched directory. Watching it again gives the same key, and each must be given back.
pub type Key = i32;

/// What a hint says. The values are inotify's, and every source speaks them.
pub mod mask {
    pub const ACCESS: u32 = 0x1;
    pub const MODIFY: u32 = 0x2;
    pub const ATTRIB: u32 = 0x4;
    pub const CLOSE_WRITE: u32 = 0x8;
    pub const CLOSE_NO_WRITE: u32 = 0x10;
    pub const OPEN: u32 = 0x20;
    pub const MOVED_FROM: u32 = 0x40;
    pub const MOVED_TO: u32 = 0x80;
    pub const CREATE: u32 = 0x100;
    pub const DELETE: u32 = 0x200;
    pub const DELETE_SELF: u32 = 0x400;
    pub const MOVE_SELF: u32 = 0x800;
    pub const UNMOUNT: u32 = 0x2000;
    /// Hints were lost.
    pub const OVERFLOW: u32 = 0x4000;
    /// The kernel dropped the watch.
    pub const IGNORED: u32 = 0x8000;
    pub const IS_DIRECTORY: u32 = 0x4000_0000;
    /// Not inotify's: something happened to the name, or with no name in the directory, and the source can't say what.
    pub const VAGUE: u32 = 0x1_0000;
    /// Not inotify's: the name is the whole path of a mount point that came or went.
    pub const MOUNT: u32 = 0x2_0000;

    pub const ARRIVED: u32 = CREATE | MOVED_TO;
    pub const LEFT: u32 = DELETE | MOVED_FROM;
    /// The name may stand for another file now.
    pub const NAMES: u32 = ARRIVED | LEFT;
    /// The watched directory itself is no longer where it was.
    pub const DISPLACED: u32 = DELETE_SELF | MOVE_SELF | UNMOUNT | IGNORED;
    pub const CHANGES: u32 = NAMES | MODIFY | ATTRIB | DELETE_SELF | MOVE_SELF;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Interest {
    /// A directory of a tree. A source that watches whole trees starts one at each `top`.
    Tree { top: bool },
    /// Every change to the entries of one directory.
    Entries,
    /// Only names that come and go in one directory.
    Names,
    /// Only that the directory is moved or deleted.
    Itself,
    /// Changes to a file, through any of its names.
    File,
}

pub trait Source: Send + Sync {
    fn name(&self) -> &'static str;
    /// Hints are complete after [`Self::flush`], spell names as the directory does, and mean what they say.
    fn is_exact(&self) -> bool;
    /// Once this returns, the OS is listening. `StorageFull` means that a limit is reached.
    fn watch(&self, path: &[u8], interest: Interest, links: Links) -> io::Result<Key>;
    fn unwatch(&self, keys: &[Key]);
    /// Moves what the OS has queued into the inbox.
    fn flush(&self);
    /// May sleep until the inbox has news or the time has come, if it knows a quicker way than the inbox's own.
    fn wait(&self, _inbox: &Inbox, _deadline: Option<Instant>) {}
}

#[derive(Debug, Clone, Copy)]
#[cfg_attr(not(target_os = "linux"), expect(dead_code, reason = "only inotify can be told what to report"))]
pub struct Subscription {
    /// What to hear of, for the widest interests.
    pub mask: u32,
    /// Hints are wanted at once, and not gathered for a millisecond or two to save wake-ups.
    pub eager: bool,
    /// For raw watchers, which get an inotify instance of their own so that their opens and reads flood nobody.
    pub raw: bool,
}

/// The name of this system's own back end.
pub const NATIVE: &str = match () {
    () if cfg!(target_os = "linux") => "inotify",
    () if cfg!(target_os = "macos") => "fsevents",
    () if cfg!(windows) => "windows",
    () => "kqueue",
};

/// A source, if there is one, and the choice for each directory between it and polling.
pub struct Sensor {
    source: Option<Box<dyn Source>>,
    /// By device, whether to poll. `None` if the caller insists on native events.
    remote: Option<Mutex<HashMap<u64, bool>>>,
}

impl Sensor {
    pub fn start(backend: Backend, inbox: &Arc<Inbox>, subscription: Subscription) -> io::Result<Self> {
        let source: Box<dyn Source> = match backend {
            Backend::Poll => return Ok(Self::polling()),
            #[cfg(target_os = "linux")]
            Backend::Auto | Backend::Native => Box::new(inotify::Inotify::start(inbox, subscription)?),
            _ => Box::new(notify::Notify::new(inbox, subscription)),
        };
        Ok(Self { source: Some(source), remote: (backend == Backend::Auto).then(Mutex::default) })
    }

    pub fn polling() -> Self {
        Self { source: None, remote: None }
    }

    pub fn name(&self) -> &'static str {
        self.source.as_ref().map_or("poll", |source| source.name())
    }

    pub fn is_exact(&self) -> bool {
        self.source.as_ref().is_some_and(|source| source.is_exact())
    }

    /// `None` where events can't work, so that the path must be polled.
    pub fn watch(&self, path: &[u8], device: u64, interest: Interest, links: Links) -> Result<Option<Key>> {
        let is_remote =
            |known: &Mutex<HashMap<u64, bool>>| *known.lock().entry(device).or_insert_with(|| sys::is_remote(path));
        let Some(source) = self.source.as_ref().filter(|_| !self.remote.as_ref().is_some_and(is_remote)) else {
            return Ok(None);
        };
        source.watch(path, interest, links).map(Some).map_err(|error| match error.kind() {
            io::ErrorKind::StorageFull => Error::new("ENOSPC", "get events for", path, LIMIT_REACHED),
            _ => Error::io("watch", path, &error),
        })
    }

    pub fn unwatch(&self, keys: &[Key]) {
        if let Some(source) = self.source.as_ref().filter(|_| !keys.is_empty()) {
            source.unwatch(keys);
        }
    }

    /// Waits for a hint, a wake-up or `deadline`.
    pub fn next_mail(&self, inbox: &Inbox, deadline: Option<Instant>) -> Mail {
        self.source.iter().for_each(|source| source.wait(inbox, deadline));
        inbox.take(deadline)
    }

    pub fn flush(&self) {
        self.source.iter().for_each(|source| source.flush());
    }

    /// Device numbers are used again after an unmount.
    pub fn forget_devices(&self) {
        self.remote.iter().for_each(|known| known.lock().clear());
    }
}

const LIMIT_REACHED: &str = if cfg!(target_os = "linux") {
    "the limit on watches is reached; raise it with sysctl fs.inotify.max_user_watches"
} else {
    "the limit on open files is reached; raise it with ulimit -n"
};

/// Why [`Sensor::start`] failed, with the remedy.
pub fn start_error(path: &[u8], error: &io::Error) -> Error {
    let general = Error::io("get events for", path, error);
    let cause = "no inotify instance is left; raise sysctl fs.inotify.max_user_instances, or ulimit -n";
    if general.code == "EMFILE" { Error::new("EMFILE", "get events for", path, cause) } else { general }
}
