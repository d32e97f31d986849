//! The source for Linux. Each watcher subscribes to an inotify instance that the whole process shares.
//!
//! The instance and its reader thread start with the first subscriber and end with the last. inotify is used directly,
//! and not through the `notify` crate, because that can neither leave out ignored directories nor share an instance.

mod instance;
mod mounts;
mod routes;

use std::io;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Weak};
use std::thread::JoinHandle;
use std::time::Instant;

use instance::Instance;
use mounts::Mounts;
use parking_lot::Mutex;
use routes::SubscriberId;
use rustix::fs::inotify::WatchFlags;

use super::hint::{Mask, WatchId};
use super::inbox::Inbox;
use super::native::{Consumer, Interest, Latency, NativeSource, Subscription, WatchRef, WatchRequest};
use crate::job;
use crate::sys::Links;

/// An instance with its reader thread. Dropping it ends the thread and closes the instance.
struct Reader {
    instance: Arc<Instance>,
    thread: Option<JoinHandle<()>>,
}

impl Reader {
    /// The one that is running for this kind of consumer, or else a new one.
    fn shared(consumer: Consumer) -> io::Result<Arc<Self>> {
        static FOR_CHECKING: Mutex<Weak<Reader>> = Mutex::new(Weak::new());
        static FOR_RAW: Mutex<Weak<Reader>> = Mutex::new(Weak::new());
        let mut running = match consumer {
            Consumer::Checking => FOR_CHECKING.lock(),
            Consumer::Raw => FOR_RAW.lock(),
        };
        if let Some(reader) = running.upgrade() {
            return Ok(reader);
        }
        let mounts = if consumer == Consumer::Checking { Mounts::open() } else { None };
        let instance = Arc::new(Instance::new(mounts.as_ref())?);
        let for_thread = Arc::clone(&instance);
        let thread = job::spawn_thread(move || for_thread.read_until_stopped(mounts)).map_err(io::Error::other)?;
        let reader = Arc::new(Self { instance, thread: Some(thread) });
        *running = Arc::downgrade(&reader);
        Ok(reader)
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        if self.instance.stop().is_ok()
            && let Some(thread) = self.thread.take()
        {
            thread.thread().unpark();
            let _ = thread.join();
        }
    }
}

/// One watcher's subscription.
pub struct Inotify {
    reader: Arc<Reader>,
    id: SubscriberId,
    subscription: Subscription,
}

impl Inotify {
    pub fn start(inbox: &Arc<Inbox>, subscription: Subscription) -> io::Result<Self> {
        static NEXT_ID: AtomicU32 = AtomicU32::new(0);
        let reader = Reader::shared(subscription.consumer)?;
        let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
        reader.instance.subscribe(id, inbox, subscription.latency);
        Ok(Self { reader, id, subscription })
    }

    fn mask_for(&self, interest: Interest) -> Mask {
        match interest {
            Interest::TreeRoot | Interest::Subdirectory | Interest::Entries | Interest::File => self.subscription.mask,
            Interest::Names => Mask::NAME_CHANGED | Mask::SELF_CHANGED,
            Interest::Itself => Mask::SELF_CHANGED,
        }
    }
}

impl NativeSource for Inotify {
    fn is_exact(&self) -> bool {
        true
    }

    fn watch(&self, request: &WatchRequest) -> io::Result<WatchId> {
        let mut flags = WatchFlags::empty();
        flags.set(WatchFlags::EXCL_UNLINK, self.subscription.consumer == Consumer::Checking);
        flags.set(WatchFlags::ONLYDIR, request.interest != Interest::File);
        flags.set(WatchFlags::DONT_FOLLOW, request.links == Links::Keep);
        self.reader.instance.watch(self.id, request, self.mask_for(request.interest), flags)
    }

    fn watch_again(&self, watch: &WatchRef, interest: Interest) {
        self.reader.instance.watch_again(self.id, watch.clone(), self.mask_for(interest));
    }

    fn unwatch(&self, watches: &[WatchRef]) {
        self.reader.instance.unwatch(self.id, watches);
    }

    fn flush(&self) {
        self.reader.instance.read_queued();
    }

    /// The kernel queues an event before the call that caused it returns.
    fn synchronize(&self) -> bool {
        true
    }

    fn wait(&self, inbox: &Inbox, deadline: Option<Instant>) {
        if self.subscription.latency == Latency::Lowest {
            self.reader.instance.read_directly(inbox, deadline);
        }
    }
}

impl Drop for Inotify {
    fn drop(&mut self) {
        self.reader.instance.unsubscribe(self.id, self.subscription.latency);
    }
}
