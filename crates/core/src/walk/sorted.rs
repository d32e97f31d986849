//! The sorted walk, and all use of jwalk, which reads in parallel and yields in depth-first order.
//!
//! jwalk only lists and orders. Filters, stat and loop checks are [`Scanner::examine`]'s, as in every other scan. They
//! run on jwalk's threads, and leave a [`Report`] on each entry for the thread that yields it.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use jwalk::{DirEntry, Parallelism, WalkDirGeneric};
use parking_lot::Mutex;

use crate::error::{Context, Error, Result};
use crate::path;
use crate::scan::{Named, Scanner, Scope, Work};
use crate::stat::{Kind, Stat};
use crate::sys::{self, Links};

/// What the scanner made of an entry.
#[derive(Default)]
struct Report {
    /// `None` if it is not shown, gone, or failed.
    shown: Option<Shown>,
    /// A directory's first entry also carries the problems of that directory's ignore files.
    problems: Vec<Error>,
}

/// What a walk reports of an entry. jwalk moves entries about, so it is kept small.
struct Shown {
    kind: Kind,
    stat: Option<Box<Stat>>,
}

#[derive(Debug, Default, Clone)]
struct State;

/// jwalk wants `Debug` of what it carries.
#[derive(Default, Clone)]
struct Carried<T>(T);

impl<T> std::fmt::Debug for Carried<T> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("..")
    }
}

impl jwalk::ClientState for State {
    type ReadDirState = Carried<Option<Scope>>;
    type DirEntryState = Carried<Report>;
}

type Child = jwalk::Result<DirEntry<State>>;

/// What jwalk's threads share with the one that yields.
struct Shared {
    scanner: Scanner,
    is_stopped: AtomicBool,
    /// The error that ends the walk.
    failure: Mutex<Option<Error>>,
    hints: Mutex<Vec<String>>,
    /// jwalk turns a link that it can't follow into an error, which has no room for a report.
    reports_of_errors: Mutex<HashMap<Vec<u8>, Report>>,
}

fn path_of(child: &Child) -> Vec<u8> {
    match child {
        Ok(entry) if entry.depth > 0 => {
            path::join(path::bytes(entry.parent_path()), entry.file_name.as_encoded_bytes())
        }
        Ok(root) => path::bytes(&root.path()).to_vec(),
        Err(error) => error.path().map(path::bytes).unwrap_or_default().to_vec(),
    }
}

fn named(child: &Child) -> Named {
    let kind_of =
        |entry: &DirEntry<State>| if entry.path_is_symlink() { Kind::Symlink } else { entry.file_type.into() };
    Named { path: path_of(child), kind: child.as_ref().ok().map(kind_of) }
}

impl Shared {
    fn process_directory(&self, scope: &mut Scope, children: &mut Vec<Child>) {
        if !self.is_stopped.load(Ordering::Relaxed) {
            let Err(error) = self.examine(scope, children) else { return };
            self.failure.lock().get_or_insert(error);
            self.is_stopped.store(true, Ordering::Relaxed);
        }
        children.clear();
    }

    fn examine(&self, scope: &mut Scope, children: &mut [Child]) -> Result<()> {
        let mut problems = Vec::new();
        self.scanner.enter(scope, &mut |error| problems.push(error));
        let hints = self.scanner.hints(scope);
        self.hints.lock().extend(hints);
        if children.iter().any(Result::is_err) {
            children.sort_by_cached_key(path_of);
        }
        // An error without a path is a failure of the listing itself.
        let with_paths = children.iter_mut().map(|child| (named(child), child)).filter(|(one, _)| !one.path.is_empty());
        let (entries, children): (Vec<Named>, Vec<&mut Child>) = with_paths.unzip();
        for (child, result) in children.into_iter().zip(self.scanner.examine(scope, &entries)?) {
            let mut found = result.and_then(|result| result.map_err(|error| problems.push(error)).ok());
            problems.extend(found.as_mut().and_then(|found| found.problem.take()).map(|error| *error));
            let inner = found.as_mut().and_then(|found| found.inner.take());
            let shown = found.filter(|found| found.shown);
            let shown = shown.map(|found| Shown { kind: found.kind, stat: found.stat.map(Box::new) });
            let report = Report { shown, problems: std::mem::take(&mut problems) };
            let Ok(entry) = child else {
                self.reports_of_errors.lock().insert(path_of(child), report);
                continue;
            };
            entry.client_state.0 = report;
            entry.read_children = entry.read_children.take().filter(|_| inner.is_some());
            if let Some(read) = &mut entry.read_children {
                read.client_read_state = Some(Carried(inner));
            }
        }
        Ok(())
    }

