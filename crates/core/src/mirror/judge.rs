//! Decides whether an entry that both sides have is the same on both.

use parking_lot::Mutex;

use super::clock::Clocks;
use super::pairs::{Pair, Unreadable, Verdict};
use super::roots::Roots;
use crate::equality::{files_are_equal, have_same_type, links_are_equal};
use crate::error::Result;
use crate::hash::Reader;
use crate::pool;
use crate::progress::Meter;
use crate::stat::Kind;

/// What makes two files the same. Two links are the same by their text, and anything else by its type.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum By {
    /// Size and mtime.
    #[default]
    Metadata,
    Content,
}

pub struct Judge<'a> {
    pub roots: &'a Roots,
    pub clocks: &'a Clocks,
    pub by: By,
    /// Whether the file at a path may have been written without a change of size or mtime. Its bytes are compared too.
    pub is_suspect: &'a dyn Fn(&[u8]) -> bool,
    pub threads: usize,
    pub meter: &'a Meter<'a>,
}

impl Judge<'_> {
    /// Marks the pairs that differ. One that could not be read is marked too, and is returned.
    pub fn judge(&self, pairs: &mut [Pair]) -> Result<Vec<Unreadable>> {
        let (mut to_read, mut bytes) = (Vec::new(), 0u64);
        for pair in pairs.iter_mut().filter(|pair| pair.verdict == Verdict::Same) {
            let (Some(source), Some(destination)) = (&pair.source, &pair.destination) else { continue };
            let (a, b) = (source.stat, destination.stat);
            let differs_as_file = || a.size != b.size || self.by == By::Metadata && !self.clocks.mtimes_agree(&a, &b);
            if !have_same_type(&a, &b) || a.kind == Kind::File && differs_as_file() {
                pair.verdict = Verdict::Different;
            } else if a.kind == Kind::Symlink {
                to_read.push(pair);
            } else if a.kind == Kind::File && (self.by == By::Content || (self.is_suspect)(&pair.path)) {
                bytes = bytes.saturating_add(a.size);
                to_read.push(pair);
            }
        }

        let (roots, meter, unreadable) = (self.roots, self.meter, Mutex::new(Vec::new()));
        if !to_read.is_empty() {
            meter.stage("compare", to_read.len() as u64, bytes);
        }
        pool::run(self.threads, to_read, |reader: &mut Reader, pair: &mut Pair, _| {
            let (a, b) = (roots.in_source(&pair.path), roots.in_destination(&pair.path));
            let is_link = pair.source.as_ref().is_some_and(|node| node.stat.kind == Kind::Symlink);
            let is_equal = if is_link { links_are_equal(&a, &b) } else { files_are_equal(reader, &a, &b, meter) };
            meter.job.check()?;
            meter.advance(&a, 1, 0);
            if is_equal != Ok(true) {
                pair.verdict = Verdict::Different;
            }
            if let Err(error) = is_equal {
                unreadable.lock().push(Unreadable { path: pair.path.clone(), error });
            }
            Ok(())
        })?;
        Ok(unreadable.into_inner())
    }
}
