//! Comparing and mirroring, once or live.

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::mirror::{
    self, By, CompareOptions, Difference, DifferenceKind, Extras, LiveMirror, MirrorRequest, MirrorResult,
};
use watchpoint_core::pool;

use crate::channel::Channel;
use crate::convert::{EffortInput, JsPath, choose};
use crate::filter::SharedFilter;
use crate::watch::WatchInput;

fn by(name: Option<String>) -> Result<By> {
    name.map_or(Ok(By::default()), |name| choose(&name, &[("metadata", By::Metadata), ("content", By::Content)]))
}

fn list(paths: &[Vec<u8>]) -> JsPath {
    JsPath::join(paths.iter().map(Vec::as_slice))
}

#[napi(object, object_to_js = false)]
pub struct CompareInput {
    pub a: JsPath,
    pub b: JsPath,
    pub by: Option<String>,
    pub filter: SharedFilter,
    pub effort: EffortInput,
}

/// Each difference is one field that ends in NUL: a digit for its kind, `d` for a directory or else `-`, and its path.
fn pack(differences: Vec<Difference>) -> JsPath {
    let mut packed = Vec::new();
    for Difference { kind, path, is_directory } in differences {
        packed.push(match kind {
            DifferenceKind::OnlyInA => b'0',
            DifferenceKind::OnlyInB => b'1',
            DifferenceKind::Different => b'2',
        });
        packed.push(if is_directory { b'd' } else { b'-' });
        packed.extend(path);
        packed.push(0);
    }
    JsPath(packed)
}

#[napi(catch_unwind)]
pub fn compare(input: CompareInput) -> Result<Channel<JsPath>> {
    let options = CompareOptions { filter: input.filter.0, by: by(input.by)?, effort: input.effort.into() };
    Ok(Channel::new(pool::call(move |job| mirror::compare(job, &input.a.0, &input.b.0, &options)), pack))
}

#[napi(object, object_to_js = false)]
pub struct MirrorInput {
    pub source: JsPath,
    pub destination: JsPath,
    pub by: Option<String>,
    pub delete: Option<bool>,
    pub allow_empty: Option<bool>,
    pub dry_run: Option<bool>,
    pub verify: Option<bool>,
    pub filter: SharedFilter,
    pub effort: EffortInput,
}

impl MirrorInput {
    fn into_request(self) -> Result<MirrorRequest> {
        Ok(MirrorRequest {
            source: self.source.0,
            destination: self.destination.0,
            filter: self.filter.0,
            by: by(self.by)?,
            extras: match (self.delete, self.allow_empty) {
                (Some(true), Some(true)) => Extras::DeleteEvenIfSourceIsEmpty,
                (Some(true), _) => Extras::Delete,
                _ => Extras::Keep,
            },
            dry_run: self.dry_run.unwrap_or_default(),
            verify: self.verify.unwrap_or_default(),
            effort: self.effort.into(),
        })
    }
}

/// Each list is one string of paths that end in NUL.
#[napi(object, object_from_js = false)]
pub struct JsMirrorResult {
    pub copied: JsPath,
    pub deleted: JsPath,
    pub failed: JsPath,
    pub skipped: JsPath,
    pub unchanged: f64,
    pub bytes: f64,
}

impl From<MirrorResult> for JsMirrorResult {
    fn from(result: MirrorResult) -> Self {
        Self {
            copied: list(&result.copied),
            deleted: list(&result.deleted),
            failed: list(&result.failed),
            skipped: list(&result.skipped),
            unchanged: result.unchanged as f64,
            bytes: result.bytes as f64,
        }
    }
}

#[napi(catch_unwind)]
pub fn mirror(input: MirrorInput) -> Result<Channel<JsMirrorResult>> {
    let request = input.into_request()?;
    Ok(Channel::new(pool::call(move |job| mirror::mirror(job, &request)), JsMirrorResult::from))
}

#[napi(js_name = "LiveMirror")]
pub struct JsLiveMirror(LiveMirror);

#[napi]
impl JsLiveMirror {
    #[napi(catch_unwind)]
    pub fn drain(&self) -> Channel<()> {
        Channel::new(self.0.drain(), drop)
    }
}

#[napi(object, object_from_js = false)]
pub struct StartedMirror {
    pub handle: JsLiveMirror,
    /// Its first item is the result of the first full mirror.
    pub channel: Channel<JsMirrorResult>,
}

#[napi(catch_unwind)]
pub fn watch_mirror(mirror: MirrorInput, watch: WatchInput) -> Result<StartedMirror> {
    let (handle, results) = LiveMirror::start(mirror.into_request()?, watch.into_options()?);
    Ok(StartedMirror { handle: JsLiveMirror(handle), channel: Channel::new(results, JsMirrorResult::from) })
}
