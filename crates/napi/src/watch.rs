//! The binding of `watch`: its options on the way in, and its events on the way out.

use std::sync::Arc;

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::index::diff::EventKind;
use watchpoint_core::index::meta::Meta;
use watchpoint_core::stat;
use watchpoint_core::watch::{
    AddRequest, Backend, Output, Recursion, RootDirectories, WatchOptions, Watcher, WriteFinishOptions,
};

use crate::channel::Channel;
use crate::convert::{ExternalMemory, Failure, JsPath, Numbers, choose, duration};
use crate::events::{pack, pack_listing};
use crate::filter::SharedFilter;
use crate::snapshot::JsSnapshot;

#[napi(object, object_to_js = false)]
pub struct WatchInput<'env> {
    pub roots: JsPath,
    pub filter: SharedFilter,
    pub since: Option<ClassInstance<'env, JsSnapshot>>,
    pub recursive: Option<bool>,
    pub debounce_ms: Option<f64>,
    pub max_wait_ms: Option<f64>,
    pub await_write_finish: Option<Either<bool, WriteFinishInput>>,
    pub compare_content: Option<bool>,
    pub stat: Option<bool>,
    pub initial: Option<bool>,
    pub list_new_roots: Option<bool>,
    pub kinds: Option<Vec<String>>,
    pub ignore_directories: Option<bool>,
    pub root_directories: Option<bool>,
    pub attributes: Option<bool>,
    pub allow_missing: Option<bool>,
    pub backend: Option<String>,
    pub poll_interval_ms: Option<f64>,
    pub verify_interval_ms: Option<f64>,
}

#[napi(object, object_to_js = false)]
pub struct WriteFinishInput {
    pub quiet_ms: Option<f64>,
    pub after_close_ms: Option<f64>,
}

impl From<WriteFinishInput> for WriteFinishOptions {
    fn from(input: WriteFinishInput) -> Self {
        let default = Self::default();
        Self {
            quiet: input.quiet_ms.map_or(default.quiet, duration),
            after_close: input.after_close_ms.map_or(default.after_close, duration),
        }
    }
}

#[napi(object, object_from_js = false)]
pub struct EventBatch {
    /// As `pack` makes it.
    pub events: JsPath,
    /// With `stat`: the size, the mtime in milliseconds and the mode for each event that is not a deletion.
    pub stats: Option<Numbers<f64>>,
    /// With `list_new_roots`: these are no changes, but what a new root holds, in the form of `created` events.
    pub is_listing: bool,
}

fn pack_stats(metas: impl Iterator<Item = Meta>) -> Numbers<f64> {
    Numbers(metas.flat_map(|meta| [meta.size as f64, stat::milliseconds(meta.mtime), meta.mode.into()]).collect())
}

#[napi(object, object_from_js = false)]
pub struct JsStats {
    pub entries: f64,
    pub watches: f64,
    pub polled_directories: f64,
    pub rescans: f64,
}

#[napi(js_name = "Watcher", custom_finalize)]
pub struct JsWatcher {
    watcher: Watcher,
    weight: ExternalMemory,
}

impl ObjectFinalize for JsWatcher {
    fn finalize(mut self, env: Env) -> Result<()> {
        self.weight.set(&env, 0)
    }
}

#[napi(object, object_from_js = false)]
pub struct StartedWatcher {
    pub handle: JsWatcher,
    /// Its first item, null, says that the watcher is ready.
    pub channel: Channel<Either<Null, EventBatch>>,
}

#[napi(object, object_to_js = false)]
pub struct AddInput {
    pub paths: JsPath,
    pub recursive: Option<bool>,
}

pub fn recursion(recursive: bool) -> Recursion {
    if recursive { Recursion::Recursive } else { Recursion::NonRecursive }
}

