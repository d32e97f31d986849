//! Copying and moving.

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::copy::{self, IfExists, Outcome, Request};
use watchpoint_core::pool;

use crate::channel::Channel;
use crate::convert::{EffortInput, JsPath, SharedFilter, choose};

#[napi(object, object_to_js = false)]
pub struct TransferInput {
    pub sources: JsPath,
    pub destination: JsPath,
    pub into: bool,
    pub is_move: bool,
    pub if_exists: Option<String>,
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
    pub unexpected: Vec<JsPath>,
}

#[napi(catch_unwind)]
pub fn transfer(input: TransferInput) -> Result<Channel<JsOutcome>> {
    let policies = [("error", IfExists::Error), ("overwrite", IfExists::Overwrite), ("skip", IfExists::Skip)];
    let request = Request {
        sources: input.sources.split(),
        destination: input.destination.0,
        into: input.into,
        is_move: input.is_move,
        if_exists: input.if_exists.map_or(Ok(IfExists::default()), |name| choose(&name, &policies))?,
        preserve_metadata: input.preserve_metadata != Some(false),
        verify: input.verify.unwrap_or_default(),
        filter: input.filter.0,
        effort: input.effort.into(),
    };
    Ok(Channel::new(pool::call(move |job| copy::transfer(job, &request)), |outcome: Outcome| JsOutcome {
        files: outcome.files as f64,
        directories: outcome.directories as f64,
        bytes: outcome.bytes as f64,
        skipped: outcome.skipped.into_iter().map(JsPath).collect(),
        unexpected: outcome.unexpected.into_iter().map(JsPath).collect(),
    }))
}
