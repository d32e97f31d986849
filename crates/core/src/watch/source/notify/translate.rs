//! Turning one stream's events into hints, on that stream's thread.
//!
//! notify gives whole paths, with links resolved. Each is put back into the caller's spelling, and split into the
//! nearest watched directory and a name in it.

use std::sync::Arc;

use notify::EventKind;
use notify::event::{AccessKind, AccessMode, CreateKind, ModifyKind, RemoveKind, RenameMode};
use parking_lot::Mutex;

use super::marker::Markers;
use super::table::{Table, Target};
use crate::path;
use crate::watch::source::hint::{Hint, Mask};
use crate::watch::source::inbox::Inbox;
use crate::watch::source::native::{Consumer, Interest, NATIVE_NAME};

/// The time to post with hints of this source, which makes no file suspect after an overflow. None needs to be, since
/// the watcher waits out each file's timestamp tick before it reports the file.
pub const TIME_AFTER_EVERY_WRITE: i64 = i64::MAX;

pub struct Translator {
    pub table: Arc<Mutex<Table>>,
    pub inbox: Arc<Inbox>,
    pub markers: Arc<Markers>,
    pub stream: Target,
    /// The stream's directory with links resolved, which is how the OS spells it.
    pub real_path: Vec<u8>,
    pub consumer: Consumer,
}

impl Translator {
    pub fn handle(&self, result: notify::Result<notify::Event>) {
        let hints = match &result {
            Ok(event) => self.hints_for_event(event),
            Err(error) => Vec::from_iter(self.note_error(error).then(Hint::overflow)),
        };
        self.inbox.post(hints, TIME_AFTER_EVERY_WRITE);
        // Only the stream in whose root a marker file was placed may answer for it. An outer stream sees it too.
        for reported in result.iter().flat_map(|event| &event.paths).map(|reported| path::bytes(reported)) {
            if self.stream.interest == Interest::TreeRoot && path::split(reported).0 == self.real_path {
                self.markers.note_event(reported);
            }
        }
    }

    /// Back to the caller's spelling, from `/private/tmp` or `\\?\C:\`.
    fn respell(&self, reported: &std::path::Path) -> Option<Vec<u8>> {
        path::below(&self.real_path, path::bytes(reported)).map(|rest| path::join(&self.stream.path, rest))
    }

    fn hints_for_event(&self, event: &notify::Event) -> Vec<Hint> {
        if event.need_rescan() {
            return vec![Hint::overflow()];
        }
        let (mask, cookie) = (mask_of(event.kind), event.tracker().unwrap_or(0) as u32);
        let mut hints = Vec::new();
        for reported in event.paths.iter().filter(|_| !mask.is_empty()) {
            match self.respell(reported) {
                Some(full) => hints.extend(self.hints_for(&full, mask).into_iter().map(|hint| Hint { cookie, ..hint })),
                None => hints.push(Hint::overflow()),
            }
        }
        hints
    }

    /// Records the error in the table. Returns whether it is news, which calls for a rescan.
    fn note_error(&self, error: &notify::Error) -> bool {
        let paths: Vec<Vec<u8>> = error.paths.iter().filter_map(|path| self.respell(path)).collect();
        let mut table = self.table.lock();
        match error.kind {
            notify::ErrorKind::MaxFilesWatch => table.limit().mark_reached(),
            // On Windows any error ends the stream. Elsewhere one that names a path concerns only that path.
            _ if cfg!(windows) || paths.is_empty() => table.mark_ended(&self.stream),
            notify::ErrorKind::PathNotFound => true,
            _ => paths.into_iter().map(|full| table.mark_unwatchable(full)).filter(|&is_news| is_news).count() > 0,
        }
    }

    fn hints_for(&self, full: &[u8], mask: Mask) -> Vec<Hint> {
        let mut table = self.table.lock();
        let is_stream_root = *full == *self.stream.path;
        if is_stream_root && mask.intersects(Mask::NAME_REMOVED) {
            table.mark_ended(&self.stream);
        }
        if mask.intersects(Mask::NAME_ADDED) {
            table.mark_new_name();
        }
        let id_of = |directory: &[u8]| {
            let is_inside_tree = self.stream.interest == Interest::TreeRoot && *directory != *self.stream.path;
            table.id_of(directory, if is_inside_tree { Interest::Subdirectory } else { self.stream.interest })
        };
        let mut hints = Vec::new();
        // kqueue says that a directory was written, and names at most one of its new entries.
        if NATIVE_NAME == "kqueue" {
            let changed = if mask.contains(Mask::CREATE) { path::split(full).0 } else { full };
            hints.extend(id_of(changed).map(|id| Hint::new(id, &[], Mask::UNKNOWN)));
        }
        if is_stream_root {
            hints.extend(id_of(full).map(|id| Hint::new(id, &[], as_self_event(mask))));
            return hints;
        }
        let (mut directory, mut name) = path::split(full);
        while directory.len() >= self.stream.path.len() && !name.is_empty() {
            if let Some(id) = id_of(directory) {
                // More than a name is left if the path is below a directory that is new, ignored, or known by
                // another spelling. A checking watcher then only learns that something happened in that directory.
                let rest = path::below(directory, full).unwrap_or(name);
                let is_passed_on = rest == name || self.consumer == Consumer::Raw;
                hints.push(if is_passed_on { Hint::new(id, rest, mask) } else { Hint::new(id, name, Mask::UNKNOWN) });
                break;
            }
            (directory, name) = path::split(directory);
        }
        hints
    }
}

/// inotify has other bits for what happens to the watched directory itself.
fn as_self_event(mask: Mask) -> Mask {
    if mask.contains(Mask::DELETE) {
        Mask::DELETE_SELF
    } else if mask.intersects(Mask::NAME_CHANGED) {
        Mask::MOVE_SELF
    } else {
        mask
    }
}

fn mask_of(kind: EventKind) -> Mask {
    match kind {
        EventKind::Create(CreateKind::Folder) => Mask::CREATE | Mask::IS_DIRECTORY,
        EventKind::Create(_) => Mask::CREATE,
        EventKind::Remove(RemoveKind::Folder) => Mask::DELETE | Mask::IS_DIRECTORY,
        EventKind::Remove(_) => Mask::DELETE,
        EventKind::Modify(ModifyKind::Name(RenameMode::From)) => Mask::MOVED_FROM,
        EventKind::Modify(ModifyKind::Name(RenameMode::To)) => Mask::MOVED_TO,
        // This one only repeats the two halves.
        EventKind::Modify(ModifyKind::Name(RenameMode::Both)) => Mask::empty(),
        EventKind::Modify(ModifyKind::Name(_)) => Mask::MOVED_FROM | Mask::MOVED_TO,
        EventKind::Modify(ModifyKind::Metadata(_)) => Mask::ATTRIB,
        EventKind::Modify(_) | EventKind::Access(AccessKind::Close(AccessMode::Write)) => Mask::MODIFY,
        EventKind::Access(_) => Mask::empty(),
        EventKind::Any | EventKind::Other => Mask::UNKNOWN,
    }
}
