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

#[napi]
impl JsPoint {
    #[napi(constructor, catch_unwind)]
    pub fn new(env: &Env, base: JsPath, name: JsPath) -> Result<Self> {
        or_throw(env, Point::new(&base.0, &name.0)).map(Self)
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
    pub fn lock(&self, timeout_ms: Option<f64>) -> Channel {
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

#[napi(catch_unwind)]
pub fn wait_for_points(
    points: Vec<ClassInstance<JsPoint>>,
    present: bool,
    all: bool,
    timeout_ms: Option<f64>,
) -> Channel {
    let goal = Goal { present, all, timeout: timeout_ms.map(duration) };
    Channel::new(watchpoint::wait(unwrap(&points), goal), |index| index as u32)
}

#[napi(catch_unwind)]
pub fn point_changes(points: Vec<ClassInstance<JsPoint>>) -> Channel {
    let convert =
        |flips: Vec<(usize, bool)>| flips.into_iter().map(|(index, exists)| (index as u32, exists)).collect::<Vec<_>>();
    Channel::new(watchpoint::changes(unwrap(&points)), convert)
}
