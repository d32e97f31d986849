//! A watcher from its start to its end: starting the engine, running it, and leaving a final state behind.

use std::sync::Arc;

use parking_lot::Mutex;

use super::control::{Control, FinalState};
use super::engine::Engine;
use super::engine::idle::{self, Suspended, Task};
use super::messages::{Output, closed};
use super::options::WatchOptions;
use crate::error::{Error, Result};
use crate::index::snapshot::Snapshot;
use crate::job::{self, Sender};

/// Starts the engine on a new thread. The job of `output` ends when the watcher does.
pub fn spawn(roots: Vec<Vec<u8>>, options: WatchOptions, control: &Arc<Control>, output: Sender<Output>) {
    let inbox = Arc::clone(control.inbox());
    output.on_cancel(move || inbox.wake());
    // It stays within reach here, so that a failure to start the thread can be reported through it.
    let slot = Arc::new(Mutex::new(Some(Ending { control: Arc::clone(control), output: Arc::new(output) })));
    let for_thread = Arc::clone(&slot);
    let spawned = job::spawn_thread(move || {
        let ending = for_thread.lock().take();
        if let Some(ending) = ending {
            start(&roots, options, ending);
        }
    });
    if let Err(error) = spawned
        && let Some(ending) = slot.lock().take()
    {
        ending.finish(FinalState::WithoutIndex(Err(error.clone())), Err(error));
    }
}

fn start(roots: &[Vec<u8>], options: WatchOptions, ending: Ending) {
    let (control, output) = (Arc::clone(&ending.control), Arc::clone(&ending.output));
    match job::guarded(|| Engine::start(roots, options.clone(), control, output)) {
        Ok(engine) => idle::run(Box::new(Running { engine, ending })),
        Err(error) => {
            let why_not = if ending.output.is_cancelled() { closed() } else { error.clone() };
            ending.finish(FinalState::WithoutIndex(starting_point(roots, &options, why_not)), Err(error));
        }
    }
}

/// The checkpoint of a watcher that has reported nothing. There is one only if it would have reported what it found.
fn starting_point(roots: &[Vec<u8>], options: &WatchOptions, why_not: Error) -> Result<Arc<Snapshot>> {
    let nothing = || Arc::new(Snapshot::new(roots.iter().map(|root| root[..].into()).collect(), Vec::new()));
    options.since.clone().or_else(|| options.initial.then(nothing)).ok_or(why_not)
}

struct Running {
    engine: Engine,
    ending: Ending,
}

impl Task for Running {
    fn run_until_idle(mut self: Box<Self>) -> Option<Suspended> {
        match job::guarded(|| self.engine.run_until_idle()) {
            Ok(deadline) => Some(Suspended { inbox: Arc::clone(self.ending.control.inbox()), deadline, task: self }),
            Err(error) => {
                let Self { engine, ending } = *self;
                let state = match job::guarded(|| Ok(engine.stop())) {
                    Ok(pipeline) => FinalState::Stopped(Box::new(pipeline)),
                    Err(panic) => FinalState::WithoutIndex(Err(panic)),
                };
                ending.finish(state, Err(error));
                None
            }
        }
    }
}

/// What it takes to tell the handle and the consumer that the watcher has ended.
struct Ending {
    control: Arc<Control>,
    output: Arc<Sender<Output>>,
}

impl Ending {
    /// The engine must be gone. Being closed is not a failure.
    fn finish(self, state: FinalState, outcome: Result<()>) {
        self.control.end(state);
        if let Some(output) = Arc::into_inner(self.output) {
            output.run(|output| if output.is_cancelled() { Ok(()) } else { outcome });
        }
    }
}
