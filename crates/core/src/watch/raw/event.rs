//! The types of raw event, and which of them each system can report.

use crate::error::{Error, Result};
use crate::watch::source::{Mask, NATIVE_NAME};

/// A type of event: its name in the API, and its bit in a mask.
#[derive(Clone, Copy)]
pub struct EventType {
    name: &'static str,
    bit: Mask,
}

const TYPES: [EventType; 14] = [
    EventType::new("create", Mask::CREATE),
    EventType::new("delete", Mask::DELETE),
    EventType::new("modify", Mask::MODIFY),
    EventType::new("attrib", Mask::ATTRIB),
    EventType::new("movedFrom", Mask::MOVED_FROM),
    EventType::new("movedTo", Mask::MOVED_TO),
    EventType::new("open", Mask::OPEN),
    EventType::new("access", Mask::ACCESS),
    EventType::new("closeWrite", Mask::CLOSE_WRITE),
    EventType::new("closeNoWrite", Mask::CLOSE_NO_WRITE),
    EventType::new("deleteSelf", Mask::DELETE_SELF),
    EventType::new("moveSelf", Mask::MOVE_SELF),
    EventType::new("unmount", Mask::UNMOUNT),
    EventType::OVERFLOW,
];

/// The events that reading raises. Our own listings raise them too.
pub const READING: Mask = Mask::OPEN.union(Mask::ACCESS).union(Mask::CLOSE_NO_WRITE);

impl EventType {
    pub(super) const OVERFLOW: Self = Self::new("overflow", Mask::OVERFLOW);

    const fn new(name: &'static str, bit: Mask) -> Self {
        Self { name, bit }
    }

    pub fn name(self) -> &'static str {
        self.name
    }

    pub(super) fn is_overflow(self) -> bool {
        self.bit == Mask::OVERFLOW
    }

    pub(super) fn all_in(mask: Mask) -> impl Iterator<Item = Self> {
        TYPES.into_iter().filter(move |each| mask.contains(each.bit))
    }
}

pub struct RawEvent {
    pub kind: EventType,
    pub path: Vec<u8>,
    /// The directory or file that the OS's watch is on.
    pub watched_path: Vec<u8>,
    pub is_directory: bool,
    pub cookie: u32,
    /// inotify's own mask, and 0 on other systems.
    pub mask: u32,
}

fn available() -> Mask {
    let common = Mask::CHANGES | Mask::OVERFLOW;
    if cfg!(target_os = "linux") {
        common | READING | Mask::CLOSE_WRITE | Mask::UNMOUNT
    } else if cfg!(windows) {
        common - Mask::ATTRIB - Mask::MOVE_SELF
    } else {
        common
    }
}

/// The mask for the named types, or for all that this system has. Naming one that it lacks is an error.
pub fn mask_for(names: Option<&[String]>) -> Result<Mask> {
    let Some(names) = names else { return Ok(available()) };
    names.iter().try_fold(Mask::empty(), |mask, name| match EventType::all_in(available()).find(|it| it.name == name) {
        Some(found) => Ok(mask | found.bit),
        None => Err(Error::invalid(format!("types: {NATIVE_NAME} has no '{name}' events"))),
    })
}
