//! What the engine does before it watches a root: starting the source, and checking the paths that the caller named.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use crate::error::{self, Context, Result};
use crate::filter::Filter;
use crate::job::Job;
use crate::path;
use crate::scan::Scanner;
use crate::sys::{self, Links};
use crate::watch::options::{Backend, WatchOptions};
use crate::watch::source::{Consumer, Inbox, Latency, Mask, Source, Subscription};

/// A watcher that debounces for less than this wants its hints without the source's batching.
const LOW_LATENCY_BELOW: Duration = Duration::from_millis(10);

/// With `Backend::Auto`, a source that can't start is reported, and everything is polled.
pub fn start_source(roots: &[Vec<u8>], options: &WatchOptions, inbox: &Arc<Inbox>, job: &Job) -> Result<Source> {
    let is_in_a_hurry = options.debounce.min(options.max_wait()) < LOW_LATENCY_BELOW;
    let subscription = Subscription {
        // Writes through `io_submit` or `mmap` raise no `IN_MODIFY`, and are found when the file is closed.
        mask: Mask::CHANGES | Mask::CLOSE_WRITE,
        latency: if is_in_a_hurry { Latency::Lowest } else { Latency::Batched },
        consumer: Consumer::Checking,
    };
    match Source::start(options.backend, inbox, subscription, roots.first().map_or(&[], Vec::as_slice)) {
        Err(error) if options.backend == Backend::Auto => {
            job.problem(error);
            Ok(Source::polling())
        }
        started => started,
    }
}

/// The paths that the caller names must be readable from the start. Later failures go to `onError` instead.
pub fn check_roots(roots: &[Vec<u8>], options: &WatchOptions) -> Result<()> {
    roots.iter().try_for_each(|root| {
        let readable = sys::stat(root, Links::Follow).and_then(|stat| {
            if stat.is_directory() { sys::list(root, Links::Follow, |_| ControlFlow::Break(())) } else { Ok(()) }
        });
        match readable.at("watch", root) {
            Err(error) if error.is_missing() && options.allow_missing => Ok(()),
            other => other,
        }
    })
}

/// Warns the user if a root, or the filter as it applies there, can't be what was meant.
pub fn warn_of_mistakes(root: &[u8], filter: &Arc<Filter>, job: &Job) {
    if path::looks_like_glob(root) && sys::stat(root, Links::Follow).is_err() {
        job.hint(format!("waiting for '{}' to exist{}", path::display(root), error::GLOB_REMEDY));
    } else if filter.may_omit_by_name() && sys::stat(root, Links::Follow).is_ok_and(|stat| stat.is_directory()) {
        // The pass has reported any problem with the root's rules.
        let scanner = Scanner { filter: Arc::clone(filter), stat: false };
        let mut scope = scanner.root(root, &mut drop);
        scanner.enter(&mut scope, &mut drop);
        job.hint_all(scanner.hints(&scope));
    }
}
