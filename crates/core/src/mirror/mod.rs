//! Comparing two trees, and making one like the other: once, or for as long as a watcher runs.
//!
//! | module | job |
//! | --- | --- |
//! | `roots`, `scan`, `tree` | check the two directories, and scan them |
//! | `pairs` | lines the two trees up by path |
//! | `spare`, `judge`, `clock` | decide what is hidden, and what differs |
//! | `compare` | reports those differences |
//! | `plan`, `apply`, `pass` | turn them into actions, and carry those out with copy's steps |
//! | `live` | makes a pass for each batch of a watcher, over just the paths that it names |

mod apply;
mod clock;
mod compare;
mod judge;
mod live;
mod pairs;
mod pass;
mod plan;
mod request;
mod roots;
mod scan;
mod spare;
mod tree;

use clock::Clocks;
pub use compare::{CompareOptions, Difference, DifferenceKind, compare};
pub use judge::By;
pub use live::LiveMirror;
use pass::{Pass, Writes};
pub use request::{Extras, MirrorRequest, MirrorResult};
use roots::Roots;

use crate::copy::steps::Transfer;
use crate::error::Result;
use crate::job::Job;

/// A path that fails is a problem of the job, and the rest is done. A full destination ends the job.
pub fn mirror(job: &Job, request: &MirrorRequest) -> Result<MirrorResult> {
    let roots = Roots::find(&request.source, &request.destination, "mirror", "mirror to")?;
    let transfer = Transfer::new(job, request.copy_settings());
    let pass =
        Pass { request, transfer: &transfer, roots: &roots, clocks: &mut Clocks::default(), writes: Writes::Unwatched };
    let trees = pass.scan()?;
    Ok(pass.run(trees)?.result)
}
