//! Walking.

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::job;
use watchpoint_core::stat::Kind;
use watchpoint_core::walk::{self as core, Entries, WalkOptions};

use crate::channel::Channel;
use crate::convert::{JsPath, Numbers, SharedFilter, choose};

#[napi(object, object_to_js = false)]
pub struct WalkInput {
    pub root: JsPath,
    pub filter: SharedFilter,
    pub types: Option<Vec<String>>,
    pub stat: Option<bool>,
    pub sort: Option<bool>,
    pub concurrency: Option<f64>,
}

/// [`Entries`], which describes the fields.
#[napi(object, object_from_js = false)]
pub struct EntryBatch {
    pub text: JsPath,
    pub shapes: Numbers<u32>,
    pub stats: Numbers<f64>,
}

#[napi(catch_unwind)]
pub fn walk(input: WalkInput) -> Result<Channel<EntryBatch>> {
    use Kind::*;
    let kind = |name: &String| {
        choose(name, &[("file", File), ("directory", Directory), ("symlink", Symlink), ("other", Other)])
    };
    let options = WalkOptions {
        filter: input.filter.0,
        kinds: input.types.map(|names| names.iter().map(kind).collect()).transpose()?,
        stat: input.stat.unwrap_or_default(),
        sort: input.sort.unwrap_or_default(),
        concurrency: input.concurrency.map(|count| count as usize),
    };
    let convert = |batch: Entries| EntryBatch {
        text: JsPath(batch.text),
        shapes: Numbers(batch.shapes),
        stats: Numbers(batch.stats),
    };
    Ok(Channel::new(job::stream(move |output| core::walk(output, &input.root.0, &options)), convert))
}
