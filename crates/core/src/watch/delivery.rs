//! From pending changes to one batch of events.
//!
//! The changes are taken, paired and ordered. The events of files that are still being written go back to being
//! pending, and those that the consumer has no use for are dropped.

use super::changes::PendingChanges;
use super::digests::{Comparison, Digests};
use super::options::WatchOptions;
use super::write_finish::WriteFinish;
use crate::error::Result;
use crate::index::diff::{self, Change, Content, Event, EventKind};
use crate::job::Job;

/// Which of the pending changes the debouncer has let through.
pub enum Selection<'a> {
    /// All but the writes to the files for which this is true.
    AllExcept(&'a dyn Fn(&Vec<u8>) -> bool),
    /// Only the writes to these files.
    Only(Vec<&'a Vec<u8>>),
}

pub struct Delivery<'a> {
    pub options: &'a WatchOptions,
    pub changes: &'a mut PendingChanges,
    pub digests: &'a mut Digests,
    pub write_finish: Option<&'a WriteFinish>,
}

impl Delivery<'_> {
    /// It fails only if the job is cancelled, and all the changes are still pending then.
    pub fn take_events(mut self, job: &Job, selection: &Selection) -> Result<Vec<Event>> {
        let rules = diff::Rules {
            pair_moves: self.options.kinds.contains(&EventKind::Moved),
            attributes: self.options.attributes,
            // Digests are compared further down, so that files which are held are not hashed.
            compare_content: &|_, _| Content::Unknown,
        };
        let changes = match selection {
            Selection::AllExcept(_) => self.changes.take_all(),
            Selection::Only(paths) => paths.iter().filter_map(|full| self.changes.take_write(full)).collect(),
        };
        let (held, mut events): (Vec<_>, Vec<_>) =
            diff::events(changes, &rules).into_iter().partition(|event| self.is_held(event, selection));
        let mut digests = match self.digests.hash_events(job, &events) {
            Ok(digests) => digests.into_iter(),
            Err(cancelled) => {
                self.put_back(events.into_iter().chain(held));
                return Err(cancelled);
            }
        };
        self.put_back(held);
        events.retain(|event| {
            let has_same_content = self.digests.apply(event, digests.next().flatten()) == Comparison::Same;
            let has_new_attributes =
                || event.before.zip(event.after).is_some_and(|(old, new)| !old.same_attributes(&new));
            self.options.reports(event) && (!has_same_content || self.options.attributes && has_new_attributes())
        });
        Ok(events)
    }

    /// Only a file's creation or modification can wait. Other events must keep their places in the order.
    fn is_held(&self, event: &Event, selection: &Selection) -> bool {
        let Some(new) = event.after.filter(|_| event.kind != EventKind::Moved && !event.is_directory) else {
            return false;
        };
        self.write_finish.is_some_and(|write_finish| write_finish.is_held(&new))
            || matches!(selection, Selection::AllExcept(is_busy) if is_busy(&event.path))
    }

    fn put_back(&mut self, events: impl IntoIterator<Item = Event>) {
        for Event { kind, path, old_path, root, mut before, after, .. } in events {
            if kind == EventKind::Moved {
                self.changes
                    .add(old_path, Change { root: root.clone(), before: before.take(), after: None, written: false });
            }
            self.changes.add(path, Change { root, before, after, written: kind == EventKind::Modified });
        }
    }
}
