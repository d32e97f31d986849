//! Packing events, of a watcher or of a diff, into one string. `unpackEvents` in src/events.ts is the inverse.

use watchpoint_core::index::diff::{Event, EventKind};
use watchpoint_core::watch::ListedEntry;

use crate::convert::JsPath;

/// Events as one string of NUL-ended fields. Each has a letter for its kind and whether it is a directory; its path;
/// its old path if it is a move; and its root unless that is the one before.
pub fn pack(events: &[Event]) -> JsPath {
    pack_fields(events.iter().map(|event| Fields {
        kind: event.kind,
        is_directory: event.is_directory,
        path: &event.path,
        old_path: &event.old_path,
        root: &event.root,
    }))
}

/// A listing, as if each entry had been created.
pub fn pack_listing(entries: &[ListedEntry]) -> JsPath {
    pack_fields(entries.iter().map(|entry| Fields {
        kind: EventKind::Created,
        is_directory: entry.meta.is_directory(),
        path: &entry.path,
        old_path: &[],
        root: &entry.root,
    }))
}

/// What JavaScript gets of an event.
struct Fields<'a> {
    kind: EventKind,
    is_directory: bool,
    path: &'a [u8],
    old_path: &'a [u8],
    root: &'a [u8],
}

fn pack_fields<'a>(events: impl Iterator<Item = Fields<'a>>) -> JsPath {
    let (mut packed, mut root) = (Vec::new(), &[][..]);
    for event in events {
        let has_root = std::mem::replace(&mut root, event.root) != event.root;
        packed.push(b'@' | event.kind as u8 | u8::from(event.is_directory) << 2 | u8::from(has_root) << 3);
        let old_path = (event.kind == EventKind::Moved).then_some(event.old_path);
        for field in [Some(event.path), old_path, has_root.then_some(root)].into_iter().flatten() {
            packed.extend_from_slice(field);
            packed.push(0);
        }
    }
    JsPath(packed)
}
