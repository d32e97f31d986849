//! Linux: one inotify instance and one reading thread, shared by all watchers of the process.

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering};
use std::sync::{Arc, Weak};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use parking_lot::{Mutex, RwLock};
use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, epoll, eventfd, poll};
use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use rustix::io::{Errno, retry_on_intr};

use super::mounts::Mounts;
use super::{Hint, Inbox, Interest, Key, Source, Subscription, mask};
use crate::sys::Links;
use crate::{job, stat};

/// While nobody is in a hurry the reader pauses this long between reads, so that a burst costs a wake-up for hundreds
/// of events and not one for each. The kernel's queue holds some 30 ms of the fastest writer.
const GATHER: Duration = Duration::from_millis(2);

const MOUNTS: u64 = 1;

/// One subscriber's share of one kernel watch.
struct Share {
    subscriber: u32,
    count: u32,
    mask: u32,
}

#[derive(Default)]
struct Routes {
    shares: HashMap<Key, Vec<Share>>,
    inboxes: HashMap<u32, Arc<Inbox>>,
}

struct Instance {
    descriptor: OwnedFd,
    /// What the reader sleeps on: `descriptor`, unless a subscriber stands in; `stop`; and the mount table.
    waits: OwnedFd,
    has_stand_in: AtomicBool,
    stop: OwnedFd,
    stopping: AtomicBool,
    routes: Mutex<Routes>,
    /// Shared while a watch is added and exclusive while one is removed: otherwise a watch that the kernel has just
    /// handed to one subscriber could be removed for another.
    kernel: RwLock<()>,
    /// Held while reading, to keep hints in order. It holds a time before everything that is still unread.
    reading: Mutex<i64>,
    eager: AtomicUsize,
}

impl Instance {
    /// Hands out all that was queued when it was called.
    fn pump(&self) {
        let mut since = self.reading.lock();
        let started = stat::now();
        let mut left = rustix::io::ioctl_fionread(&self.descriptor).unwrap_or(u64::MAX);
        let mut buffer = [MaybeUninit::uninit(); 64 * 1024];
        let mut reader = inotify::Reader::new(&self.descriptor, &mut buffer);
        let mut hints = Vec::new();
        while left > 0 || !reader.is_buffer_empty() {
            match reader.next() {
                Ok(event) => {
                    let name = event.file_name().map_or(&[][..], |name| name.to_bytes());
                    // The size of the record: a header, and the name with a NUL, padded to the header's size.
                    let padded = if name.is_empty() { 0 } else { (name.len() + 1).next_multiple_of(16) };
                    left = left.saturating_sub(16 + padded as u64);
                    hints.push(Hint { cookie: event.cookie(), ..Hint::new(event.wd(), name, event.events().bits()) });
                }
                Err(Errno::INTR) => {}
                Err(Errno::AGAIN) => break,
                Err(_) => {
                    hints.push(Hint::overflow());
                    break;
                }
            }
        }
        self.route(hints, *since);
        *since = started;
    }

    fn route(&self, hints: Vec<Hint>, since: i64) {
        let routes = self.routes.lock();
        let mut sorted: HashMap<u32, Vec<Hint>> = HashMap::new();
        for hint in hints {
            let mut give = |subscriber| sorted.entry(subscriber).or_default().push(hint.clone());
            if hint.has(mask::OVERFLOW | mask::MOUNT) {
                routes.inboxes.keys().copied().for_each(give);
            } else if let Some(shares) = routes.shares.get(&hint.key) {
                shares.iter().filter(|share| hint.has(share.mask)).for_each(|share| give(share.subscriber));
            }
        }
        let posts: Vec<_> =
            sorted.into_iter().filter_map(|(id, hints)| Some((Arc::clone(routes.inboxes.get(&id)?), hints))).collect();
        drop(routes);
        posts.into_iter().for_each(|(inbox, hints)| inbox.post(hints, since));
    }

