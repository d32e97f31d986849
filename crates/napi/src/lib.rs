//! The Node binding. It converts values and manages lifetimes; src/native/binding.ts declares what it exports.

pub mod channel;
pub mod convert;
pub mod hash;
pub mod snapshot;
pub mod walk;
pub mod watch;
