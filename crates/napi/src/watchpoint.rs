//! Watchpoints and their locks.

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::watchpoint::{self, Goal, Lock, Point};

use crate::channel::Channel;
use crate::convert::{JsPath, duration, or_throw};

#[napi(js_name = "Point")]
pub struct JsPoint(Point);

/// Released when it is collected, as it is when its worker ends.
#[napi(js_name = "Lock")]
pub struct JsLock(Lock);

#[napi(object, object_to_js = false)]
pub struct PointInput {
    pub base: JsPath,
    pub name: JsPath,
}

#[napi]
impl JsPoint {
    #[napi(constructor, catch_unwind)]
    pub fn new(env: &Env, input: PointInput) -> Result<Self> {
        or_throw(env, Point::new(&input.base.0, &input.name.0)).map(Self)
    }

    #[napi(catch_unwind)]
    pub fn path(&self) -> JsPath {
        JsPath(self.0.path().to_vec())
    }

    #[napi(catch_unwind)]
    pub fn create(&self, env: &Env) -> Result<bool> {
        or_throw(env, self.0.create())
    }

    #[napi(catch_unwind)]
    pub fn exists(&self, env: &Env) -> Result<bool> {
        or_throw(env, self.0.exists())
    }

    #[napi(catch_unwind)]
    pub fn remove(&self, env: &Env) -> Result<bool> {
        or_throw(env, self.0.remove())
    }

    #[napi(catch_unwind)]
    pub fn try_lock(&self, env: &Env) -> Result<Option<JsLock>> {
        or_throw(env, self.0.try_lock()).map(|lock| lock.map(JsLock))
    }

    #[napi(catch_unwind)]
    pub fn lock(&self, timeout_ms: Option<f64>) -> Channel<JsLock> {
        Channel::new(self.0.lock(timeout_ms.map(duration)), JsLock)
    }
}

#[napi]
impl JsLock {
    #[napi(catch_unwind)]
    pub fn release(&mut self, env: &Env) -> Result<()> {
        or_throw(env, self.0.release())
    }
}

fn unwrap(points: &[ClassInstance<JsPoint>]) -> Vec<Point> {
    points.iter().map(|point| point.0.clone()).collect()
}

#[napi(object, object_to_js = false)]
pub struct WaitInput<'env> {
    pub points: Vec<ClassInstance<'env, JsPoint>>,
    /// Wait for the directories to exist, and not for them to be gone.
    pub present: bool,
    /// Wait for each of the points, and not for the first.
    pub all: bool,
    pub timeout_ms: Option<f64>,
}

/// The only item is the index of the point that ended the wait.
#[napi(catch_unwind)]
pub fn wait_for_points(input: WaitInput) -> Channel<u32> {
    let goal = Goal { present: input.present, all: input.all, timeout: input.timeout_ms.map(duration) };
    Channel::new(watchpoint::wait(unwrap(&input.points), goal), |index| index as u32)
}

#[napi(object, object_from_js = false)]
pub struct PointChange {
    pub index: u32,
    pub exists: bool,
}

#[napi(catch_unwind)]
pub fn point_changes(points: Vec<ClassInstance<JsPoint>>) -> Channel<Vec<PointChange>> {
    let convert = |changes: Vec<(usize, bool)>| {
        changes.into_iter().map(|(index, exists)| PointChange { index: index as u32, exists }).collect()
    };
    Channel::new(watchpoint::changes(unwrap(&points)), convert)
}
