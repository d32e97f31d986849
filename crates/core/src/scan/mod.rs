//! Reading directories through a filter. Walking, globbing, watching, snapshots, duplicates and copying all do it here.
//! Only the sorted walk lists by itself, through jwalk, and it has the entries examined here.
//!
//! [`Scanner::list`] reads directories and looks at each entry, and [`Scanner::scan`] does that for a whole tree on
//! several threads. Where the filter has matchers that only the host can run, the entries of many directories are held
//! back and go to the host together.

mod ancestors;
mod entry;

use std::ops::{ControlFlow, Range};
use std::sync::Arc;

pub use ancestors::Ancestors;
use entry::{Entry, StatPolicy};
pub use entry::{Found, Scope};

use crate::error::{self, Context, Error, Result};
use crate::filter::gitignore::{self, Rules};
use crate::filter::{Filter, FilterOptions, callbacks};
use crate::job::Job;
use crate::stat::{DirEntry, Kind, Stat};
use crate::sys::{self, Links};
use crate::{path, pool};

/// The most entries in one question to the host, which blocks its event loop while it answers.
const ENTRIES_PER_QUESTION: usize = 2048;
/// How many directories are read for one question. A question for each would cost more than reading them does.
const DIRECTORIES_PER_QUESTION: usize = 128;

/// The error is no matter of one path, and must end the whole call.
pub fn is_fatal(error: &Error) -> bool {
    matches!(error.code, error::ABORTED | callbacks::THREW | ancestors::TOO_MANY_PATHS)
}

/// Who a scan works for.
#[derive(Clone, Copy)]
pub struct Work<'a> {
    pub job: &'a Job,
    pub threads: pool::Threads,
    pub problem: &'a (dyn Fn(Error) + Sync),
}

/// An entry that is known by its path, and not from a listing of [`Scanner::list`].
pub struct Named {
    pub path: Vec<u8>,
    /// If the caller knows it.
    pub kind: Option<Kind>,
}

#[derive(Clone)]
pub struct Scanner {
    pub filter: Arc<Filter>,
    /// Every entry gets a `stat`.
    pub stat: bool,
}

impl Scanner {
    /// The scope of a root that is a directory.
    pub fn root(&self, root: &[u8], problem: &mut dyn FnMut(Error)) -> Scope {
        let options = self.filter.options();
        let rules = options.gitignore.then(|| Rules::above(root, options.global_excludes.as_ref(), problem));
        Scope {
            path: root.to_vec(),
            root_length: root.len(),
            depth: 0,
            max_depth: options.max_depth.unwrap_or(u32::MAX),
            links: Links::Follow,
            rules: rules.unwrap_or_default(),
            ancestors: if options.follow_symlinks {
                Ancestors::of_root(&self.filter.on_disk(root, root.len()))
            } else {
                Ancestors::default()
            },
        }
    }

    /// Adds the directory's own ignore rules to its scope. It comes before [`Self::list`].
    pub fn enter(&self, scope: &mut Scope, problem: &mut dyn FnMut(Error)) {
        let options = self.filter.options();
        if options.gitignore {
            // A root that is a repository has met the same files in `root`, which has reported them.
            let own_file = path::join(&scope.path, gitignore::FILE_NAME);
            let is_root = scope.depth == 0;
            let mut report = |error: Error| {
                if !is_root || error.path == own_file {
                    problem(error);
                }
            };
            scope.rules = scope.rules.inside(&scope.path, options.global_excludes.as_ref(), &mut report);
        }
    }

    /// What looks wrong with the filter in a directory that has been entered. Most hints are about a root.
    pub fn hints(&self, scope: &Scope) -> Vec<String> {
        if self.filter.reads_counterpart() {
            return Vec::new();
        }
        let mut hints = if scope.depth == 0 { self.filter.hints(&scope.path, &scope.rules) } else { Vec::new() };
        hints.extend(scope.rules.encoding_hints(&scope.path));
        hints
    }

    /// How many directories to give [`Self::list`] at a time.
    pub fn batch_size(&self) -> usize {
        if self.filter.has_callbacks() { DIRECTORIES_PER_QUESTION } else { 1 }
    }

