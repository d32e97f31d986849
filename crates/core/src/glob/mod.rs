//! Finding the paths that match patterns, with the results that fast-glob gives.
//!
//! `plan` works out which paths to look up and which directories to search. Both are then done by the one scanner,
//! with a filter that keeps it out of directories in which nothing can match.

mod plan;

use std::sync::Arc;

use hashbrown::HashSet;
use parking_lot::Mutex;

use plan::{Lookup, Place, Search, Start};
pub use plan::{Patterns, Plan};

use crate::error::{Context, Error, Result};
use crate::filter::gitignore::Rules;
use crate::filter::{Filter, FilterOptions, Lists};
use crate::job::Sender;
use crate::scan::{self, Ancestors, Found, Named, Scanner, Scope, Work};
use crate::stat::Kind;
use crate::sys::{self, Links};
use crate::walk::batcher::{Batch, Batcher};
use crate::{path, pool};

pub struct GlobOptions {
    /// For its options and the host's matchers. Its own globs play no part.
    pub filter: Arc<Filter>,
    pub kinds: Vec<Kind>,
    pub absolute: bool,
    /// By the bytes of the results.
    pub sort: bool,
    pub concurrency: Option<usize>,
}

/// Results that each end in NUL.
#[derive(Default)]
pub struct Paths {
    pub text: Vec<u8>,
    count: usize,
}

impl Paths {
    fn push(&mut self, start: &[u8], rest: &[u8]) {
        self.text.extend_from_slice(start);
        self.text.extend(rest.iter().map(|&byte| if byte == path::SEPARATOR { b'/' } else { byte }));
        self.text.push(0);
        self.count += 1;
    }
}

impl Batch for Paths {
    fn count(&self) -> usize {
        self.count
    }

    fn append(&mut self, other: &mut Self) {
        self.text.append(&mut other.text);
        self.count += std::mem::take(&mut other.count);
    }
}

/// Sends each path that matches, once.
pub fn glob(output: &Sender<Paths>, plan: &Plan, options: &GlobOptions) -> Result<()> {
    let work = Work {
        job: output,
        threads: pool::Threads::for_scan(options.concurrency),
        problem: &|error| output.send_problem(error),
    };
    let may_repeat = plan.lookups.len() + plan.searches.len() > 1;
    let run = Run {
        plan,
        options,
        work,
        batcher: Batcher::new(output),
        reported: may_repeat.then(Mutex::default),
        unsorted: Mutex::default(),
    };
    plan.lookups.iter().try_for_each(|lookup| run.look_up(lookup))?;
    plan.searches.iter().try_for_each(|search| run.search(search))?;
    run.finish()
}

struct Run<'a> {
    plan: &'a Plan,
    options: &'a GlobOptions,
    work: Work<'a>,
    batcher: Batcher<'a, Paths>,
    /// The absolute paths so far. `None` if there is only one way to find a path.
    reported: Option<Mutex<HashSet<Vec<u8>>>>,
    /// With `sort`, all the results.
    unsorted: Mutex<Paths>,
}

