//! The hash cache's file, as docs/hashing.md lays it out. Users keep these, so version 1 must always open.
//!
//! The snapshot file does not fit: it holds one BLAKE3 digest for each path of a tree, and the cache holds several
//! kinds of digest for paths from anywhere.

use hashbrown::HashMap;

use crate::hash::digest::{Algorithm, Digest};
use crate::stat::Stat;
use crate::stored::{self, HEADER};

const MAGIC: &[u8; 8] = b"WPHASH\r\n";
const VERSION: u32 = 1;

/// What a digest was taken of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Coverage {
    /// The head and the tail, by which duplicates are first told apart.
    Sample,
    Whole(Algorithm),
}

/// Each is stored as its place in this list, which may only grow.
const COVERAGES: [Coverage; 6] = [
    Coverage::Sample,
    Coverage::Whole(Algorithm::Blake3),
    Coverage::Whole(Algorithm::Sha256),
    Coverage::Whole(Algorithm::Sha512),
    Coverage::Whole(Algorithm::Sha1),
    Coverage::Whole(Algorithm::Md5),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key {
    path_digest: [u8; 16],
    coverage: Coverage,
}

impl Key {
    pub fn new(path: &[u8], coverage: Coverage) -> Self {
        let mut path_digest = [0; 16];
        path_digest.copy_from_slice(&blake3::hash(path).as_bytes()[..16]);
        Self { path_digest, coverage }
    }
}

/// What a file's `stat` was when it was read. There is no device number, since those change across reboots.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stamp {
    inode: u64,
    size: u64,
    mtime: i64,
    ctime: i64,
    birth: i64,
}

impl From<&Stat> for Stamp {
    fn from(stat: &Stat) -> Self {
        Self { inode: stat.inode, size: stat.size, mtime: stat.mtime, ctime: stat.ctime, birth: stat.birth }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Record {
    pub stamp: Stamp,
    /// In days since 1970.
    pub last_used: u32,
    pub digest: Digest,
}

pub type Records = HashMap<Key, Record>;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("it is not a watchpoint hash cache")]
    Foreign,
    #[error("it has format version {0}, newer than this release reads ({VERSION})")]
    Newer(u32),
    #[error("it is damaged")]
    Damaged,
}

pub fn encode(records: &Records) -> Vec<u8> {
    let mut out = stored::begin(MAGIC, VERSION);
    for (key, Record { stamp, last_used, digest }) in records {
        let Some(number) = COVERAGES.iter().position(|coverage| *coverage == key.coverage) else { continue };
        out.extend(key.path_digest);
        out.push(number as u8);
        out.extend([stamp.inode, stamp.size].map(u64::to_le_bytes).as_flattened());
        out.extend([stamp.mtime, stamp.ctime, stamp.birth].map(i64::to_le_bytes).as_flattened());
        out.extend(last_used.to_le_bytes());
        out.extend(digest.as_bytes());
    }
    stored::seal(out)
}

fn take<const N: usize>(rest: &mut &[u8]) -> Result<[u8; N], Fault> {
    let (head, tail) = rest.split_first_chunk().ok_or(Fault::Damaged)?;
    *rest = tail;
    Ok(*head)
}

/// Checks the start of a file of `size` bytes.
pub fn check_header(start: &[u8], size: u64) -> Result<(), Fault> {
    // One wrong byte in the magic is damage. With more, it may be some file of the user's.
    let wrong_bytes = start.iter().zip(MAGIC).filter(|(a, b)| a != b).count();
    if wrong_bytes > usize::from(start.len() >= HEADER) {
        return Err(Fault::Foreign);
    }
    let mut rest = start.strip_prefix(MAGIC).ok_or(Fault::Damaged)?;
    match u32::from_le_bytes(take(&mut rest)?) {
        VERSION if u64::from_le_bytes(take(&mut rest)?) == size => Ok(()),
        version if version > VERSION => Err(Fault::Newer(version)),
        _ => Err(Fault::Damaged),
    }
}

pub fn decode(file: &[u8]) -> Result<Records, Fault> {
    check_header(file, file.len() as u64)?;
    let (rest, mut records) = (&mut stored::body(file).ok_or(Fault::Damaged)?, Records::new());
    while !rest.is_empty() {
        let (path_digest, [number]) = (take(rest)?, take(rest)?);
        let coverage = *COVERAGES.get(usize::from(number)).ok_or(Fault::Damaged)?;
        let stamp = Stamp {
            inode: u64::from_le_bytes(take(rest)?),
            size: u64::from_le_bytes(take(rest)?),
            mtime: i64::from_le_bytes(take(rest)?),
            ctime: i64::from_le_bytes(take(rest)?),
            birth: i64::from_le_bytes(take(rest)?),
        };
        let last_used = u32::from_le_bytes(take(rest)?);
        let length = match coverage {
            Coverage::Sample => blake3::OUT_LEN,
            Coverage::Whole(algorithm) => algorithm.digest_length(),
        };
        let digest = rest.split_off(..length).and_then(Digest::from_bytes).ok_or(Fault::Damaged)?;
        records.insert(Key { path_digest, coverage }, Record { stamp, last_used, digest });
    }
    Ok(records)
}

#[cfg(test)]
mod tests {
    use super::*;

    const FIXTURE: &[u8] = include_bytes!("../../../../../__test__/fixtures/version-1.hash-cache");

    /// What the fixture holds: a digest of each kind for one file.
    fn fixture_records() -> Records {
        let stamp = Stamp { inode: 1, size: 2, mtime: -3, ctime: 4, birth: 5 };
        let lengths = [32, 32, 32, 64, 20, 16];
        let record = |number: usize| {
            let digest = Digest::from_bytes(&vec![number as u8; lengths[number]]).unwrap();
            (Key::new(b"/data/file", COVERAGES[number]), Record { stamp, last_used: 20_000, digest })
        };
        (0..6).map(record).collect()
    }

    #[test]
    fn version_1_opens() {
        assert_eq!(decode(FIXTURE), Ok(fixture_records()));
        assert_eq!(decode(&encode(&fixture_records())), Ok(fixture_records()));
    }

    #[test]
    fn no_cut_and_no_changed_byte_goes_unnoticed() {
        for at in 0..FIXTURE.len() {
            assert_eq!(decode(&FIXTURE[..at]), Err(Fault::Damaged));
            let mut changed = FIXTURE.to_vec();
            changed[at] ^= 1;
            assert!(matches!(decode(&changed), Err(Fault::Damaged | Fault::Newer(_))));
        }
    }
}