impl WatchInput<'_> {
    pub(crate) fn into_options(self) -> Result<WatchOptions> {
        use EventKind::*;
        let kind = |name: &String| {
            choose(name, &[("created", Created), ("modified", Modified), ("deleted", Deleted), ("moved", Moved)])
        };
        let backend = |name: String| {
            choose(&name, &[("auto", Backend::Auto), ("native", Backend::Native), ("poll", Backend::Poll)])
        };
        let default = WatchOptions::default();
        Ok(WatchOptions {
            filter: self.filter.0,
            recursion: self.recursive.map_or(default.recursion, recursion),
            debounce: self.debounce_ms.map_or(default.debounce, duration),
            max_wait: self.max_wait_ms.map(duration),
            await_write_finish: self.await_write_finish.and_then(|choice| match choice {
                Either::A(enabled) => enabled.then(WriteFinishOptions::default),
                Either::B(settings) => Some(settings.into()),
            }),
            compare_content: self.compare_content.unwrap_or(default.compare_content),
            initial: self.initial.unwrap_or(default.initial),
            list_new_roots: self.list_new_roots.unwrap_or(default.list_new_roots),
            since: self.since.map(|snapshot| Arc::clone(&snapshot.0)),
            kinds: self.kinds.map_or(Ok(default.kinds), |names| names.iter().map(kind).collect())?,
            ignore_directories: self.ignore_directories.unwrap_or(default.ignore_directories),
            root_directories: match self.root_directories {
                Some(true) => RootDirectories::Reported,
                Some(false) | None => RootDirectories::Hidden,
            },
            attributes: self.attributes.unwrap_or(default.attributes),
            allow_missing: self.allow_missing.unwrap_or(default.allow_missing),
            backend: self.backend.map_or(Ok(default.backend), backend)?,
            poll_interval: self.poll_interval_ms.map_or(default.poll_interval, duration),
            verify_interval: self.verify_interval_ms.map(duration),
            full_drain_below: default.full_drain_below,
        })
    }
}

#[napi(catch_unwind)]
pub fn watch(input: WatchInput) -> Result<StartedWatcher> {
    let (roots, with_stats) = (input.roots.split(), input.stat.unwrap_or_default());
    let (watcher, output) = Watcher::start(roots, input.into_options()?);
    let convert = move |output| match output {
        Output::Ready => Either::A(Null),
        Output::Events(events) => {
            let stats = with_stats.then(|| pack_stats(events.iter().filter_map(|event| event.after)));
            Either::B(EventBatch { events: pack(&events), stats, is_listing: false })
        }
        Output::Listing(entries) => {
            let stats = Some(pack_stats(entries.iter().map(|entry| entry.meta)));
            Either::B(EventBatch { events: pack_listing(&entries), stats, is_listing: true })
        }
    };
    Ok(StartedWatcher {
        handle: JsWatcher { watcher, weight: ExternalMemory::default() },
        channel: Channel::new(output, convert),
    })
}

#[napi]
impl JsWatcher {
    /// A closed watcher keeps its index, for a last snapshot, until it is collected.
    #[napi(catch_unwind)]
    pub fn declare_weight(&mut self, env: &Env) -> Result<()> {
        const BYTES_FOR_AN_ENTRY: usize = 128;
        self.weight.set(env, self.watcher.stats().entries * BYTES_FOR_AN_ENTRY)
    }

    #[napi(catch_unwind)]
    pub fn request_batch(&self, handed_out: f64) {
        self.watcher.request_batch(handed_out as u64);
    }

    #[napi(catch_unwind)]
    pub fn drain(&self, handed_out: f64) -> Channel<()> {
        Channel::new(self.watcher.drain(handed_out as u64), drop)
    }

    #[napi(catch_unwind)]
    pub fn snapshot(&self, handed_out: f64) -> Channel<JsSnapshot> {
        Channel::new(self.watcher.snapshot(handed_out as u64), JsSnapshot::new)
    }

    /// The result has, for each input, its failure or null.
    #[napi(catch_unwind)]
    pub fn add(&self, inputs: Vec<AddInput>) -> Channel<Vec<Option<Failure>>> {
        let request =
            |input: AddInput| AddRequest { paths: input.paths.split(), recursion: input.recursive.map(recursion) };
        let results = self.watcher.add(inputs.into_iter().map(request).collect());
        Channel::new(results, |results| results.into_iter().map(|result| result.err().map(Failure::from)).collect())
    }

    #[napi(catch_unwind)]
    pub fn remove(&self, paths: JsPath) -> Channel<()> {
        Channel::new(self.watcher.remove(paths.split()), drop)
    }

    #[napi(catch_unwind)]
    pub fn set_filter(&self, filter: SharedFilter) -> Channel<()> {
        Channel::new(self.watcher.set_filter(filter.0), drop)
    }

    #[napi(catch_unwind, ts_return_type = "'inotify' | 'fsevents' | 'windows' | 'kqueue' | 'poll'")]
    pub fn backend(&self) -> &'static str {
        self.watcher.stats().backend
    }

    #[napi(catch_unwind)]
    pub fn writes_seen(&self) -> f64 {
        self.watcher.stats().writes_seen as f64
    }

    #[napi(catch_unwind)]
    pub fn stats(&self) -> JsStats {
        let stats = self.watcher.stats();
        JsStats {
            entries: stats.entries as f64,
            watches: stats.watches as f64,
            polled_directories: stats.polled_directories as f64,
            rescans: stats.rescans as f64,
        }
    }
}
