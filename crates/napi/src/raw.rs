//! Raw events.

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::watch::raw::{RawEvent, RawWatcher, TYPES};

use crate::channel::Channel;
use crate::convert::{JsPath, Numbers, or_throw};

#[napi(js_name = "RawWatcher")]
pub struct JsRawWatcher(RawWatcher);

/// Three texts and three numbers for each event.
fn pack(events: Vec<RawEvent>) -> (JsPath, Numbers<u32>) {
    let texts = events.iter().flat_map(|event| [TYPES[event.kind].0.as_bytes(), &event.path, &event.watched_path]);
    let numbers = events.iter().flat_map(|event| [event.is_directory.into(), event.cookie, event.mask]);
    (JsPath::join(texts), Numbers(numbers.collect()))
}

#[napi(catch_unwind)]
pub fn watch_raw(
    env: &Env,
    roots: JsPath,
    types: Option<Vec<String>>,
    recursive: Option<bool>,
) -> Result<(JsRawWatcher, Channel)> {
    let (watcher, events) =
        or_throw(env, RawWatcher::start(roots.split(), types.as_deref(), recursive != Some(false)))?;
    Ok((JsRawWatcher(watcher), Channel::new(events, pack)))
}

#[napi]
impl JsRawWatcher {
    #[napi(catch_unwind)]
    pub fn change(&self, adds: bool, paths: JsPath) -> Channel {
        Channel::new(self.0.change(adds, paths.split()), drop)
    }
}
