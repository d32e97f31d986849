//! The Node binding. It converts values and manages lifetimes; the build generates its TypeScript types.

pub mod channel;
pub mod convert;
pub mod copy;
pub mod duplicates;
pub mod events;
pub mod filter;
pub mod hash;
pub mod job_object;
pub mod matchers;
pub mod mirror;
pub mod process_group;
pub mod raw;
pub mod snapshot;
pub mod tail;
pub mod usage;
pub mod walk;
pub mod watch;
pub mod watchpoint;
