//! Copying and moving.

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::copy::{self, Destination, IfExists, OnFailure, Operation, Outcome, Request, Settings, Source};
use watchpoint_core::pool;

use crate::channel::Channel;
use crate::convert::{EffortInput, JsPath, choose};
use crate::filter::SharedFilter;

#[napi(object, object_to_js = false)]
pub struct TransferInput {
    #[napi(ts_type = "'copy' | 'move'")]
    pub operation: String,
    pub sources: JsPath,
    /// For each source, whether it was written with an ending such as `/` or `/.`.
    pub spelled_as_directory: Vec<bool>,
    pub destination: JsPath,
    /// The destination is the directory that the sources go into, and not the new path itself.
    pub into: bool,
    pub if_exists: Option<String>,
    /// A path that fails is a problem of the job, and does not end it.
    pub keep_going: bool,
    pub preserve_metadata: Option<bool>,
    pub verify: Option<bool>,
    pub filter: SharedFilter,
    pub effort: EffortInput,
}

#[napi(object, object_from_js = false)]
pub struct JsOutcome {
    pub files: f64,
    pub directories: f64,
    pub bytes: f64,
    pub skipped: Vec<JsPath>,
    /// The part of `skipped` that `'skip'` does not account for.
    pub unexpected: Vec<JsPath>,
    pub failed: Vec<JsPath>,
}

pub(crate) fn path_array(paths: Vec<Vec<u8>>) -> Vec<JsPath> {
    paths.into_iter().map(JsPath).collect()
}

fn on_failure(keep_going: bool) -> OnFailure {
    if keep_going { OnFailure::Continue } else { OnFailure::Stop }
}

#[napi(catch_unwind)]
pub fn transfer(input: TransferInput) -> Result<Channel<JsOutcome>> {
    let policies = [("error", IfExists::Error), ("overwrite", IfExists::Overwrite), ("skip", IfExists::Skip)];
    let sources = input.sources.split().into_iter().zip(input.spelled_as_directory);
    let destination = input.destination.0;
    let request = Request {
        sources: sources.map(|(path, is_spelled_as_directory)| Source { path, is_spelled_as_directory }).collect(),
        destination: if input.into { Destination::Into(destination) } else { Destination::At(destination) },
        filter: input.filter.0,
        settings: Settings {
            operation: choose(&input.operation, &[("copy", Operation::Copy), ("move", Operation::Move)])?,
            if_exists: input.if_exists.map_or(Ok(IfExists::default()), |name| choose(&name, &policies))?,
            on_failure: on_failure(input.keep_going),
            preserve_metadata: input.preserve_metadata != Some(false),
            verify: input.verify.unwrap_or_default(),
            effort: input.effort.into(),
        },
    };
    Ok(Channel::new(pool::call(move |job| copy::transfer(job, &request)), |outcome: Outcome| JsOutcome {
        files: outcome.done.files as f64,
        directories: outcome.done.directories as f64,
        bytes: outcome.done.bytes as f64,
        skipped: path_array(outcome.skipped),
        unexpected: path_array(outcome.unexpected),
        failed: path_array(outcome.failed),
    }))
}
