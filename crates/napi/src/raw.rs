//! The binding of `watchRaw`.

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::watch::raw::{RawEvent, RawWatcher, RootChange};

use crate::channel::Channel;
use crate::convert::{JsPath, Numbers, or_throw};
use crate::watch::recursion;

#[napi(js_name = "RawWatcher")]
pub struct JsRawWatcher(RawWatcher);

#[napi(object, object_from_js = false)]
pub struct RawBatch {
    /// For each event its type, its path and its watched path.
    pub texts: JsPath,
    /// For each event whether it is a directory, its cookie and its mask.
    pub numbers: Numbers<u32>,
}

fn pack(events: Vec<RawEvent>) -> RawBatch {
    let texts = events.iter().flat_map(|event| [event.kind.name().as_bytes(), &event.path, &event.watched_path]);
    let numbers = events.iter().flat_map(|event| [event.is_directory.into(), event.cookie, event.mask]);
    RawBatch { texts: JsPath::join(texts), numbers: Numbers(numbers.collect()) }
}

#[napi(object, object_to_js = false)]
pub struct RawInput {
    pub roots: JsPath,
    pub types: Option<Vec<String>>,
    pub recursive: Option<bool>,
}

#[napi(object, object_from_js = false)]
pub struct StartedRawWatcher {
    pub handle: JsRawWatcher,
    pub channel: Channel<RawBatch>,
}

#[napi(catch_unwind)]
pub fn watch_raw(env: &Env, input: RawInput) -> Result<StartedRawWatcher> {
    let started =
        RawWatcher::start(input.roots.split(), input.types.as_deref(), recursion(input.recursive != Some(false)));
    let (watcher, events) = or_throw(env, started)?;
    Ok(StartedRawWatcher { handle: JsRawWatcher(watcher), channel: Channel::new(events, pack) })
}

#[napi]
impl JsRawWatcher {
    #[napi(catch_unwind)]
    pub fn add(&self, paths: JsPath) -> Channel<()> {
        Channel::new(self.0.change_roots(RootChange::Add, paths.split()), drop)
    }

    #[napi(catch_unwind)]
    pub fn remove(&self, paths: JsPath) -> Channel<()> {
        Channel::new(self.0.change_roots(RootChange::Remove, paths.split()), drop)
    }
}
