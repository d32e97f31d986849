//! The sorted walk, and all use of jwalk, which reads in parallel and yields in depth-first order.
//!
//! jwalk only lists and orders. Filters, stat and loop checks are [`Scanner::examine`]'s, as in every other scan.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use jwalk::{DirEntry, Parallelism, WalkDirGeneric};
use parking_lot::Mutex;

use crate::error::{Context, Error, Result};
use crate::path;
use crate::scan::{Found, Scanner, Scope, Work};
use crate::stat::Kind;
use crate::sys::{self, Links};

/// What is wrong with the directory's `.gitignore`, and what was found.
type Verdict = (Option<Box<Error>>, Option<Result<Box<Found>>>);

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
    type DirEntryState = Carried<Verdict>;
}

type Child = jwalk::Result<DirEntry<State>>;

struct Step {
    scanner: Scanner,
    stopped: AtomicBool,
    /// jwalk turns a link that it can't follow into an error, which has no room for our verdict.
    stray: Mutex<HashMap<PathBuf, Verdict>>,
}

fn path_of(child: &Child) -> PathBuf {
    child.as_ref().map_or_else(|error| error.path().map(PathBuf::from).unwrap_or_default(), DirEntry::path)
}

impl Step {
    fn judge(&self, scope: &mut Scope, children: &mut Vec<Child>) {
        if self.stopped.load(Ordering::Relaxed) {
            return children.clear();
        }
        let mut trouble = self.scanner.enter(scope).err().map(Box::new);
        if children.iter().any(Result::is_err) {
            children.sort_by_cached_key(|child| path_of(child).into_os_string());
        }
        for child in children {
            let at = path_of(child);
            let kind = child
                .as_ref()
                .ok()
                .map(|entry| if entry.path_is_symlink() { Kind::Symlink } else { entry.file_type.into() });
            let full = path::bytes(&at);
            if full.is_empty() {
                continue;
            }
            let mut found = self.scanner.examine(scope, full, kind, &|| sys::stat(full, Links::Keep));
            let inner = found.as_mut().ok().and_then(|found| found.as_mut()?.inner.take());
            let verdict = (trouble.take(), found.transpose().map(|found| found.map(Box::new)));
            match child {
                Err(_) => drop(self.stray.lock().insert(at, verdict)),
                Ok(entry) => {
                    entry.client_state.0 = verdict;
                    entry.read_children = entry.read_children.take().filter(|_| inner.is_some());
                    if let Some(read) = &mut entry.read_children {
                        read.client_read_state = Some(Carried(inner));
                    }
                }
            }
        }
    }
}

/// Calls `visit` with the depth and path of each shown entry.
pub fn scan(
    scanner: &Scanner,
    root: &[u8],
    work: Work,
    mut visit: impl FnMut(u32, &[u8], &Found) -> Result<()>,
) -> Result<()> {
    // jwalk would take a file for a tree of one.
    sys::list(root, Links::Follow, |_, _, _| false).at("read directory", root)?;
    let step = Arc::new(Step { scanner: scanner.clone(), stopped: AtomicBool::new(false), stray: Mutex::default() });
    let theirs = Arc::clone(&step);
    let walk = WalkDirGeneric::<State>::new(path::os(root))
        .sort(true)
        .skip_hidden(false)
        .follow_links(scanner.filter.options.follow_symlinks)
        // A pool of its own: on a shared one jwalk gives up after a busy second.
        .parallelism(if work.threads == 1 { Parallelism::Serial } else { Parallelism::RayonNewPool(work.threads) })
        .root_read_dir_state(Carried(Some(scanner.root(root, &mut |error| (work.problem)(error)))))
        .process_read_dir(move |depth, _, scope, children| {
            if let (Some(_), Some(scope)) = (depth, &mut scope.0) {
                theirs.judge(scope, children);
            }
        });

    let failure = |at: &[u8], error: &jwalk::Error| match error.io_error() {
        Some(cause) => Error::io("read directory", at, cause),
        None => Error::new("EIO", "read directory", at, "its listing was cut short"),
    };
    let outcome = walk.into_iter().try_for_each(|mut child| {
        work.job.check()?;
        let at = path_of(&child);
        let full = path::bytes(&at);
        let ((trouble, found), unread) = match &mut child {
            // jwalk keeps a directory's own failure in a field of its entry.
            Ok(entry) => {
                (std::mem::take(&mut entry.client_state.0), entry.read_children.as_ref().and_then(|read| read.error()))
            }
            Err(error) => {
                step.stray.lock().remove(&at).map_or(((None, None), Some(&*error)), |verdict| (verdict, None))
            }
        };
        let mut problems: Vec<Error> = trouble.into_iter().map(|error| *error).collect();
        problems.extend(unread.map(|error| failure(if full.is_empty() { root } else { full }, error)));
        match found {
            Some(Ok(mut found)) => {
                problems.extend(found.problem.take().map(|error| *error));
                if found.shown {
                    visit(path::names(&full[root.len()..]).count() as u32, full, &found)?;
                }
            }
            other => problems.extend(other.and_then(Result::err)),
        }
        problems.into_iter().filter(|error| !error.is_missing()).for_each(work.problem);
        Ok(())
    });
    step.stopped.store(true, Ordering::Relaxed);
    outcome
}
