//! File names, in two forms: one that stands by itself, and one for the many that a tree holds.

use std::ffi::CStr;

/// A file name. Most are short enough to be stored inline, without an allocation.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Name {
    Short(u8, [u8; 22]),
    Long(Box<[u8]>),
}

impl From<&[u8]> for Name {
    fn from(name: &[u8]) -> Self {
        let mut short = [0; 22];
        match short.get_mut(..name.len()) {
            Some(room) => room.copy_from_slice(name),
            None => return Self::Long(name.into()),
        }
        Self::Short(name.len() as u8, short)
    }
}

impl std::ops::Deref for Name {
    type Target = [u8];
    fn deref(&self) -> &[u8] {
        match self {
            Self::Short(length, bytes) => &bytes[..usize::from(*length)],
            Self::Long(bytes) => bytes,
        }
    }
}

/// Names end to end, each with a NUL after it, which no name contains.
#[derive(Default)]
pub(super) struct NameTable {
    text: Vec<u8>,
    unused_bytes: usize,
}

/// Where a name starts in its table. Six bytes reach further than any memory does.
#[derive(Clone, Copy)]
pub(super) struct NameRef([u8; 6]);

impl NameTable {
    pub fn add(&mut self, name: &[u8]) -> NameRef {
        let [start @ .., _, _] = (self.text.len() as u64).to_le_bytes();
        self.text.extend_from_slice(name);
        self.text.push(0);
        NameRef(start)
    }

    pub fn get(&self, NameRef(start): NameRef) -> &[u8] {
        let mut wide = [0; 8];
        wide[..start.len()].copy_from_slice(&start);
        let rest = self.text.get(u64::from_le_bytes(wide) as usize..).unwrap_or_default();
        CStr::from_bytes_until_nul(rest).unwrap_or_default().to_bytes()
    }

    /// Counts a name as no longer needed. Its room comes back only when the owner moves the others to a new table.
    pub fn release(&mut self, name: NameRef) {
        self.unused_bytes += self.get(name).len() + 1;
    }

    pub fn unused_bytes(&self) -> usize {
        self.unused_bytes
    }

    pub fn used_bytes(&self) -> usize {
        self.text.len().saturating_sub(self.unused_bytes)
    }
}
