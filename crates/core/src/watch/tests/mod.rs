//! Tests of the whole watcher on real directories. They are inside the crate because they stall its threads and take
//! hints away from it, which nothing public can do.

mod churn;
mod consumer;
mod model;
mod overflow;
mod replay;
