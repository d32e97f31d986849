//! All of watchpoint's behaviour. Each group of modules uses only those before it.

mod errno;
pub mod error;
pub mod job;
pub mod job_object;
pub mod path;
pub mod pool;
pub mod process_group;
pub mod progress;
pub mod stat;
mod stored;
pub mod sync;
mod sys;
pub mod text;

mod alias;
mod equality;
pub mod filter;
pub mod hash;
mod scan;

pub mod copy;
pub mod duplicates;
pub mod index;
pub mod usage;
pub mod walk;

pub mod glob;

pub mod watch;

pub mod mirror;
pub mod tail;
pub mod watchpoint;

/// For examples/floor.rs, which times these calls with nothing around them.
#[doc(hidden)]
pub use sys::{Links, NearbyFiles, list, read_at, regular, stat_open};
