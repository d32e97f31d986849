//! Waiting for watchpoints to come or go.
//!
//! The watch is in place before the first look and before the call returns, so nothing that happens after the call is
//! missed. Each wake-up gives the changes that events tell of, which catches a directory that came and went at once, and
//! then the state that a look finds.

use std::time::{Duration, Instant};

use super::point::Point;
use crate::error::{Error, Result};
use crate::job::{self, Receiver, Sender};
use crate::watch::path_watcher::PathWatcher;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    Present,
    Absent,
}

impl State {
    fn from_exists(exists: bool) -> Self {
        if exists { Self::Present } else { Self::Absent }
    }
}

/// How many of the points must reach the state.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Need {
    /// Each must have been seen in it, though not necessarily at one time.
    All,
    Any,
}

#[derive(Debug, Clone, Copy)]
pub struct Goal {
    pub state: State,
    pub need: Need,
    pub timeout: Option<Duration>,
}

/// One of the points was seen in a state.
#[derive(Debug, Clone, Copy)]
pub struct Change {
    /// The point's place among those that were given.
    pub index: usize,
    pub state: State,
}

fn watch<T: Send + 'static>(points: &[Point], output: &Sender<T>) -> PathWatcher {
    PathWatcher::for_job(points.iter().map(|point| point.path().to_vec()).collect(), output)
}

fn look(points: &[Point]) -> Result<Vec<Change>> {
    let look_at = |(index, point): (usize, &Point)| Ok(Change { index, state: State::from_exists(point.exists()?) });
    points.iter().enumerate().map(look_at).collect()
}

/// Sleeps until the points deserve a look, and gives what events have told of them, followed by what the look finds.
fn wait_and_look(watcher: &mut PathWatcher, points: &[Point], deadline: Option<Instant>) -> Result<Vec<Change>> {
    let told = watcher.wait(deadline).into_iter();
    let told = told.map(|change| Change { index: change.index, state: State::from_exists(change.exists) });
    Ok(told.chain(look(points)?).collect())
}

/// Which points have been seen in the goal's state.
struct Progress {
    goal: Goal,
    reached: Vec<bool>,
}

impl Progress {
    /// If the goal is now met, gives the place of the point that met it, or 0 if all were needed.
    fn record(&mut self, seen: Vec<Change>) -> Option<usize> {
        let mut first = None;
        for change in seen.into_iter().filter(|change| change.state == self.goal.state) {
            self.reached[change.index] = true;
            first = first.or(Some(change.index));
        }
        match self.goal.need {
            Need::Any => first,
            Need::All => self.reached.iter().all(|&reached| reached).then_some(0),
        }
    }

    /// It names the first point that is still awaited.
    fn timed_out(&self, points: &[Point]) -> Error {
        let awaited = points.iter().zip(&self.reached).find(|(_, reached)| !**reached);
        let action = if self.goal.state == State::Present { "wait for" } else { "wait for the removal of" };
        Error::new("ETIMEDOUT", action, awaited.map_or(&[], |(point, _)| point.path()), "timed out")
    }
}

/// The result is the place of the point that met the goal, or 0 if all were needed.
pub fn wait(points: Vec<Point>, goal: Goal) -> Receiver<usize> {
    let (output, receiver) = job::channel();
    let deadline = job::deadline(goal.timeout);
    let mut progress = Progress { goal, reached: vec![false; points.len()] };
    // Most waits are over before they begin, and need no watch.
    if let Some(result) = look(&points).map(|seen| progress.record(seen)).transpose() {
        output.reply(result);
        return receiver;
    }
    let mut watcher = watch(&points, &output);
    output.spawn(move |output| {
        let mut seen = look(&points)?;
        loop {
            if let Some(index) = progress.record(seen) {
                // The result goes out before the watcher is dropped: closing an inotify instance takes milliseconds.
                output.finish_with(index);
                return Ok(());
            }
            output.check()?;
            if deadline.is_some_and(|at| at <= Instant::now()) {
                return Err(progress.timed_out(&points));
            }
            seen = wait_and_look(&mut watcher, &points, deadline)?;
        }
    });
    receiver
}

/// Each time that a point comes or goes, in order.
pub fn changes(points: Vec<Point>) -> Receiver<Vec<Change>> {
    let (output, receiver) = job::channel();
    let mut watcher = watch(&points, &output);
    let at_start = look(&points);
    output.spawn(move |output| {
        let mut known: Vec<State> = at_start?.iter().map(|seen| seen.state).collect();
        loop {
            output.check()?;
            let mut changes = wait_and_look(&mut watcher, &points, None)?;
            changes.retain(|seen| std::mem::replace(&mut known[seen.index], seen.state) != seen.state);
            if !changes.is_empty() {
                output.send(changes)?;
            }
        }
    });
    receiver
}
