//! The snapshot file, as docs/snapshots.md lays it out. Users keep these: version 1 must always open.

use std::sync::Arc;

use super::meta::{Entry, Meta};
use crate::stat::Kind;
use crate::stored::{self, HEADER, seal};

const MAGIC: &[u8; 8] = b"WPSNAP\r\n";
const VERSION: u32 = 1;
/// How much of the path before it an entry may reuse. It bounds what a small file can make the reader allocate.
const MOST_SHARED: usize = 1024;

const MAYBE_WRITTEN: u8 = 1;
const UNLINKED: u8 = 2;
const RACY: u8 = 4;
const HASHED: u8 = 8;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("it is not a watchpoint snapshot")]
    Foreign,
    #[error("it has format version {0}, newer than this release reads ({VERSION}); upgrade watchpoint")]
    Newer(u32),
    #[error("it is cut short (truncated); take a new one")]
    Truncated,
    #[error("it was altered or damaged: {0}; take a new one")]
    Damaged(&'static str),
}

impl Fault {
    pub fn code(&self) -> &'static str {
        match self {
            Self::Foreign => "ERR_SNAPSHOT_FORMAT",
            Self::Newer(_) => "ERR_SNAPSHOT_VERSION",
            Self::Truncated => "ERR_SNAPSHOT_TRUNCATED",
            Self::Damaged(_) => "ERR_SNAPSHOT_DAMAGED",
        }
    }
}

const MALFORMED: Fault = Fault::Damaged("its records are malformed");

/// What a snapshot file holds.
pub struct Contents {
    pub roots: Vec<Arc<[u8]>>,
    pub entries: Vec<Entry>,
}

pub fn encode(roots: &[Arc<[u8]>], entries: &[Entry]) -> Vec<u8> {
    fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
        out.extend((bytes.len() as u32).to_le_bytes());
        out.extend_from_slice(bytes);
    }
    let mut out = stored::begin(MAGIC, VERSION);
    out.extend((roots.len() as u32).to_le_bytes());
    for root in roots {
        put_bytes(&mut out, root);
    }
    out.extend((entries.len() as u64).to_le_bytes());
    let mut previous: &[u8] = &[];
    for Entry { path, meta, hash } in entries {
        let shared = path.iter().zip(previous).take(MOST_SHARED).take_while(|(a, b)| a == b).count();
        out.extend((shared as u16).to_le_bytes());
        put_bytes(&mut out, &path[shared..]);
        let flags = [
            (meta.maybe_written, MAYBE_WRITTEN),
            (meta.unlinked, UNLINKED),
            (meta.racy, RACY),
            (hash.is_some(), HASHED),
        ];
        out.extend([meta.kind as u8, flags.iter().filter(|(set, _)| *set).map(|(_, bit)| bit).sum()]);
        out.extend([meta.inode, meta.size].map(u64::to_le_bytes).as_flattened());
        out.extend([meta.mtime, meta.ctime].map(i64::to_le_bytes).as_flattened());
        out.extend([meta.birth, meta.owner].map(u32::to_le_bytes).as_flattened());
        out.extend([meta.mode, meta.links].map(u16::to_le_bytes).as_flattened());
        out.extend(hash.iter().flat_map(|hash| hash.iter()));
        previous = path;
    }
    seal(out)
}

struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn array<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        let (head, rest) = self.0.split_first_chunk().ok_or(MALFORMED)?;
        self.0 = rest;
        Ok(*head)
    }

    fn bytes(&mut self) -> Result<&'a [u8], Fault> {
        let length = u32::from_le_bytes(self.array()?) as usize;
        self.0.split_off(..length).filter(|bytes| !bytes.contains(&0)).ok_or(MALFORMED)
    }

    fn entry(&mut self, previous: &[u8]) -> Result<Entry, Fault> {
        let shared = usize::from(u16::from_le_bytes(self.array()?));
        let path = [previous.get(..shared).filter(|_| shared <= MOST_SHARED).ok_or(MALFORMED)?, self.bytes()?].concat();
        let [kind, flags] = self.array()?;
        let meta = Meta {
            inode: u64::from_le_bytes(self.array()?),
            size: u64::from_le_bytes(self.array()?),
            mtime: i64::from_le_bytes(self.array()?),
            ctime: i64::from_le_bytes(self.array()?),
            birth: u32::from_le_bytes(self.array()?),
            owner: u32::from_le_bytes(self.array()?),
            mode: u16::from_le_bytes(self.array()?),
            links: u16::from_le_bytes(self.array()?),
            kind: *Kind::ALL.get(usize::from(kind)).ok_or(MALFORMED)?,
            maybe_written: flags & MAYBE_WRITTEN != 0,
            unlinked: flags & UNLINKED != 0,
            racy: flags & RACY != 0,
        };
        let hash = if flags & HASHED == 0 { None } else { Some(Box::new(self.array()?)) };
        if *path <= *previous { Err(MALFORMED) } else { Ok(Entry { path, meta, hash }) }
    }
}

