//! Finding duplicates.

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::duplicates::{self, Group, SearchOptions};
use watchpoint_core::job;

use crate::channel::Channel;
use crate::convert::{EffortInput, JsPath};
use crate::filter::SharedFilter;
use crate::hash::algorithm;

/// Groups cross in batches of this many, so that a long list never stalls the event loop.
const BATCH: usize = 256;

#[napi(object, object_from_js = false)]
pub struct JsGroup {
    pub hash: String,
    pub size: f64,
    pub wasted_bytes: f64,
    /// The names of a file each end in NUL, and an empty name ends the file.
    pub files: JsPath,
}

impl From<Group> for JsGroup {
    fn from(group: Group) -> Self {
        let names = group.files.iter().flat_map(|names| names.iter().map(Vec::as_slice).chain([&[][..]]));
        Self {
            hash: group.digest.to_string(),
            size: group.size as f64,
            wasted_bytes: group.wasted_bytes as f64,
            files: JsPath::join(names),
        }
    }
}

#[napi(object, object_to_js = false)]
pub struct DuplicatesInput {
    pub roots: JsPath,
    pub filter: SharedFilter,
    pub min_size: Option<f64>,
    pub algorithm: Option<String>,
    pub effort: EffortInput,
}

#[napi(catch_unwind)]
pub fn find_duplicates(input: DuplicatesInput) -> Result<Channel<Vec<JsGroup>>> {
    let options = SearchOptions {
        filter: input.filter.0,
        min_size: input.min_size.map_or(duplicates::MIN_SIZE, |size| size as u64),
        algorithm: algorithm(input.algorithm)?,
        effort: input.effort.into(),
    };
    let groups = job::stream(move |output| {
        let mut groups = duplicates::find_duplicates(output, &input.roots.split(), &options)?.into_iter().peekable();
        while groups.peek().is_some() {
            output.send(groups.by_ref().take(BATCH).collect())?;
        }
        Ok(())
    });
    Ok(Channel::new(groups, |batch: Vec<Group>| batch.into_iter().map(JsGroup::from).collect()))
}
