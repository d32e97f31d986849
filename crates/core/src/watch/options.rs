//! A watcher's options, with their defaults. docs/watching.md describes them for users.

use std::sync::Arc;
use std::time::Duration;

use crate::filter::Filter;
use crate::index::diff::{Event, EventKind};
use crate::index::snapshot::Snapshot;

/// The least that `max_wait` is by default.
const DEFAULT_MAX_WAIT: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy)]
pub struct WriteFinishOptions {
    /// Where the close can't be seen, a file is finished after this long without a change.
    pub quiet: Duration,
    /// After the close, this is how long the writer has to open the file again.
    pub after_close: Duration,
}

impl Default for WriteFinishOptions {
    fn default() -> Self {
        Self { quiet: Duration::from_millis(500), after_close: Duration::ZERO }
    }
}

/// How much of a directory a root covers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Recursion {
    Recursive,
    /// Only the directory's own entries.
    NonRecursive,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Backend {
    /// Native events, and polling for each directory where they can't work.
    Auto,
    Native,
    Poll,
    /// The `notify` source, which is the native one except on Linux, where tests choose it.
    Notify,
}

/// Whether a root that is a directory has events of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RootDirectories {
    Hidden,
    /// It is created and deleted like any directory below it, before and after its entries.
    Reported,
}

#[derive(Clone)]
pub struct WatchOptions {
    pub filter: Arc<Filter>,
    pub recursion: Recursion,
    pub debounce: Duration,
    /// By default the larger of one second and `debounce`.
    pub max_wait: Option<Duration>,
    /// Hold a file's event until its writer is done.
    pub await_write_finish: Option<WriteFinishOptions>,
    /// A file is modified only if its bytes differ from those last reported.
    pub compare_content: bool,
    pub initial: bool,
    /// Send a listing of what each new root holds. It is the light way to what `initial` gives; use one or the other.
    pub list_new_roots: bool,
    pub since: Option<Arc<Snapshot>>,
    pub kinds: Vec<EventKind>,
    pub ignore_directories: bool,
    pub root_directories: RootDirectories,
    pub attributes: bool,
    pub allow_missing: bool,
    pub backend: Backend,
    pub poll_interval: Duration,
    pub verify_interval: Option<Duration>,
    /// Where the source is not exact, a drain of fewer entries than this compares them all with the disk. That takes
    /// no longer than waiting for a marker file, and writes nothing.
    pub full_drain_below: usize,
}

impl Default for WatchOptions {
    fn default() -> Self {
        Self {
            filter: Arc::default(),
            recursion: Recursion::Recursive,
            debounce: Duration::from_millis(50),
            max_wait: None,
            await_write_finish: None,
            compare_content: false,
            initial: false,
            list_new_roots: false,
            since: None,
            kinds: EventKind::ALL.to_vec(),
            ignore_directories: false,
            root_directories: RootDirectories::Hidden,
            attributes: false,
            allow_missing: false,
            backend: Backend::Auto,
            poll_interval: Duration::from_millis(500),
            verify_interval: None,
            full_drain_below: 2000,
        }
    }
}

impl WatchOptions {
    pub(super) fn max_wait(&self) -> Duration {
        self.max_wait.unwrap_or(self.debounce.max(DEFAULT_MAX_WAIT))
    }

    /// How many levels below a root are watched.
    pub(super) fn max_depth(&self, recursion: Recursion) -> u32 {
        let by_filter = self.filter.options().max_depth.unwrap_or(u32::MAX);
        if recursion == Recursion::Recursive { by_filter } else { by_filter.min(1) }
    }

    /// Whether the consumer wants events of this sort.
    pub(super) fn reports(&self, event: &Event) -> bool {
        self.kinds.contains(&event.kind) && !(self.ignore_directories && event.is_directory)
    }
}
