//! A file that may have duplicates, with all the names under which the scan found it.

use hashbrown::HashSet;

use crate::hash::Digest;
use crate::path;
use crate::stat::Stat;

/// Real names sort before those that lead through a link.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Route {
    Direct,
    ThroughLink,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Name {
    route: Route,
    path: Vec<u8>,
}

pub struct Candidate {
    pub stat: Stat,
    /// Never empty.
    names: Vec<Name>,
    /// Of the sample or of the whole content, whichever was read last. Empty before that.
    pub digest: Digest,
    pub has_failed: bool,
}

impl Candidate {
    pub fn new(full: &[u8], stat: Stat, route: Route) -> Self {
        Self { stat, names: vec![Name { route, path: full.to_vec() }], digest: Digest::default(), has_failed: false }
    }

    /// The name by which it is read and reported.
    pub fn path(&self) -> &[u8] {
        &self.names[0].path
    }

    pub fn route(&self) -> Route {
        self.names[0].route
    }

    /// Files can be duplicates only if this is equal.
    pub fn key(&self) -> (u64, &Digest) {
        (self.stat.size, &self.digest)
    }

    /// One path for each directory entry: overlapping roots and links spell one entry in several ways.
    pub fn into_names(self) -> Vec<Vec<u8>> {
        let (is_alone, mut seen) = (self.names.len() == 1, HashSet::new());
        let is_new = |name: &Vec<u8>| is_alone || seen.insert(path::real_or_given(name));
        // A file has no more names than hard links. Any others are the same entries, seen through another mount.
        self.names.into_iter().map(|name| name.path).filter(is_new).take(self.stat.links.max(1) as usize).collect()
    }
}

/// Makes one candidate of all that have the same device and inode number.
///
/// `has_reliable_numbers` says whether that is proof. A view of several disks can give two files one number, so there
/// their sizes and times must be equal too.
pub fn merge_names(files: &mut Vec<Candidate>, has_reliable_numbers: impl Fn(&Candidate) -> bool) {
    files.sort_unstable_by(|a, b| a.stat.id().cmp(&b.stat.id()).then_with(|| a.names.cmp(&b.names)));
    files.dedup_by(|other, first| {
        let looks_alike = other.stat.same_content(&first.stat) && other.stat.ctime == first.stat.ctime;
        // Where a file system has no inode numbers, only the path tells files apart.
        let is_same = other.stat.id() == first.stat.id()
            && (first.stat.inode != 0 || other.names[0] == first.names[0])
            && (looks_alike || has_reliable_numbers(first));
        if is_same {
            first.names.append(&mut other.names);
        }
        is_same
    });
}

/// Drops the files that have failed or match no other, and sorts the rest into their groups, largest first.
pub fn keep_matching(files: &mut Vec<Candidate>) {
    files.retain(|file| !file.has_failed);
    files.sort_unstable_by(|a, b| b.key().cmp(&a.key()));
    let groups = files.chunk_by(|a, b| a.key() == b.key());
    let has_match: Vec<bool> = groups.flat_map(|group| std::iter::repeat_n(group.len() > 1, group.len())).collect();
    let mut has_match = has_match.into_iter();
    files.retain(|_| has_match.next() == Some(true));
}
