//! Disk usage. The result crosses as a flat list, so that no depth of tree can overflow a stack.

use napi_derive::napi;
use watchpoint_core::pool;
use watchpoint_core::usage::{self, Usage, UsageOptions};

use crate::channel::Channel;
use crate::convert::{EffortInput, JsPath};
use crate::filter::SharedFilter;

#[napi(object, object_to_js = false)]
pub struct UsageInput {
    pub root: JsPath,
    pub depth: Option<f64>,
    pub filter: SharedFilter,
    pub effort: EffortInput,
}

#[napi(object, object_from_js = false)]
pub struct JsUsage {
    pub path: JsPath,
    pub bytes: f64,
    pub allocated_bytes: f64,
    pub files: f64,
    pub directories: f64,
}

impl From<Usage> for JsUsage {
    fn from(Usage { path, amounts }: Usage) -> Self {
        Self {
            path: JsPath(path),
            bytes: amounts.bytes as f64,
            allocated_bytes: amounts.allocated_bytes as f64,
            files: amounts.files as f64,
            directories: amounts.directories as f64,
        }
    }
}

/// The root comes first, and each directory before those within it.
#[napi(catch_unwind)]
pub fn disk_usage(input: UsageInput) -> Channel<Vec<JsUsage>> {
    let depth = input.depth.map_or(0, |depth| depth as usize);
    let options = UsageOptions { filter: input.filter.0, depth, effort: input.effort.into() };
    let usages = pool::call(move |job| usage::disk_usage(job, &input.root.0, &options));
    Channel::new(usages, |usages: Vec<Usage>| usages.into_iter().map(JsUsage::from).collect())
}
