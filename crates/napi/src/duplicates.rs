//! Finding duplicates, and acting on them.

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::duplicates::dedupe::{self, Action, DedupeOptions, Keep, Outcome, Suspects};
use watchpoint_core::duplicates::{self, Group, SearchOptions};
use watchpoint_core::{job, pool};

use crate::channel::Channel;
use crate::convert::{EffortInput, JsPath, choose};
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
    pub cache: Option<JsPath>,
    pub effort: EffortInput,
}

#[napi(catch_unwind)]
pub fn find_duplicates(input: DuplicatesInput) -> Result<Channel<Vec<JsGroup>>> {
    let options = SearchOptions {
        filter: input.filter.0,
        min_size: input.min_size.map_or(duplicates::MIN_SIZE, |size| size as u64),
        algorithm: algorithm(input.algorithm)?,
        cache: input.cache.map(|file| file.0),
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

#[napi(object, object_to_js = false)]
pub struct SuspectsInput {
    /// For each file, the list of its names.
    pub files: Vec<JsPath>,
    /// The path to keep, if the caller has chosen it.
    pub kept: Option<JsPath>,
}

#[napi(object, object_to_js = false)]
pub struct DedupeInput {
    pub groups: Vec<SuspectsInput>,
    pub action: String,
    /// The rule for the groups that have no `kept`.
    pub keep: Option<String>,
    pub dry_run: Option<bool>,
    pub effort: EffortInput,
}

#[napi(object, object_from_js = false)]
pub struct JsChanged {
    pub path: JsPath,
    pub kept: JsPath,
}

#[napi(object, object_from_js = false)]
pub struct JsSkipped {
    pub path: JsPath,
    pub reason: String,
}

#[napi(object, object_from_js = false)]
pub struct JsDedupeResult {
    pub changed: Vec<JsChanged>,
    pub skipped: Vec<JsSkipped>,
    pub freed_bytes: f64,
}

impl From<Outcome> for JsDedupeResult {
    fn from(Outcome { changed, skipped, freed_bytes }: Outcome) -> Self {
        Self {
            changed: changed
                .into_iter()
                .map(|one| JsChanged { path: JsPath(one.path), kept: JsPath(one.kept) })
                .collect(),
            skipped: skipped.into_iter().map(|one| JsSkipped { path: JsPath(one.path), reason: one.reason }).collect(),
            freed_bytes: freed_bytes as f64,
        }
    }
}

#[napi(catch_unwind)]
pub fn dedupe(input: DedupeInput) -> Result<Channel<JsDedupeResult>> {
    let actions = [("hardlink", Action::HardLink), ("reflink", Action::Reflink), ("remove", Action::Remove)];
    let rules = [("oldest", &Keep::Oldest), ("newest", &Keep::Newest), ("shortestPath", &Keep::ShortestPath)];
    let rule = input.keep.map(|name| choose(&name, &rules)).transpose()?.cloned().unwrap_or_default();
    let convert = |group: SuspectsInput| Suspects {
        files: group.files.iter().map(JsPath::split).collect(),
        keep: group.kept.map_or_else(|| rule.clone(), |kept| Keep::Path(kept.0)),
    };
    let groups: Vec<Suspects> = input.groups.into_iter().map(convert).collect();
    let options = DedupeOptions {
        action: choose(&input.action, &actions)?,
        dry_run: input.dry_run.unwrap_or_default(),
        effort: input.effort.into(),
    };
    Ok(Channel::new(pool::call(move |job| dedupe::dedupe(job, &groups, options)), JsDedupeResult::from))
}
