//! All of watchpoint's behaviour. Each group of modules uses only those before it.

pub mod error;
pub mod job;
pub mod path;
pub mod pool;
pub mod progress;
pub mod stat;
pub mod sync;
mod sys;
pub mod text;
mod uncached;

pub mod filter;
pub mod hash;
mod scan;

pub mod copy;
pub mod dedup;
pub mod index;
pub mod walk;

pub mod watch;

pub mod tail;
pub mod watchpoint;
