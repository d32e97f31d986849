//! One inotify instance that many watchers share, and the loop that reads it.
//!
//! A user has only 128 instances by default, so a process takes one for all its watchers. Whoever reads the kernel's
//! queue, be it the reader thread or a watcher that needs to be up to date, passes each hint on to the inboxes that
//! [`Routes`] names.

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};
use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, epoll, eventfd, poll};
use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use rustix::io::{Errno, retry_on_intr};

use super::mounts::Mounts;
use super::routes::{Routes, SubscriberId};
use crate::stat;
use crate::watch::source::hint::{Hint, Mask, WatchId};
use crate::watch::source::inbox::Inbox;
use crate::watch::source::native::{Latency, WatchRef, WatchRequest};

/// Unless a subscriber wants the lowest latency, the reader pauses this long between reads, so that a burst costs one
/// wake-up for hundreds of events. The kernel's queue holds some 30 ms of the fastest writer.
const PAUSE_BETWEEN_READS: Duration = Duration::from_millis(2);
/// The pause after a read that had nothing for anybody, as when a directory above the roots is busy.
const PAUSE_AFTER_NOISE: Duration = Duration::from_millis(10);

/// The tags by which the reader tells its epoll events apart.
const EVENTS_OR_STOP: epoll::EventData = epoll::EventData::new_u64(0);
const MOUNT_TABLE: epoll::EventData = epoll::EventData::new_u64(1);

pub struct Instance {
    inotify: OwnedFd,
    /// What the reader thread sleeps on: `inotify`, `stop_signal` and the mount table.
    epoll: OwnedFd,
    stop_signal: OwnedFd,
    is_stopping: AtomicBool,
    /// A subscriber is in [`Self::read_directly`], and the reader thread does not wake for `inotify` meanwhile.
    is_read_directly: AtomicBool,
    /// The eventfd through which other threads wake that subscriber.
    wake_signal: Arc<OwnedFd>,
    low_latency_subscribers: AtomicUsize,
    routes: Mutex<Routes>,
    /// Shared while a watch is added, and exclusive while one is removed. Otherwise a watch that the kernel has just
    /// handed to one subscriber could be removed on behalf of another.
    watch_changes: RwLock<()>,
    /// A time before every event that is still unread. It stays locked during a read, which keeps hints in order.
    unread_since: Mutex<i64>,
}

impl Instance {
    pub fn new(mounts: Option<&Mounts>) -> io::Result<Self> {
        let instance = Self {
            inotify: inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?,
            epoll: epoll::create(epoll::CreateFlags::CLOEXEC)?,
            stop_signal: eventfd(0, EventfdFlags::CLOEXEC)?,
            is_stopping: AtomicBool::new(false),
            is_read_directly: AtomicBool::new(false),
            wake_signal: Arc::new(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?),
            low_latency_subscribers: AtomicUsize::new(0),
            routes: Mutex::default(),
            watch_changes: RwLock::default(),
            unread_since: Mutex::new(stat::now()),
        };
        for descriptor in [&instance.inotify, &instance.stop_signal] {
            epoll::add(&instance.epoll, descriptor, EVENTS_OR_STOP, epoll::EventFlags::IN)?;
        }
        if let Some(mounts) = mounts {
            epoll::add(&instance.epoll, mounts.file(), MOUNT_TABLE, epoll::EventFlags::PRI)?;
        }
        Ok(instance)
    }

    pub fn subscribe(&self, subscriber: SubscriberId, inbox: &Arc<Inbox>, latency: Latency) {
        // Events are routed when they are read, so those still queued would reach a newcomer to the same directory.
        self.read_queued();
        self.routes.lock().subscribe(subscriber, Arc::clone(inbox));
        self.low_latency_subscribers.fetch_add(usize::from(latency == Latency::Lowest), Ordering::Relaxed);
    }

    pub fn unsubscribe(&self, subscriber: SubscriberId, latency: Latency) {
        self.low_latency_subscribers.fetch_sub(usize::from(latency == Latency::Lowest), Ordering::Relaxed);
        let watches = self.routes.lock().unsubscribe(subscriber);
        self.release(&watches, |routes, &id| routes.release_all(subscriber, id));
    }

    pub fn watch(
        &self,
        subscriber: SubscriberId,
        request: &WatchRequest,
        mask: Mask,
        flags: WatchFlags,
    ) -> io::Result<WatchId> {
        // The kernel's mask is the union of what all subscribers have asked for.
        let flags = flags | WatchFlags::from_bits_retain(mask.bits()) | WatchFlags::MASK_ADD;
        let _shared = self.watch_changes.read();
        let id = WatchId::new(retry_on_intr(|| inotify::add_watch(&self.inotify, request.path, flags))?);
        self.routes.lock().add(subscriber, WatchRef { id, only: request.only.map(Into::into) }, mask);
        Ok(id)
    }

    /// The kernel's watch must have `mask` already.
    pub fn watch_again(&self, subscriber: SubscriberId, watch: WatchRef, mask: Mask) {
        self.routes.lock().add(subscriber, watch, mask);
    }

    pub fn unwatch(&self, subscriber: SubscriberId, watches: &[WatchRef]) {
        self.release(watches, |routes, watch| routes.release_one(subscriber, watch));
    }

