//! Takes in one batch of the watcher's events: each move is repeated in the destination, and all else becomes an
//! expectation for the next pass.

use hashbrown::HashSet;

use super::paths::{Expectations, Expected};
use super::renamer::Renamer;
use crate::index::diff::{Event, EventKind};
use crate::mirror::tree::parent_of;
use crate::path;

/// What the events lead one to expect. It takes the place of what `postponed` expected of the same paths.
pub fn read(
    source: &[u8],
    events: &[Event],
    mut renamer: Option<&mut Renamer>,
    postponed: &mut Expectations,
) -> Expectations {
    let relative = |full| path::below(source, full).unwrap_or_default();
    let (mut expected, mut absent) = (Expectations::new(), Vec::new());
    for event in events {
        let at = relative(&event.path);
        match event.kind {
            EventKind::Deleted => absent.push(at),
            EventKind::Created | EventKind::Modified => {
                _ = expected.insert(at.to_vec(), Expected::changed(event.is_directory))
            }
            EventKind::Moved => {
                let old = relative(&event.old_path);
                let is_renamed = renamer.as_mut().is_some_and(|renamer| renamer.rename(old, at, event.is_directory));
                let is_up_to_date = is_renamed && !event.is_directory && !postponed.contains_key(old);
                expected.insert(
                    at.to_vec(),
                    if is_up_to_date { Expected::Present } else { Expected::changed(event.is_directory) },
                );
                absent.push(old);
            }
        }
    }
    // A deletion that was postponed must keep up with what happens to the directories above it.
    let changed: HashSet<&[u8]> = expected.keys().map(Vec::as_slice).chain(absent.iter().copied()).collect();
    let is_below_change = |waiting: &[u8]| {
        std::iter::successors(Some(parent_of(waiting)), |above| (!above.is_empty()).then(|| parent_of(above)))
            .any(|above| changed.contains(above))
    };
    let overtaken =
        postponed.iter().filter(|(waiting, expectation)| expectation.is_absent() && is_below_change(waiting));
    let overtaken: Vec<Vec<u8>> = overtaken.map(|(waiting, _)| waiting.clone()).collect();
    drop(changed);
    for old in absent.into_iter().chain(overtaken.iter().map(Vec::as_slice)) {
        // An entry that went from a directory which was renamed has to be deleted under its new path.
        let current = renamer.as_ref().map(|renamer| renamer.current_path(old));
        for gone in current.into_iter().chain([old.to_vec()]) {
            expected.entry(gone).or_insert(Expected::Absent);
        }
    }
    expected.remove(&b""[..]);
    for changed in expected.keys() {
        postponed.remove(changed);
    }
    expected
}
