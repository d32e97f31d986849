//! Waiting for watchpoints. The watch is in place before the first look and before the call returns, so nothing
//! that happens after the call is missed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Point;
use crate::error::{Error, Result};
use crate::job::{self, Receiver, Sender};
use crate::watch::path_watcher::{Inbox, PathWatcher};

#[derive(Debug, Clone, Copy)]
pub struct Goal {
    pub present: bool,
    /// Each point must have been seen in that state, not necessarily at one time. Otherwise one is enough.
    pub all: bool,
    pub timeout: Option<Duration>,
}

fn listen<T: Send + 'static>(points: &[Point], output: &Sender<T>) -> PathWatcher {
    let inbox = Arc::<Inbox>::default();
    let theirs = Arc::clone(&inbox);
    output.on_cancel(move || theirs.wake());
    PathWatcher::new(points.iter().map(|point| point.0.clone()).collect(), inbox)
}

fn states(points: &[Point]) -> Result<Vec<bool>> {
    points.iter().map(Point::exists).collect()
}

/// The result is the place of the point that met the goal; for `all`, 0.
pub fn wait(points: Vec<Point>, goal: Goal) -> Receiver<usize> {
    let (output, receiver) = job::channel();
    let (deadline, mut seen) = (job::deadline(goal.timeout), vec![false; points.len()]);
    // `Ok` if the goal is met, and otherwise the first point that is wanting.
    let mut note = move |flips: Vec<(usize, bool)>, points: &[Point]| -> Result<std::result::Result<usize, usize>> {
        let mut first = None;
        for (index, present) in flips.into_iter().chain(states(points)?.into_iter().enumerate()) {
            seen[index] |= present == goal.present;
            first = first.or(seen[index].then_some(index));
        }
        Ok(if goal.all { seen.iter().position(|seen| !seen).map_or(Ok(0), Err) } else { first.ok_or(0) })
    };
    // Most waits are over before they begin, and need no watch.
    if let Some(result) = note(Vec::new(), &points).map(|met| met.ok()).transpose() {
        output.reply(result);
        return receiver;
    }
    let mut watcher = listen(&points, &output);
    output.spawn(move |output| {
        let mut flips = Vec::new();
        loop {
            let wanting = match note(flips, &points)? {
                Ok(index) => {
                    // Before the watcher goes: closing an inotify instance takes the kernel milliseconds.
                    output.finish_with(index);
                    return Ok(());
                }
                Err(wanting) => wanting,
            };
            output.check()?;
            if let Some(point) = points.get(wanting).filter(|_| deadline.is_some_and(|at| at <= Instant::now())) {
                let action = if goal.present { "wait for" } else { "wait for the removal of" };
                return Err(Error::new("ETIMEDOUT", action, point.path(), "timed out"));
            }
            flips = watcher.wait(deadline);
        }
    });
    receiver
}

/// Each time that a point comes or goes: its place, and whether it exists now.
pub fn changes(points: Vec<Point>) -> Receiver<Vec<(usize, bool)>> {
    let (output, receiver) = job::channel();
    let mut watcher = listen(&points, &output);
    let known = states(&points);
    output.spawn(move |output| {
        let mut known = known?;
        loop {
            output.check()?;
            let mut flips = watcher.wait(None);
            flips.extend(states(&points)?.into_iter().enumerate());
            flips.retain(|&(index, exists)| std::mem::replace(&mut known[index], exists) != exists);
            if !flips.is_empty() {
                output.send(flips)?;
            }
        }
    });
    receiver
}
