//! Names as a file system that ignores case or Unicode normalisation compares them.

use std::borrow::Cow;
use std::ops::ControlFlow;

use hashbrown::HashSet;
use unicode_normalization::UnicodeNormalization;

use crate::sys::{self, Links};

/// Characters that HFS+ and Linux's case-folding directories leave out when they compare names.
fn is_ignorable(character: char) -> bool {
    matches!(character,
        '\u{AD}' | '\u{200B}'..='\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2060}'..='\u{206F}'
        | '\u{FE00}'..='\u{FE0F}' | '\u{FEFF}')
}

/// A form that is equal for all names which some file system takes for one.
///
/// It leaves out letter case, the composition of accents, and the trailing dots and spaces that FAT and Windows drop.
/// It folds more than any one file system does, so equal results are a reason to check, and no proof.
pub fn fold(name: &[u8]) -> Cow<'_, [u8]> {
    let length = name.iter().rposition(|byte| !matches!(byte, b'.' | b' ')).map_or(0, |last| last + 1);
    let name = &name[..length];
    if !name.is_ascii() {
        let text = String::from_utf8_lossy(name);
        let letters = text.nfd().filter(|&character| !is_ignorable(character));
        // By way of upper case, so that ß meets ss, and ς meets σ.
        let folded = letters.flat_map(char::to_lowercase).flat_map(char::to_uppercase).flat_map(char::to_lowercase);
        return Cow::Owned(folded.nfd().collect::<String>().into_bytes());
    }
    if name.iter().any(u8::is_ascii_uppercase) { Cow::Owned(name.to_ascii_lowercase()) } else { Cow::Borrowed(name) }
}

/// The names in a directory, spelled as the file system stores them. Our own temporary names are left out.
pub struct Listing {
    names: HashSet<Vec<u8>>,
}

impl Listing {
    /// `None` if the directory can't be read.
    pub fn read(directory: &[u8]) -> Option<Self> {
        let mut names = HashSet::new();
        let listed = sys::list(directory, Links::Follow, |entry| {
            if !sys::is_temporary(entry.name) {
                names.insert(entry.name.to_vec());
            }
            ControlFlow::Continue(())
        });
        listed.ok().map(|()| Self { names })
    }

    pub fn contains(&self, name: &[u8]) -> bool {
        self.names.contains(name)
    }

    pub fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    pub fn names(&self) -> impl Iterator<Item = &[u8]> {
        self.names.iter().map(Vec::as_slice)
    }

    /// Whether `other` has at least half of these names, as a view of this directory would. It need not have all,
    /// since a view may hide some and either may have changed between the two listings.
    pub fn is_mostly_in(&self, other: &Self) -> bool {
        2 * self.names().filter(|name| other.contains(name)).count() >= self.names.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_some_file_system_takes_for_one_fold_alike() {
        let pairs =
            [("Notes.TXT", "notes.txt"), ("caf\u{E9}", "CAFE\u{301}"), ("ẞ", "ss"), ("a. ", "a"), ("\u{212A}", "k")];
        for (a, b) in pairs {
            assert_eq!(fold(a.as_bytes()), fold(b.as_bytes()), "{a} and {b}");
        }
        assert_ne!(fold(b"cafe"), fold("caf\u{E9}".as_bytes()));
    }
}
