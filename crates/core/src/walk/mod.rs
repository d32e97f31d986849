//! Listing a tree, in batches that are cheap to hand to the host.

mod sorted;

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::error::Result;
use crate::filter::Filter;
use crate::job::Sender;
use crate::scan::{Found, Scanner, Work};
use crate::stat::{self, Kind};
use crate::{path, pool};

/// A batch is sent when it has this many entries...
const BATCH: usize = 1024;
/// ...or, on a slow disk, when the one before is this old.
const PATIENCE: Duration = Duration::from_millis(20);

#[derive(Default)]
pub struct WalkOptions {
    pub filter: Arc<Filter>,
    /// The kinds to report; all if `None`.
    pub kinds: Option<Vec<Kind>>,
    pub stat: bool,
    /// Depth first, by the bytes of the names.
    pub sort: bool,
    pub concurrency: Option<usize>,
}

#[derive(Default)]
pub struct Entries {
    /// Each entry's name and a NUL. Where its directory is not that of the entry before, that comes first, with a separator.
    pub text: Vec<u8>,
    /// For each entry: its depth times four plus its kind, and the lengths of the directory (or 0) and of the name,
    /// in UTF-16 units.
    pub shapes: Vec<u32>,
    /// Where the last directory stands in `text`.
    directory: std::ops::Range<usize>,
    /// With `stat`, for each entry its size, mtime in milliseconds, and mode.
    pub stats: Vec<f64>,
}

impl Entries {
    fn is_full(&self) -> bool {
        self.shapes.len() >= 3 * BATCH
    }

    fn push(&mut self, options: &WalkOptions, full: &[u8], depth: u32, found: &Found) {
        if options.kinds.as_ref().is_some_and(|kinds| !kinds.contains(&found.kind)) {
            return;
        }
        let name = path::split(full).1;
        let mut directory = &full[..full.len() - name.len()];
        if self.text.get(self.directory.clone()) == Some(directory) {
            directory = &[];
        } else {
            self.directory = self.text.len()..self.text.len() + directory.len();
        }
        self.text.extend_from_slice(&full[full.len() - name.len() - directory.len()..]);
        // So that stray bytes at the end of one name can't join those of the next into a character.
        self.text.push(0);
        let units = |text: &[u8]| if text.is_ascii() { text.len() } else { path::to_utf16(text).len() } as u32;
        self.shapes.extend([depth << 2 | found.kind as u32, units(directory), units(name)]);
        if let Some(stat) = found.stat.as_ref().filter(|_| options.stat) {
            self.stats.extend([stat.size as f64, stat::milliseconds(stat.mtime), stat.mode.into()]);
        }
    }
}

/// Gathers entries into batches, in the order in which they are added.
struct Batcher<'a> {
    output: &'a Sender<Entries>,
    batch: Entries,
    last_sent: Instant,
}

impl Batcher<'_> {
    fn add(&mut self, entries: &mut Entries) -> Result<()> {
        entries.directory = 0..0;
        self.batch.text.append(&mut entries.text);
        self.batch.shapes.append(&mut entries.shapes);
        self.batch.stats.append(&mut entries.stats);
        if self.batch.is_full() || self.last_sent.elapsed() >= PATIENCE { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        if !self.batch.shapes.is_empty() {
            self.output.send(std::mem::take(&mut self.batch))?;
            self.last_sent = Instant::now();
        }
        Ok(())
    }
}

/// Sends the entries below `root`, each directory before its contents.
pub fn walk(output: &Sender<Entries>, root: &[u8], options: &WalkOptions) -> Result<()> {
    let scanner = Scanner { filter: Arc::clone(&options.filter), stat: options.stat };
    let work =
        Work { job: output, threads: pool::threads(options.concurrency), problem: &|error| output.send_problem(error) };
    let batcher = Mutex::new(Batcher { output, batch: Entries::default(), last_sent: Instant::now() });
    let hand_in = |entries: &mut Entries| batcher.lock().add(entries);
    let visit = |entries: &mut Entries, depth, full: &[u8], found: &Found| {
        entries.push(options, full, depth, found);
        if entries.is_full() { hand_in(entries) } else { Ok(()) }
    };
    if options.sort {
        let mut entries = Entries::default();
        sorted::scan(&scanner, root, work, |depth, full, found| visit(&mut entries, depth, full, found))?;
        hand_in(&mut entries)?;
    } else {
        scanner.scan(
            root,
            work,
            |entries, scope, full, found| visit(entries, scope.depth + 1, full, found),
            hand_in,
        )?;
    }
    batcher.into_inner().flush()
}
