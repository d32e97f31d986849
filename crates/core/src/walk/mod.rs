//! Listing trees: each root is scanned in turn, and its entries go to the host in batches.

pub(crate) mod batcher;
mod entries;
mod sorted;

use std::sync::Arc;

use hashbrown::HashSet;
use parking_lot::Mutex;

use batcher::Batcher;
pub use entries::Entries;

use crate::error::Result;
use crate::filter::Filter;
use crate::job::Sender;
use crate::scan::{Found, Scanner, Scope, Work};
use crate::stat::{self, Kind, Stat};
use crate::{path, pool};

#[derive(Default)]
pub struct WalkOptions {
    pub filter: Arc<Filter>,
    /// The kinds to report; all if `None`.
    pub kinds: Option<Vec<Kind>>,
    /// Also give each entry's size, mtime in milliseconds, and mode.
    pub stat: bool,
    /// Depth first, by the bytes of the names.
    pub sort: bool,
    pub concurrency: Option<usize>,
}

/// Sends the entries below the roots, each once, and each directory before its contents.
pub fn walk(output: &Sender<Entries>, roots: &[Vec<u8>], options: &WalkOptions) -> Result<()> {
    let scanner = Scanner { filter: Arc::clone(&options.filter), stat: options.stat };
    let work = Work {
        job: output,
        threads: pool::Threads::for_scan(options.concurrency),
        problem: &|error| output.send_problem(error),
    };
    let (batcher, roots) = (Batcher::new(output), Roots::new(roots));
    let visit = |entries: &mut Entries, depth, full: &[u8], kind: Kind, stat: Option<&Stat>| {
        if options.kinds.as_ref().is_some_and(|kinds| !kinds.contains(&kind)) || roots.is_repeat(full) {
            return Ok(());
        }
        entries.push(full, kind, depth);
        if let Some(stat) = stat.filter(|_| options.stat) {
            entries.stats.extend([stat.size as f64, stat::milliseconds(stat.mtime), stat.mode.into()]);
        }
        batcher.hand_in_if_full(entries)
    };
    let walked = roots.in_order().try_for_each(|root| {
        if options.sort {
            let mut entries = Entries::default();
            sorted::scan(&scanner, root, work, |depth, full, kind, stat| visit(&mut entries, depth, full, kind, stat))?;
            batcher.hand_in(&mut entries)
        } else {
            let visit_in = |entries: &mut Entries, scope: &Scope, full: &[u8], found: &Found| {
                visit(entries, scope.depth + 1, full, found.kind, found.stat.as_ref())
            };
            scanner.scan(root, work, visit_in, |entries| batcher.hand_in(entries)).map(drop)
        }
    });
    // What the earlier roots gave comes before the error of a later one.
    batcher.finish().and(walked)
}

/// The roots of a walk, each once.
///
/// A root inside another is walked too, since the filter may keep the outer walk from it. Only the paths below such
/// roots can come twice, so only those are remembered.
struct Roots<'a> {
    outer: Vec<&'a [u8]>,
    /// Each comes after those above it.
    inner: Vec<&'a [u8]>,
    is_inner: HashSet<&'a [u8]>,
    reported: Mutex<HashSet<Vec<u8>>>,
}

impl<'a> Roots<'a> {
    fn new(given: &'a [Vec<u8>]) -> Self {
        let mut all = HashSet::new();
        let distinct: Vec<&[u8]> = given.iter().map(Vec::as_slice).filter(|root| all.insert(*root)).collect();
        let (mut inner, outer): (Vec<&[u8]>, _) = distinct.into_iter().partition(|root| is_below_any(root, &all));
        inner.sort_unstable();
        Self { outer, is_inner: inner.iter().copied().collect(), inner, reported: Mutex::default() }
    }

    fn in_order(&self) -> impl Iterator<Item = &'a [u8]> {
        self.outer.iter().chain(&self.inner).copied()
    }

    /// Whether this was called for the path before.
    fn is_repeat(&self, full: &[u8]) -> bool {
        !self.inner.is_empty() && is_below_any(full, &self.is_inner) && !self.reported.lock().insert(full.to_vec())
    }
}

fn is_below_any(full: &[u8], directories: &HashSet<&[u8]>) -> bool {
    path::os(full).ancestors().skip(1).any(|above| directories.contains(path::bytes(above)))
}