    fn read_until_stopped(&self, mut mounts: Option<Mounts>) {
        while !self.stopping.load(Ordering::Acquire) {
            let mut ready = [MaybeUninit::uninit(); 3];
            let woken = epoll::wait(&self.waits, &mut ready, None);
            let failed = woken.is_err();
            let remounted = woken.is_ok_and(|(ready, _)| ready.iter().any(|event| { event.data }.u64() == MOUNTS));
            self.pump();
            if let Some(mounts) = mounts.as_mut().filter(|_| remounted) {
                self.route(mounts.changes().iter().map(|at| Hint::new(-1, at, mask::MOUNT)).collect(), stat::now());
            }
            if failed || self.eager.load(Ordering::Relaxed) == 0 {
                std::thread::park_timeout(GATHER);
            }
        }
    }
}

/// Ends the reader, and closes the instance, when its last subscriber goes.
struct Hub {
    instance: Arc<Instance>,
    reader: Option<JoinHandle<()>>,
}

impl Hub {
    fn shared(raw: bool) -> io::Result<Arc<Self>> {
        static HUBS: Mutex<[Weak<Hub>; 2]> = Mutex::new([const { Weak::new() }; 2]);
        let slot = &mut HUBS.lock()[usize::from(raw)];
        if let Some(hub) = slot.upgrade() {
            return Ok(hub);
        }
        let instance = Arc::new(Instance {
            descriptor: inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?,
            waits: epoll::create(epoll::CreateFlags::CLOEXEC)?,
            has_stand_in: AtomicBool::new(false),
            stop: eventfd(0, EventfdFlags::CLOEXEC)?,
            stopping: AtomicBool::new(false),
            routes: Mutex::default(),
            kernel: RwLock::default(),
            reading: Mutex::new(stat::now()),
            eager: AtomicUsize::new(0),
        });
        let (theirs, mounts) = (Arc::clone(&instance), if raw { None } else { Mounts::open() });
        for descriptor in [&instance.descriptor, &instance.stop] {
            epoll::add(&instance.waits, descriptor, epoll::EventData::new_u64(0), epoll::EventFlags::IN)?;
        }
        if let Some(mounts) = &mounts {
            epoll::add(&instance.waits, mounts.file(), epoll::EventData::new_u64(MOUNTS), epoll::EventFlags::PRI)?;
        }
        let reader = job::spawn_thread(move || theirs.read_until_stopped(mounts)).map_err(io::Error::other)?;
        let hub = Arc::new(Self { instance, reader: Some(reader) });
        *slot = Arc::downgrade(&hub);
        Ok(hub)
    }
}

impl Drop for Hub {
    fn drop(&mut self) {
        self.instance.stopping.store(true, Ordering::Release);
        let signalled = retry_on_intr(|| rustix::io::write(&self.instance.stop, &1u64.to_ne_bytes())).is_ok();
        if let Some(reader) = self.reader.take().filter(|_| signalled) {
            reader.thread().unpark();
            let _ = reader.join();
        }
    }
}

/// One subscriber.
pub struct Inotify {
    hub: Arc<Hub>,
    id: u32,
    subscription: Subscription,
    /// Wakes it while it stands in for the reader.
    bell: Option<Arc<OwnedFd>>,
}

impl Inotify {
    pub fn start(inbox: &Arc<Inbox>, subscription: Subscription) -> io::Result<Self> {
        static NEXT: AtomicU32 = AtomicU32::new(0);
        let (hub, id) = (Hub::shared(subscription.raw)?, NEXT.fetch_add(1, Ordering::Relaxed));
        hub.instance.routes.lock().inboxes.insert(id, Arc::clone(inbox));
        hub.instance.eager.fetch_add(subscription.eager.into(), Ordering::Relaxed);
        let bell =
            subscription.eager.then(|| eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK).ok()).flatten();
        Ok(Self { hub, id, subscription, bell: bell.map(Arc::new) })
    }

    /// Gives up `count` holds on each key, and removes the watches that nobody holds any more.
    fn release(&self, keys: &[Key], count: u32) {
        let instance = &self.hub.instance;
        for keys in keys.chunks(1024) {
            let exclusive = instance.kernel.write();
            let mut routes = instance.routes.lock();
            for key in keys {
                let Some(shares) = routes.shares.get_mut(key) else { continue };
                shares.retain_mut(|share| {
                    share.count -= if share.subscriber == self.id { count.min(share.count) } else { 0 };
                    share.count > 0
                });
                if shares.is_empty() {
                    routes.shares.remove(key);
                    // It fails where the kernel has dropped the watch along with its directory.
                    let _ = inotify::remove_watch(&instance.descriptor, *key);
                }
            }
            drop((routes, exclusive));
            // Each removal queues an event, and thousands would overflow the queue for everybody.
            instance.pump();
        }
    }
}