    /// The child's report, with jwalk's own failure to read it among the problems.
    fn take_report(&self, child: &mut Child, full: &[u8]) -> Report {
        let unread = |error: &jwalk::Error| match error.io_error() {
            Some(cause) => Error::io("read directory", full, cause),
            None => Error::new("EIO", "read directory", full, "its listing was cut short"),
        };
        match child {
            Ok(entry) => {
                let mut report = std::mem::take(&mut entry.client_state.0);
                // jwalk keeps a directory's own failure in a field of its entry.
                report.problems.extend(entry.read_children.as_ref().and_then(|read| read.error()).map(unread));
                report
            }
            Err(error) => {
                let kept = self.reports_of_errors.lock().remove(full);
                kept.unwrap_or_else(|| Report { shown: None, problems: vec![unread(error)] })
            }
        }
    }

    fn check(&self) -> Result<()> {
        if self.is_stopped.load(Ordering::Relaxed) { self.failure.lock().take().map_or(Ok(()), Err) } else { Ok(()) }
    }
}

/// Calls `visit` with the depth, the path, the kind and any `stat` of each shown entry.
pub fn scan(
    scanner: &Scanner,
    root: &[u8],
    work: Work,
    mut visit: impl FnMut(u32, &[u8], Kind, Option<&Stat>) -> Result<()>,
) -> Result<()> {
    // jwalk would take a file for a tree of one.
    sys::list(root, Links::Follow, |_| ControlFlow::Break(())).at("read directory", root)?;
    let root_scope = scanner.root(root, &mut |error| (work.problem)(error));
    let shared = Arc::new(Shared {
        scanner: scanner.clone(),
        is_stopped: AtomicBool::new(false),
        failure: Mutex::default(),
        hints: Mutex::default(),
        reports_of_errors: Mutex::default(),
    });
    let theirs = Arc::clone(&shared);
    let walk = WalkDirGeneric::<State>::new(path::os(root))
        .sort(true)
        .skip_hidden(false)
        .follow_links(scanner.filter.options().follow_symlinks)
        // A pool of its own: on a shared one jwalk gives up after a busy second.
        .parallelism(match work.threads.usual() {
            1 => Parallelism::Serial,
            threads => Parallelism::RayonNewPool(threads),
        })
        .root_read_dir_state(Carried(Some(root_scope)))
        .process_read_dir(move |depth, _, scope, children| {
            if let (Some(_), Some(scope)) = (depth, &mut scope.0) {
                theirs.process_directory(scope, children);
            }
        });

    let outcome = walk.into_iter().try_for_each(|mut child| {
        work.job.check()?;
        shared.check()?;
        let at = path_of(&child);
        let full = if at.is_empty() { root } else { &at };
        let Report { shown, problems } = shared.take_report(&mut child, full);
        if let Some(Shown { kind, stat }) = shown {
            visit(path::names(&full[root.len()..]).count() as u32, full, kind, stat.as_deref())?;
        }
        problems.into_iter().filter(|error| !error.is_missing()).for_each(work.problem);
        Ok(())
    });
    shared.is_stopped.store(true, Ordering::Relaxed);
    work.job.hint_all(std::mem::take(&mut shared.hints.lock()));
    outcome.and_then(|()| shared.check())
}
