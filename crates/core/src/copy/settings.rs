//! What a caller can choose about a copy or a move.

use crate::progress::Effort;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Copy,
    Move,
    /// A copy whose plan was made by comparing two trees.
    Mirror,
}

/// What to do where a destination exists. Directories merge in any case.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum IfExists {
    #[default]
    Error,
    Overwrite,
    Skip,
}

/// What to do when one path fails.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OnFailure {
    /// End the job with the error.
    Stop,
    /// Report it as a problem of the job, and do the rest. A full destination still ends the job.
    Continue,
}

#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub operation: Operation,
    pub if_exists: IfExists,
    pub on_failure: OnFailure,
    pub preserve_metadata: bool,
    pub verify: bool,
    pub effort: Effort,
}

impl Settings {
    pub fn is_move(&self) -> bool {
        self.operation == Operation::Move
    }

    /// The action for an error whose path is a source.
    pub fn verb(&self) -> &'static str {
        match self.operation {
            Operation::Copy | Operation::Mirror => "copy",
            Operation::Move => "move",
        }
    }

    /// The action for an error whose path is a destination.
    pub fn verb_to(&self) -> &'static str {
        match self.operation {
            Operation::Copy | Operation::Mirror => "copy to",
            Operation::Move => "move to",
        }
    }
}