impl Run<'_> {
    fn look_up(&self, Lookup { place, must_be_directory }: &Lookup) -> Result<()> {
        self.work.job.check()?;
        let parent = path::split(&place.path).0;
        let Some(rules) = self.rules_on_way_to(parent)? else { return Ok(()) };
        let scanner = self.scanner(self.plan.exclusions.clone());
        let mut scope = Scope {
            path: parent.to_vec(),
            root_length: parent.len(),
            depth: 0,
            max_depth: 1,
            links: Links::Follow,
            rules,
            ancestors: Ancestors::default(),
        };
        scanner.enter(&mut scope, &mut |error| (self.work.problem)(error));
        let found = match scanner.examine(&scope, &[Named { path: place.path.clone(), kind: None }])?.pop().flatten() {
            None => return self.check_cwd(),
            Some(Err(error)) => return self.skip_unreadable(error),
            Some(Ok(found)) => found,
        };
        let mut paths = Paths::default();
        if found.shown && (found.kind == Kind::Directory || !must_be_directory) && self.is_wanted(&place.path, &found) {
            match place.spelling.strip_suffix(b"/") {
                _ if self.options.absolute => paths.push(b"", &place.path),
                None => paths.push(b".", b""),
                Some(trimmed) if !must_be_directory => paths.push(trimmed, b""),
                Some(_) => paths.push(&place.spelling, b""),
            }
        }
        if let Some(error) = found.problem {
            (self.work.problem)(*error);
        }
        self.hand_in(&mut paths)
    }

    fn search(&self, search: &Search) -> Result<()> {
        if search.start.names_in_any_case.is_empty() {
            return self.search_in(&search.start.place, search);
        }
        self.find_bases(&search.start)?.iter().try_for_each(|base| self.search_in(base, search))
    }

    /// The directories that a search's plain leading names lead to in any letter case.
    fn find_bases(&self, start: &Start) -> Result<Vec<Place>> {
        let Place { path: root, spelling } = &start.place;
        // A link that a pattern names is always followed.
        let options = FilterOptions { follow_symlinks: true, ..FilterOptions::default() };
        let filter = Filter::default().derive(options, self.plan.lists_for_bases(start));
        let found = Scanner { filter, stat: false }.collect(root, self.work, |full, _| {
            let names = path::names(path::below(root, full)?);
            let spelling = names.fold(spelling.clone(), |before, name| [&before, name, b"/"].concat());
            Some(Place { path: full.to_vec(), spelling })
        });
        found.or_else(|error| self.skip_unreadable_base(root, error).map(|()| Vec::new()))
    }

    fn search_in(&self, Place { path: base, spelling }: &Place, search: &Search) -> Result<()> {
        let Some(rules) = self.rules_on_way_to(base)? else { return Ok(()) };
        let scanner = self.scanner(self.plan.lists_for(search));
        let root = Scope { rules, ..scanner.root(base, &mut drop) };
        let visit = |paths: &mut Paths, _: &Scope, full: &[u8], found: &Found| {
            if self.is_wanted(full, found) {
                match path::below(base, full) {
                    Some(rest) if !self.options.absolute => paths.push(spelling, rest),
                    _ => paths.push(b"", full),
                }
            }
            if self.options.sort { Ok(()) } else { self.batcher.hand_in_if_full(paths) }
        };
        let scanned = scanner.scan_from(root, self.work, visit, |paths| self.hand_in(paths));
        scanned.map(drop).or_else(|error| self.skip_unreadable_base(base, error))
    }

    /// Passes on the error of a scan, unless it only says that a pattern's base can't be read.
    fn skip_unreadable_base(&self, base: &[u8], error: Error) -> Result<()> {
        let is_about_base = error.path == base && *base != self.plan.cwd && !scan::is_fatal(&error);
        if is_about_base { self.skip_unreadable(error) } else { Err(error) }
    }

    fn scanner(&self, lists: Lists) -> Scanner {
        let filter = &self.options.filter;
        Scanner { filter: filter.derive(filter.options().clone(), lists), stat: false }
    }

    /// The ignore rules that reach a directory. `None` if git's rules or the host's matchers leave out that directory,
    /// or one on the way to it from the working directory.
    fn rules_on_way_to(&self, directory: &[u8]) -> Result<Option<Rules>> {
        let (filter, cwd) = (&self.options.filter, &self.plan.cwd);
        if !filter.options().gitignore && !filter.has_callbacks() {
            return Ok(Some(Rules::default()));
        }
        // A link that a pattern names is always followed.
        let options = FilterOptions { follow_symlinks: true, max_depth: None, ..filter.options().clone() };
        let scanner = Scanner { filter: filter.derive(options, Lists::default()), stat: false };
        let mut report = |error| (self.work.problem)(error);
        let Some(way) = path::below(cwd, directory) else {
            return Ok(Some(scanner.root(directory, &mut report).rules));
        };
        let mut scope = scanner.root(cwd, &mut report);
        for name in path::names(way) {
            scanner.enter(&mut scope, &mut report);
            scope.ancestors = Ancestors::default();
            let next = Named { path: path::join(&scope.path, name), kind: None };
            match scanner.examine(&scope, &[next])?.pop().flatten() {
                Some(Ok(Found { inner: Some(inner), .. })) => scope = inner,
                Some(Err(error)) => return self.skip_unreadable(error).map(|()| None),
                _ => return self.check_cwd().map(|()| None),
            }
        }
        Ok(Some(scope.rules))
    }

    /// What a pattern names need not exist, so only other failures are reported.
    fn skip_unreadable(&self, error: Error) -> Result<()> {
        if !error.is_missing() {
            (self.work.problem)(error);
        }
        self.check_cwd()
    }

    /// A working directory that is missing must not pass for one in which nothing matches.
    fn check_cwd(&self) -> Result<()> {
        let cwd = &self.plan.cwd;
        let is_directory = sys::stat(cwd, Links::Follow).at("read directory", cwd)?.is_directory();
        if is_directory { Ok(()) } else { Err(Error::new("ENOTDIR", "read directory", cwd, "not a directory")) }
    }

    fn is_wanted(&self, full: &[u8], found: &Found) -> bool {
        self.options.kinds.contains(&found.kind)
            && self.reported.as_ref().is_none_or(|reported| reported.lock().insert(full.to_vec()))
    }

    fn hand_in(&self, paths: &mut Paths) -> Result<()> {
        if !self.options.sort {
            return self.batcher.hand_in(paths);
        }
        self.unsorted.lock().append(paths);
        Ok(())
    }

    fn finish(self) -> Result<()> {
        let all = self.unsorted.into_inner();
        let mut sorted: Vec<&[u8]> = all.text.split(|&byte| byte == 0).take(all.count).collect();
        sorted.sort_unstable();
        let mut paths = Paths::default();
        for result in sorted {
            paths.push(result, b"");
            self.batcher.hand_in_if_full(&mut paths)?;
        }
        self.batcher.hand_in(&mut paths)?;
        self.batcher.finish()
    }
}
