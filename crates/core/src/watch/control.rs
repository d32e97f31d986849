//! The state that a watcher's handle shares with its engine: the queue of commands, and the latest statistics.
//!
//! Once the engine has ended, commands are answered here, so that a last checkpoint can be taken after `close`.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;

use super::messages::{Command, Stats, closed};
use super::pipeline::Pipeline;
use super::source::Inbox;
use crate::error::Result;
use crate::index::snapshot::Snapshot;

/// What checkpoints come from once the engine has ended.
pub enum FinalState {
    Stopped(Box<Pipeline>),
    /// There is no index, mostly because the watcher never became ready. Its checkpoint is then the one that it would
    /// have started from, if it had one.
    WithoutIndex(Result<Arc<Snapshot>>),
}

enum Phase {
    Running(VecDeque<Command>),
    Ended(Arc<FinalState>),
}

pub struct Control {
    inbox: Arc<Inbox>,
    phase: Mutex<Phase>,
    stats: Mutex<Stats>,
}

impl Control {
    pub fn new(stats: Stats) -> Self {
        Self { inbox: Arc::default(), phase: Mutex::new(Phase::Running(VecDeque::new())), stats: Mutex::new(stats) }
    }

    /// What the engine sleeps on.
    pub fn inbox(&self) -> &Arc<Inbox> {
        &self.inbox
    }

    pub fn send(&self, command: Command) {
        let mut phase = self.phase.lock();
        match &mut *phase {
            Phase::Running(commands) => {
                commands.push_back(command);
                drop(phase);
                self.inbox.wake();
            }
            Phase::Ended(state) => answer_when_ended(command, state),
        }
    }

    pub fn next_command(&self) -> Option<Command> {
        match &mut *self.phase.lock() {
            Phase::Running(commands) => commands.pop_front(),
            Phase::Ended(_) => None,
        }
    }

    /// Answers the commands that are waiting, and all later ones, from `state`.
    pub fn end(&self, state: FinalState) {
        let state = Arc::new(state);
        let previous = std::mem::replace(&mut *self.phase.lock(), Phase::Ended(Arc::clone(&state)));
        if let Phase::Running(unanswered) = previous {
            for command in unanswered {
                answer_when_ended(command, &state);
            }
        }
        let mut stats = self.stats.lock();
        *stats = Stats { watches: 0, polled_directories: 0, ..*stats };
    }

    pub fn stats(&self) -> Stats {
        *self.stats.lock()
    }

    pub fn set_stats(&self, stats: Stats) {
        *self.stats.lock() = stats;
    }

    /// Keeps the engine from going on, as if its thread got no CPU time, until the result is dropped.
    #[cfg(test)]
    pub fn stall_engine(&self) -> impl Sized {
        self.phase.lock()
    }
}

fn answer_when_ended(command: Command, state: &Arc<FinalState>) {
    match command {
        Command::RequestBatch { .. } => {}
        Command::Drain { reply, .. } | Command::Remove { reply, .. } => reply.reply(Ok(())),
        Command::Add { reply, .. } => reply.reply(Err(closed())),
        Command::SetFilter { reply, .. } => reply.reply(Err(closed())),
        Command::Snapshot { handed_out, reply } => {
            let state = Arc::clone(state);
            reply.spawn(move |reply| {
                reply.send(match &*state {
                    FinalState::Stopped(pipeline) => Arc::new(pipeline.checkpoint(handed_out)),
                    FinalState::WithoutIndex(checkpoint) => checkpoint.clone()?,
                })
            });
        }
    }
}