/// Checks the start of a file of `size` bytes.
pub fn check_header(start: &[u8], size: u64) -> Result<(), Fault> {
    if !start.iter().zip(MAGIC).all(|(a, b)| a == b) {
        return Err(Fault::Foreign);
    }
    let mut cursor = Cursor(start.get(MAGIC.len()..HEADER).ok_or(Fault::Truncated)?);
    match (u32::from_le_bytes(cursor.array()?), u64::from_le_bytes(cursor.array()?)) {
        (0, _) => Err(Fault::Damaged("its version is 0")),
        (version, _) if version > VERSION => Err(Fault::Newer(version)),
        (_, length) if length > size => Err(Fault::Truncated),
        (_, length) if length < size => Err(Fault::Damaged("it is longer than its header says")),
        _ => Ok(()),
    }
}

pub fn decode(file: &[u8]) -> Result<Contents, Fault> {
    check_header(file, file.len() as u64)?;
    let body = stored::body(file).ok_or(Fault::Damaged("its checksum does not match"))?;
    // Counts are never used to reserve memory: a false one runs out of bytes first.
    let mut cursor = Cursor(body);
    let mut roots: Vec<Arc<[u8]>> = Vec::new();
    for _ in 0..u32::from_le_bytes(cursor.array()?) {
        roots.push(cursor.bytes()?.into());
    }
    let mut entries: Vec<Entry> = Vec::new();
    for _ in 0..u64::from_le_bytes(cursor.array()?) {
        entries.push(cursor.entry(entries.last().map_or(&[], |entry| &entry.path))?);
    }
    if cursor.0.is_empty() { Ok(Contents { roots, entries }) } else { Err(MALFORMED) }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::Index;

    use super::*;
    use crate::index::snapshot::Snapshot;

    fn encode(snapshot: &Snapshot) -> Vec<u8> {
        super::encode(&snapshot.roots, &snapshot.entries)
    }

    fn decode(file: &[u8]) -> Result<Snapshot, Fault> {
        Snapshot::decode(file)
    }

    fn snapshots() -> impl Strategy<Value = Snapshot> {
        let entry = (prop::collection::vec(1u8.., 1..12), any::<(u64, i64, u32, u16, [bool; 3], Option<[u8; 32]>)>());
        prop::collection::vec(entry, 0..12).prop_map(|entries| {
            let entries = entries.into_iter().map(|(name, (inode, mtime, birth, mode, flags, hash))| {
                let ([maybe_written, unlinked, racy], kind) = (flags, Kind::ALL[usize::from(mode % 4)]);
                let (size, ctime, owner, links) = (!inode, !mtime, !birth, !mode);
                let meta =
                    Meta { inode, size, mtime, ctime, birth, owner, mode, links, kind, maybe_written, unlinked, racy };
                Entry { path: crate::path::join(b"root", &name), meta, hash: hash.map(Box::new) }
            });
            Snapshot::new(vec![b"root"[..].into()], entries.collect())
        })
    }

    proptest! {
        #[test]
        fn what_is_saved_loads_the_same(snapshot in snapshots()) {
            prop_assert_eq!(decode(&encode(&snapshot)), Ok(snapshot));
        }

        #[test]
        fn a_cut_is_called_a_cut(snapshot in snapshots(), at: Index) {
            let file = encode(&snapshot);
            prop_assert_eq!(decode(&file[..at.index(file.len())]), Err(Fault::Truncated));
        }

        #[test]
        fn no_changed_byte_goes_unnoticed(snapshot in snapshots(), at: Index, flip in 1u8..) {
            let mut file = encode(&snapshot);
            *at.get_mut(&mut file) ^= flip;
            prop_assert!(decode(&file).is_err());
        }

        #[test]
        fn damage_under_a_good_checksum_is_refused_or_harmless(snapshot in snapshots(), edits: Vec<(Index, u8)>) {
            let mut file = encode(&snapshot);
            file.truncate(file.len() - stored::CHECKSUM);
            for (at, byte) in edits.iter().take(3) {
                *at.get_mut(&mut file[HEADER..]) = *byte;
            }
            if let Ok(loaded) = decode(&seal(file)) {
                prop_assert!(loaded.entries.is_sorted_by(|a, b| a.path < b.path));
                prop_assert!(loaded.entries.len() <= snapshot.entries.len() * 2);
                drop(loaded.diff(&snapshot));
            }
        }
    }
}