    /// Reads directories, and returns for each whether that worked.
    ///
    /// `visit` gets each entry that counts or that failed, with the index of its directory and its path. An error from
    /// `visit` ends the listing, and so does one that [`is_fatal`].
    pub fn list<'a>(
        &self,
        scopes: impl IntoIterator<Item = &'a Scope>,
        mut visit: impl FnMut(usize, &[u8], Result<Found>) -> Result<()>,
    ) -> Result<Vec<Result<()>>> {
        let (mut outcomes, mut held) = (Vec::new(), HeldEntries::default());
        let mut full = Vec::with_capacity(256);
        for (index, scope) in scopes.into_iter().enumerate() {
            full.clone_from(&scope.path);
            let mut status = Ok(());
            let directory = self.filter.on_disk(&scope.path, scope.root_length);
            let outcome = sys::list(&directory, scope.links, |DirEntry { name, kind: listed_kind, lstat }| {
                full.truncate(scope.path.len());
                path::push(&mut full, name);
                status = match (Entry { scope, path: &full, listed_kind, lstat }).examine(&self.filter, self.policy()) {
                    Ok(None) => Ok(()),
                    Err(error) if is_fatal(&error) => Err(error),
                    Ok(Some(found)) if self.filter.has_callbacks() => {
                        held.push(index, scope, &full, found);
                        if held.is_full() { held.release(&self.filter, &mut visit) } else { Ok(()) }
                    }
                    Ok(Some(found)) => visit(index, &full, Ok(found)),
                    Err(error) => visit(index, &full, Err(error)),
                };
                if status.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
            status?;
            outcomes.push(outcome.at("read directory", &directory));
        }
        held.release(&self.filter, &mut visit)?;
        Ok(outcomes)
    }

    /// Looks at some entries of one directory. For each it gives `None` if it is gone or filtered out, or else what was
    /// found or why that failed. The call itself fails for an error that [`is_fatal`].
    pub fn examine(&self, scope: &Scope, entries: &[Named]) -> Result<Vec<Option<Result<Found>>>> {
        let (mut results, mut held) = (Vec::with_capacity(entries.len()), HeldEntries::default());
        for (index, Named { path, kind }) in entries.iter().enumerate() {
            let entry = Entry { scope, path, listed_kind: *kind, lstat: &|| sys::stat(path, Links::Keep) };
            results.push(match entry.examine(&self.filter, self.policy()) {
                Err(error) if is_fatal(&error) => return Err(error),
                Ok(Some(found)) if self.filter.has_callbacks() => {
                    held.push(index, scope, path, found);
                    None
                }
                other => other.transpose(),
            });
            if held.is_full() || index + 1 == entries.len() {
                held.release(&self.filter, &mut |index, _, found| {
                    results[index] = Some(found);
                    Ok(())
                })?;
            }
        }
        Ok(results)
    }

    fn policy(&self) -> StatPolicy {
        if self.stat || self.filter.wants_stat() { StatPolicy::Always } else { StatPolicy::WhenNeeded }
    }

    /// Reads the tree below `root` in parallel. A failure of the root is returned; any other goes to `problem`.
    ///
    /// `visit` gets each shown entry with its directory's scope and the thread's state. `leave` follows each batch of
    /// directories, and none of their subdirectories is read before that.
    pub fn scan<S: Default + Send>(
        &self,
        root: &[u8],
        work: Work,
        visit: impl Fn(&mut S, &Scope, &[u8], &Found) -> Result<()> + Sync,
        leave: impl Fn(&mut S) -> Result<()> + Sync,
    ) -> Result<Vec<S>> {
        self.scan_from(self.root(root, &mut |error| (work.problem)(error)), work, visit, leave)
    }

    /// Like [`Self::scan`], for a root whose scope the caller has made.
    pub fn scan_from<S: Default + Send>(
        &self,
        root: Scope,
        work: Work,
        visit: impl Fn(&mut S, &Scope, &[u8], &Found) -> Result<()> + Sync,
        leave: impl Fn(&mut S) -> Result<()> + Sync,
    ) -> Result<Vec<S>> {
        pool::run_batches(work.threads, self.batch_size(), vec![root], |state, scopes, subdirectories| {
            self.read(scopes, work, subdirectories, |scope, full, found| visit(state, scope, full, found))?;
            leave(state)
        })
    }

    /// One step of a scan. It enters and lists directories, gives `visit` each shown entry, and adds the directories
    /// that are to be read next to `subdirectories`. A failure of a root is returned; any other goes to `problem`.
    pub fn read(
        &self,
        scopes: &mut [Scope],
        work: Work,
        subdirectories: &mut Vec<Scope>,
        mut visit: impl FnMut(&Scope, &[u8], &Found) -> Result<()>,
    ) -> Result<()> {
        for scope in scopes.iter_mut() {
            work.job.check()?;
            self.enter(scope, &mut |error| (work.problem)(error));
            work.job.hint_all(self.hints(scope));
        }
        let outcomes = self.list(scopes.iter(), |index, full, found| {
            work.job.check()?;
            let Ok(found) = found.map_err(work.problem) else { return Ok(()) };
            if found.shown {
                visit(&scopes[index], full, &found)?;
            }
            subdirectories.extend(found.inner);
            if let Some(error) = found.problem {
                (work.problem)(*error);
            }
            Ok(())
        })?;
        for (scope, outcome) in scopes.iter().zip(outcomes) {
            match outcome {
                Err(error) if scope.depth == 0 => return Err(error),
                // A directory that vanished after it was listed has nothing in it to miss.
                Err(error) if !error.is_missing() => (work.problem)(error),
                _ => {}
            }
        }
        Ok(())
    }

    /// What `pick` makes of the shown entries below `root`, in no order.
    pub fn collect<T: Send>(
        &self,
        root: &[u8],
        work: Work,
        pick: impl Fn(&[u8], &Found) -> Option<T> + Sync,
    ) -> Result<Vec<T>> {
        let visit = |part: &mut Vec<T>, _: &Scope, full: &[u8], found: &Found| {
            part.extend(pick(full, found));
            Ok(())
        };
        Ok(self.scan(root, work, visit, |_| Ok(()))?.into_iter().flatten().collect())
    }
}

/// What a scan that follows links takes the link at `full` for: its target, or the link itself if that dangles or loops.
/// `None` if it is gone.
pub fn follow_link(full: &[u8]) -> Result<Option<Stat>> {
    let filter = Filter::new(FilterOptions { follow_symlinks: true, ..FilterOptions::default() })?;
    let scanner = Scanner { filter, stat: true };
    let scope = scanner.root(path::split(full).0, &mut drop);
    let found = scanner.examine(&scope, &[Named { path: full.to_vec(), kind: None }])?.pop().flatten();
    Ok(found.transpose()?.and_then(|found| found.stat))
}

/// Entries that wait for the host's matchers.
#[derive(Default)]
struct HeldEntries {
    /// Their paths, end to end.
    paths: Vec<u8>,
    entries: Vec<HeldEntry>,
}

struct HeldEntry {
    /// The number under which it is handed back.
    index: usize,
    path: Range<usize>,
    root_length: usize,
    found: Found,
}

impl HeldEntries {
    fn push(&mut self, index: usize, scope: &Scope, full: &[u8], found: Found) {
        let path = self.paths.len()..self.paths.len() + full.len();
        self.paths.extend_from_slice(full);
        self.entries.push(HeldEntry { index, path, root_length: scope.root_length, found });
    }

    fn is_full(&self) -> bool {
        self.entries.len() >= ENTRIES_PER_QUESTION
    }

    /// Asks the host, and hands those that it lets through to `visit`.
    fn release(
        &mut self,
        filter: &Filter,
        visit: &mut impl FnMut(usize, &[u8], Result<Found>) -> Result<()>,
    ) -> Result<()> {
        let candidates = self.entries.iter().map(|HeldEntry { path, root_length, found, .. }| {
            filter.candidate(&self.paths[path.clone()], *root_length, found.kind, found.stat.as_ref())
        });
        let answers = filter.consult(&candidates.collect::<Vec<_>>())?;
        for (held, answer) in self.entries.drain(..).zip(answers) {
            if let Some(found) = held.found.answered(answer) {
                visit(held.index, &self.paths[held.path], Ok(found))?;
            }
        }
        self.paths.clear();
        Ok(())
    }
}
