//! Where a watcher's hints come from: inotify on Linux, and the `notify` crate elsewhere.
//!
//! A watcher has one [`Source`] and one [`Inbox`]. It asks the source for a watch on each directory, and the OS's
//! events for those then arrive in the inbox as [`Hint`]s. Where the OS can't report changes, as on a network mount,
//! the source gives no watch, and the watcher polls that directory.

mod hint;
mod inbox;
#[cfg(target_os = "linux")]
mod inotify;
mod native;
mod notify;

use std::io;
use std::sync::Arc;
use std::time::Instant;

use hashbrown::HashMap;
pub use hint::{Hint, Mask, WatchId};
pub use inbox::{HintBatch, Inbox};
use native::NativeSource;
pub use native::{Consumer, Interest, Latency, NATIVE_NAME, Subscription, WatchRef, WatchRequest};
use parking_lot::Mutex;

use super::options::Backend;
use crate::error::{Error, Result};
use crate::sys;

const LIMIT_REACHED: &str = if cfg!(target_os = "linux") {
    "the limit on watches is reached; raise it with sysctl fs.inotify.max_user_watches"
} else {
    "the limit on open files is reached; raise it with ulimit -n"
};

pub struct Source {
    /// `None` if everything is polled.
    native: Option<Box<dyn NativeSource>>,
    /// Whether each device seen so far is remote. `None` if the caller insists on native events even there.
    is_remote: Option<Mutex<HashMap<u64, bool>>>,
}

impl Source {
    /// `first_root` is only for the error.
    pub fn start(backend: Backend, inbox: &Arc<Inbox>, subscription: Subscription, first_root: &[u8]) -> Result<Self> {
        let native: io::Result<Box<dyn NativeSource>> = match backend {
            Backend::Poll => return Ok(Self::polling()),
            #[cfg(target_os = "linux")]
            Backend::Auto | Backend::Native if !is_notify_forced() => {
                inotify::Inotify::start(inbox, subscription).map(|it| Box::new(it) as _)
            }
            _ => Ok(Box::new(notify::Notify::new(inbox, subscription))),
        };
        let native = native.map_err(|error| start_error(first_root, &error))?;
        Ok(Self { native: Some(native), is_remote: (backend == Backend::Auto).then(Mutex::default) })
    }

    /// A source that gives no watches, so that everything is polled.
    pub fn polling() -> Self {
        Self { native: None, is_remote: None }
    }

    pub fn name(&self) -> &'static str {
        if self.native.is_some() { NATIVE_NAME } else { "poll" }
    }

    /// See [`NativeSource::is_exact`].
    pub fn is_exact(&self) -> bool {
        self.native.as_ref().is_some_and(|native| native.is_exact())
    }

    /// Whether there are hints, but they may be late, merged or spelled differently.
    pub fn has_approximate_hints(&self) -> bool {
        self.native.as_ref().is_some_and(|native| !native.is_exact())
    }

    /// Watches a path on `device`. `None` means that events can't work there, so that it must be polled.
    pub fn watch(&self, request: &WatchRequest, device: u64) -> Result<Option<WatchId>> {
        let Some(native) = &self.native else { return Ok(None) };
        if let Some(is_remote) = &self.is_remote
            && *is_remote.lock().entry(device).or_insert_with(|| sys::is_remote(request.path))
        {
            return Ok(None);
        }
        let watched = native.watch(request);
        if let Some(is_remote) = self.is_remote.as_ref().filter(|_| watched.is_err()) {
            // A path that has gone passes for local, and that answer must not stand for its whole device.
            is_remote.lock().remove(&device);
        }
        watched.map(Some).map_err(|error| match error.kind() {
            io::ErrorKind::StorageFull => Error::new("ENOSPC", "get events for", request.path, LIMIT_REACHED),
            _ => Error::io("watch", request.path, &error),
        })
    }

    /// See [`NativeSource::watch_again`].
    pub fn watch_again(&self, watch: &WatchRef, interest: Interest) {
        if let Some(native) = &self.native {
            native.watch_again(watch, interest);
        }
    }

    pub fn unwatch(&self, watches: &[WatchRef]) {
        if let Some(native) = self.native.as_ref().filter(|_| !watches.is_empty()) {
            native.unwatch(watches);
        }
    }

    /// Waits for a hint, a wake-up or `deadline`, and empties the inbox.
    pub fn next_hints(&self, inbox: &Inbox, deadline: Option<Instant>) -> HintBatch {
        if let Some(native) = &self.native {
            native.wait(inbox, deadline);
        }
        inbox.take(deadline)
    }

    /// Moves what the OS has queued into the inbox.
    pub fn flush(&self) {
        if let Some(native) = &self.native {
            native.flush();
        }
    }

    /// See [`NativeSource::synchronize`].
    pub fn synchronize(&self) -> bool {
        self.native.as_ref().is_none_or(|native| native.synchronize())
    }

    /// Forgets which devices are remote, since the OS reuses device numbers after an unmount.
    pub fn forget_devices(&self) {
        if let Some(is_remote) = &self.is_remote {
            is_remote.lock().clear();
        }
    }
}

/// Lets tests and benchmarks on Linux run the source that the other systems get.
#[cfg(target_os = "linux")]
fn is_notify_forced() -> bool {
    std::env::var_os("WATCHPOINT_SOURCE").is_some_and(|name| name == "notify")
}

fn start_error(path: &[u8], error: &io::Error) -> Error {
    let general = Error::io("get events for", path, error);
    let cause = "no inotify instance is left; raise sysctl fs.inotify.max_user_instances, or ulimit -n";
    if general.code == "EMFILE" { Error::new("EMFILE", "get events for", path, cause) } else { general }
}