impl Source for Inotify {
    fn name(&self) -> &'static str {
        "inotify"
    }

    fn is_exact(&self) -> bool {
        true
    }

    fn watch(&self, path: &[u8], interest: Interest, links: Links) -> io::Result<Key> {
        let itself = mask::DELETE_SELF | mask::MOVE_SELF;
        let wanted = match interest {
            Interest::Tree { .. } | Interest::Entries | Interest::File => self.subscription.mask,
            Interest::Names => mask::NAMES | itself,
            Interest::Itself => itself,
        };
        let mut flags = WatchFlags::from_bits_retain(wanted) | WatchFlags::MASK_ADD;
        flags.set(WatchFlags::EXCL_UNLINK, !self.subscription.raw);
        flags.set(WatchFlags::ONLYDIR, interest != Interest::File);
        flags.set(WatchFlags::DONT_FOLLOW, links == Links::Keep);

        let instance = &self.hub.instance;
        let _shared = instance.kernel.read();
        let key = retry_on_intr(|| inotify::add_watch(&instance.descriptor, path, flags))?;
        let mut routes = instance.routes.lock();
        let shares = routes.shares.entry(key).or_insert_with(|| Vec::with_capacity(1));
        let mask = wanted | mask::UNMOUNT | mask::IGNORED;
        match shares.iter_mut().find(|share| share.subscriber == self.id) {
            Some(share) => (share.count, share.mask) = (share.count + 1, share.mask | mask),
            None => shares.push(Share { subscriber: self.id, count: 1, mask }),
        }
        Ok(key)
    }

    fn unwatch(&self, keys: &[Key]) {
        self.release(keys, 1);
    }

    fn flush(&self) {
        self.hub.instance.pump();
    }

    /// One subscriber in a hurry stands in for the reader while it has nothing else to do, which spares its hints a
    /// trip through another thread.
    fn wait(&self, inbox: &Inbox, deadline: Option<Instant>) {
        let instance = &self.hub.instance;
        let Some(bell) = &self.bell else { return };
        if instance.has_stand_in.swap(true, Ordering::Acquire) {
            return;
        }
        let reader_waits_for =
            |events| epoll::modify(&instance.waits, &instance.descriptor, epoll::EventData::new_u64(0), events);
        let _ = reader_waits_for(epoll::EventFlags::empty());
        let theirs = Arc::clone(bell);
        let ring = move || _ = rustix::io::write(&theirs, &1u64.to_ne_bytes());
        while inbox.sleep_elsewhere(Some(Box::new(ring.clone()))) {
            let left = deadline.and_then(|at| Timespec::try_from(at.saturating_duration_since(Instant::now())).ok());
            let mut waits = [PollFd::new(&instance.descriptor, PollFlags::IN), PollFd::new(bell, PollFlags::IN)];
            let woken = poll(&mut waits, left.as_ref());
            inbox.sleep_elsewhere(None);
            if !waits[1].revents().is_empty() {
                let _ = rustix::io::read(bell, &mut [0; 8]);
            }
            instance.pump();
            if !matches!(woken, Ok(1..)) {
                break;
            }
        }
        let _ = reader_waits_for(epoll::EventFlags::IN);
        instance.has_stand_in.store(false, Ordering::Release);
    }
}

impl Drop for Inotify {
    fn drop(&mut self) {
        let instance = &self.hub.instance;
        instance.eager.fetch_sub(self.subscription.eager.into(), Ordering::Relaxed);
        let mut routes = instance.routes.lock();
        routes.inboxes.remove(&self.id);
        let is_mine = |shares: &[Share]| shares.iter().any(|share| share.subscriber == self.id);
        let keys: Vec<Key> = routes.shares.iter().filter(|(_, shares)| is_mine(shares)).map(|(key, _)| *key).collect();
        drop(routes);
        self.release(&keys, u32::MAX);
    }
}
