//! Watchpoints and their locks.

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::watchpoint::{self, Change, Goal, Lock, Need, Point, State};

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
        or_throw(env, watchpoint::try_lock(&self.0)).map(|lock| lock.map(JsLock))
    }

    #[napi(catch_unwind)]
    pub fn lock(&self, timeout_ms: Option<f64>) -> Channel<JsLock> {
        Channel::new(watchpoint::lock(&self.0, timeout_ms.map(duration)), JsLock)
    }
}

#[napi]
impl JsLock {
    #[napi(catch_unwind)]
    pub fn release(&mut self, env: &Env) -> Result<()> {
        or_throw(env, self.0.release())
    }

    /// Throws if the lock has been lost.
    #[napi(catch_unwind)]
    pub fn check(&self, env: &Env) -> Result<()> {
        or_throw(env, self.0.check())
    }

    /// The job has no items, and fails when the lock is lost.
    #[napi(catch_unwind)]
    pub fn watch_for_loss(&self) -> Channel<Null> {
        Channel::new(self.0.watch_for_loss(), |()| Null)
    }
}

fn core_points(points: &[ClassInstance<JsPoint>]) -> Vec<Point> {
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
    let goal = Goal {
        state: if input.present { State::Present } else { State::Absent },
        need: if input.all { Need::All } else { Need::Any },
        timeout: input.timeout_ms.map(duration),
    };
    Channel::new(watchpoint::wait(core_points(&input.points), goal), |index| index as u32)
}

#[napi(object, object_from_js = false)]
pub struct PointChange {
    pub index: u32,
    pub exists: bool,
}

#[napi(catch_unwind)]
pub fn point_changes(points: Vec<ClassInstance<JsPoint>>) -> Channel<Vec<PointChange>> {
    let convert = |changes: Vec<Change>| {
        changes
            .into_iter()
            .map(|Change { index, state }| PointChange { index: index as u32, exists: state == State::Present })
            .collect()
    };
    Channel::new(watchpoint::changes(core_points(&points)), convert)
}
