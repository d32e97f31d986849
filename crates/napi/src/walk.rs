//! Walking.

use std::sync::Arc;

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::job;
use watchpoint_core::stat::Kind;
use watchpoint_core::walk::{self as core, Entries, WalkOptions};

use crate::channel::Channel;
use crate::convert::{JsFilter, JsPath, Numbers, choose};

#[napi(object, object_to_js = false)]
pub struct WalkInput {
    pub types: Option<Vec<String>>,
    pub stat: Option<bool>,
    pub sort: Option<bool>,
    pub concurrency: Option<f64>,
}

#[napi(catch_unwind)]
pub fn walk(root: JsPath, filter: &JsFilter, input: WalkInput) -> Result<Channel> {
    use Kind::*;
    let kind = |name: &String| {
        choose(name, &[("file", File), ("directory", Directory), ("symlink", Symlink), ("other", Other)])
    };
    let options = WalkOptions {
        filter: Arc::clone(&filter.0),
        kinds: input.types.map(|names| names.iter().map(kind).collect()).transpose()?,
        stat: input.stat.unwrap_or_default(),
        sort: input.sort.unwrap_or_default(),
        concurrency: input.concurrency.map(|count| count as usize),
    };
    let convert = |batch: Entries| (JsPath(batch.text), Numbers(batch.shapes), Numbers(batch.stats));
    Ok(Channel::new(job::stream(move |output| core::walk(output, &root.0, &options)), convert))
}