    /// Calls `release` for each of `watches`, and removes from the kernel each watch that it returns.
    fn release<T>(&self, watches: &[T], release: impl Fn(&mut Routes, &T) -> Option<WatchId>) {
        for chunk in watches.chunks(1024) {
            let exclusive = self.watch_changes.write();
            let mut routes = self.routes.lock();
            for unused in chunk.iter().filter_map(|watch| release(&mut routes, watch)) {
                // It fails where the kernel has removed the watch along with its directory.
                let _ = inotify::remove_watch(&self.inotify, unused.number());
            }
            drop((routes, exclusive));
            // Each removal queues an IN_IGNORED, and thousands of them would overflow the queue for everybody.
            self.read_queued();
        }
    }

    /// Reads all that was queued when it was called, and posts it to the inboxes. Returns how many got something.
    pub fn read_queued(&self) -> usize {
        let mut unread_since = self.unread_since.lock();
        let started = stat::now();
        // Counting the bytes ends the loop even if a writer never stops.
        let mut bytes_left = rustix::io::ioctl_fionread(&self.inotify).unwrap_or(u64::MAX);
        let mut buffer = [MaybeUninit::uninit(); 64 * 1024];
        let mut reader = inotify::Reader::new(&self.inotify, &mut buffer);
        let mut hints = Vec::new();
        while bytes_left > 0 || !reader.is_buffer_empty() {
            match reader.next() {
                Ok(event) => {
                    let name = event.file_name().map_or(&[][..], |name| name.to_bytes());
                    bytes_left = bytes_left.saturating_sub(record_size(name));
                    let (watch, mask) = (WatchId::new(event.wd()), Mask::from_bits_retain(event.events().bits()));
                    hints.push(Hint { cookie: event.cookie(), ..Hint::new(watch, name, mask) });
                }
                Err(Errno::INTR) => {}
                Err(Errno::AGAIN) => break,
                Err(_) => {
                    hints.push(Hint::overflow());
                    break;
                }
            }
        }
        self.post(hints, std::mem::replace(&mut *unread_since, started))
    }

    fn post(&self, hints: Vec<Hint>, since: i64) -> usize {
        let sorted = self.routes.lock().sort(hints);
        let recipients = sorted.len();
        for (inbox, hints) in sorted {
            inbox.post(hints, since);
        }
        recipients
    }

    /// The reader thread's loop.
    pub fn read_until_stopped(&self, mut mounts: Option<Mounts>) {
        while !self.is_stopping.load(Ordering::Acquire) {
            let mut ready = [MaybeUninit::uninit(); 3];
            let woken = epoll::wait(&self.epoll, &mut ready, None);
            let has_failed = woken.is_err();
            let is_mount_change = woken.is_ok_and(|(ready, _)| ready.iter().any(|event| { event.data } == MOUNT_TABLE));
            let recipients = self.read_queued();
            if let Some(mounts) = mounts.as_mut().filter(|_| is_mount_change) {
                let hints = mounts.changes().into_iter().map(|point| Hint::new(WatchId::NONE, &point, Mask::MOUNT));
                self.post(hints.collect(), stat::now());
            }
            if has_failed || self.low_latency_subscribers.load(Ordering::Relaxed) == 0 {
                std::thread::park_timeout(if recipients == 0 { PAUSE_AFTER_NOISE } else { PAUSE_BETWEEN_READS });
            }
        }
    }

    /// Tells the reader thread to end.
    pub fn stop(&self) -> io::Result<()> {
        self.is_stopping.store(true, Ordering::Release);
        signal(&self.stop_signal)
    }

    /// Reads the instance on the calling thread until `inbox` has something or `deadline` has passed, which saves the
    /// hints a trip through the reader thread. One subscriber can do so at a time; for others it returns at once.
    pub fn read_directly(&self, inbox: &Inbox, deadline: Option<Instant>) {
        if self.is_read_directly.swap(true, Ordering::Acquire) {
            return;
        }
        let wake_signal = &self.wake_signal;
        let wake_reader_for = |events| _ = epoll::modify(&self.epoll, &self.inotify, EVENTS_OR_STOP, events);
        wake_reader_for(epoll::EventFlags::empty());
        loop {
            let for_waker = Arc::clone(wake_signal);
            if !inbox.set_waker(move || _ = signal(&for_waker)) {
                break;
            }
            let timeout = deadline.and_then(|at| Timespec::try_from(at.saturating_duration_since(Instant::now())).ok());
            let mut polled = [PollFd::new(&self.inotify, PollFlags::IN), PollFd::new(wake_signal, PollFlags::IN)];
            let ready = poll(&mut polled, timeout.as_ref());
            inbox.clear_waker();
            if !polled[1].revents().is_empty() {
                let _ = rustix::io::read(wake_signal, &mut [0; 8]);
            }
            self.read_queued();
            // Other subscribers' events keep the poll from timing out, so the deadline is checked here too.
            if !matches!(ready, Ok(1..)) || deadline.is_some_and(|at| at <= Instant::now()) {
                break;
            }
        }
        wake_reader_for(epoll::EventFlags::IN);
        self.is_read_directly.store(false, Ordering::Release);
    }
}

/// The size of a `struct inotify_event`: a header, then the name and a NUL, padded to a multiple of the header's size.
fn record_size(name: &[u8]) -> u64 {
    const HEADER: usize = 16;
    let padded_name = if name.is_empty() { 0 } else { (name.len() + 1).next_multiple_of(HEADER) };
    (HEADER + padded_name) as u64
}

/// Makes an eventfd readable.
fn signal(eventfd: &OwnedFd) -> io::Result<()> {
    retry_on_intr(|| rustix::io::write(eventfd, &1u64.to_ne_bytes()))?;
    Ok(())
}
