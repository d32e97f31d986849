//! Walking and globbing.

use std::sync::Arc;

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::glob::{self, GlobOptions, Paths, Patterns, Plan};
use watchpoint_core::pool;
use watchpoint_core::stat::Kind;
use watchpoint_core::walk::{self as core, Entries, WalkOptions};

use crate::channel::Channel;
use crate::convert::{JsPath, Numbers, choose, or_throw};
use crate::filter::SharedFilter;

fn kinds(names: &[String]) -> Result<Vec<Kind>> {
    let choices =
        [("file", Kind::File), ("directory", Kind::Directory), ("symlink", Kind::Symlink), ("other", Kind::Other)];
    names.iter().map(|name| choose(name, &choices)).collect()
}

#[napi(object, object_to_js = false)]
pub struct WalkInput {
    pub roots: JsPath,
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
    let options = WalkOptions {
        filter: input.filter.0,
        kinds: input.types.as_deref().map(kinds).transpose()?,
        stat: input.stat.unwrap_or_default(),
        sort: input.sort.unwrap_or_default(),
        concurrency: input.concurrency.map(|count| count as usize),
    };
    let convert = |batch: Entries| EntryBatch {
        text: JsPath(batch.text),
        shapes: Numbers(batch.shapes),
        stats: Numbers(batch.stats),
    };
    Ok(Channel::new(pool::stream(move |output| core::walk(output, &input.roots.split(), &options)), convert))
}

#[napi(object, object_to_js = false)]
pub struct PatternsInput {
    pub patterns: Vec<String>,
    pub ignore: Vec<String>,
    pub cwd: JsPath,
    pub dot: Option<bool>,
    pub case_sensitive: Option<bool>,
}

#[napi(object, object_to_js = false)]
pub struct GlobInput {
    pub filter: SharedFilter,
    pub types: Vec<String>,
    pub absolute: Option<bool>,
    pub sort: Option<bool>,
    pub concurrency: Option<f64>,
}

/// Patterns that are checked and ready to be searched for.
#[napi]
pub struct GlobPlan(Arc<Plan>);

#[napi]
impl GlobPlan {
    #[napi(constructor, catch_unwind)]
    pub fn new(env: &Env, input: PatternsInput) -> Result<Self> {
        let patterns = Patterns {
            patterns: input.patterns,
            ignore: input.ignore,
            cwd: input.cwd.0,
            dot: input.dot.unwrap_or_default(),
            ignore_case: input.case_sensitive == Some(false),
        };
        or_throw(env, Plan::new(patterns)).map(Arc::new).map(Self)
    }

    /// Each item is a list of paths.
    #[napi(catch_unwind)]
    pub fn start(&self, input: GlobInput) -> Result<Channel<JsPath>> {
        let options = GlobOptions {
            filter: input.filter.0,
            kinds: kinds(&input.types)?,
            absolute: input.absolute.unwrap_or_default(),
            sort: input.sort.unwrap_or_default(),
            concurrency: input.concurrency.map(|count| count as usize),
        };
        let plan = Arc::clone(&self.0);
        Ok(Channel::new(pool::stream(move |output| glob::glob(output, &plan, &options)), |paths: Paths| {
            JsPath(paths.text)
        }))
    }
}
