//! Snapshots.

use std::sync::Arc;

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::index::snapshot::{Snapshot, SnapshotOptions};
use watchpoint_core::{hash, pool, stat};

use crate::channel::Channel;
use crate::convert::{EffortInput, ExternalMemory, JsPath, or_throw};
use crate::filter::SharedFilter;

#[napi(js_name = "Snapshot", custom_finalize)]
pub struct JsSnapshot(pub(crate) Arc<Snapshot>, ExternalMemory);

impl JsSnapshot {
    pub fn new(snapshot: Arc<Snapshot>) -> Self {
        Self(snapshot, ExternalMemory::default())
    }
}

impl ObjectFinalize for JsSnapshot {
    fn finalize(mut self, env: Env) -> Result<()> {
        self.1.set(&env, 0)
    }
}

#[napi(object, object_from_js = false)]
pub struct SnapshotStat {
    pub kind: u8,
    pub size: f64,
    pub mtime_ms: f64,
    pub mode: u32,
    pub inode: BigInt,
    pub hash: Option<String>,
}

#[napi(object, object_to_js = false)]
pub struct SnapshotInput {
    pub roots: JsPath,
    pub filter: SharedFilter,
    pub hash: Option<bool>,
    pub effort: EffortInput,
}

#[napi(catch_unwind)]
pub fn take_snapshot(input: SnapshotInput) -> Channel<JsSnapshot> {
    let (roots, with_hashes) = (input.roots.split(), input.hash.unwrap_or_default());
    let options = SnapshotOptions { filter: input.filter.0, with_hashes, effort: input.effort.into() };
    let taken = pool::call(move |job| Snapshot::take(job, &roots, options).map(Arc::new));
    Channel::new(taken, JsSnapshot::new)
}

#[napi(catch_unwind)]
pub fn load_snapshot(file: JsPath) -> Channel<JsSnapshot> {
    Channel::new(pool::call(move |_| Snapshot::load(&file.0).map(Arc::new)), JsSnapshot::new)
}

#[napi]
impl JsSnapshot {
    #[napi(catch_unwind)]
    pub fn declare_weight(&mut self, env: &Env) -> Result<()> {
        self.1.set(env, self.0.heap_size())
    }

    #[napi(catch_unwind)]
    pub fn save(&self, file: JsPath) -> Channel<()> {
        let snapshot = Arc::clone(&self.0);
        Channel::new(pool::call(move |job| snapshot.save(job, &file.0)), drop)
    }

    #[napi(catch_unwind)]
    pub fn roots(&self) -> JsPath {
        JsPath::join(self.0.roots().iter().map(|root| &**root))
    }

    #[napi(catch_unwind)]
    pub fn paths(&self) -> JsPath {
        JsPath::join(self.0.entries().iter().map(|entry| &entry.path[..]))
    }

    #[napi(catch_unwind)]
    pub fn size(&self) -> f64 {
        self.0.entries().len() as f64
    }

    #[napi(catch_unwind)]
    pub fn has_hashes(&self) -> bool {
        self.0.has_hashes()
    }

    #[napi(catch_unwind)]
    pub fn path_for_inode(&self, inode: BigInt) -> Option<JsPath> {
        let (is_negative, inode, is_whole) = inode.get_u64();
        self.0.with_inode(inode).filter(|_| is_whole && !is_negative).map(|entry| JsPath(entry.path.clone()))
    }

    #[napi(catch_unwind)]
    pub fn stat(&self, path: JsPath) -> Option<SnapshotStat> {
        self.0.get(&path.0).map(|entry| SnapshotStat {
            kind: entry.meta.kind as u8,
            size: entry.meta.size as f64,
            mtime_ms: stat::milliseconds(entry.meta.mtime),
            mode: entry.meta.mode.into(),
            inode: entry.meta.inode.into(),
            hash: entry.hash.as_ref().map(|digest| hash::hex(digest).to_owned()),
        })
    }

    #[napi(catch_unwind)]
    pub fn diff(&self, env: &Env, after: &JsSnapshot) -> Result<JsPath> {
        or_throw(env, self.0.diff(&after.0)).map(|events| crate::events::pack(&events))
    }
}
