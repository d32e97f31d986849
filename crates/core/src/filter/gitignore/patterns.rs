//! One ignore file: reading it within limits, and compiling it with the `ignore` crate.

use std::io::Read;
use std::sync::{Arc, LazyLock, Weak};

use hashbrown::HashMap;
use ignore::Match;
use ignore::gitignore::{Gitignore, GitignoreBuilder};
use parking_lot::Mutex;

use super::dialect;
use crate::error::{Context, Error, Result, optional};
use crate::{path, sys, text};

// The limits bound the time and the memory of compiling. The largest real files have a few thousand lines.
const MAX_MEBIBYTES: u64 = 8;
const MAX_PATTERNS: usize = 100_000;
const MAX_PATTERN_BYTES: usize = 8192;
/// Patterns with wildcards cost a hundred times more than plain names, so their total length has its own limit.
const MAX_WILDCARD_KIBIBYTES: usize = 256;

/// One file's content, compiled.
pub struct Patterns {
    digest: blake3::Hash,
    matcher: Gitignore,
    /// The first pattern that is not UTF-8. If there is one, paths must be spelled as such patterns are.
    not_utf8: Option<Vec<u8>>,
}

impl Patterns {
    /// `None` if there is no such file.
    pub fn load(file: &[u8]) -> Result<Option<Arc<Self>>> {
        let Some((opened, _)) = optional(sys::open_regular("read", file))? else { return Ok(None) };
        let refuse = |why: String| Error::new("EFBIG", "use", file, &format!("{why}, so none of its rules apply"));
        let mut content = Vec::new();
        opened.take((MAX_MEBIBYTES << 20) + 1).read_to_end(&mut content).at("read", file)?;
        if content.len() as u64 > MAX_MEBIBYTES << 20 {
            return Err(refuse(format!("it is larger than the limit of {MAX_MEBIBYTES} MiB")));
        }
        Self::shared(&content).map(Some).map_err(refuse)
    }

    /// Content that is in use already is not compiled again, be it for another root or another listing.
    fn shared(content: &[u8]) -> Result<Arc<Self>, String> {
        static IN_USE: LazyLock<Mutex<HashMap<blake3::Hash, Weak<Patterns>>>> = LazyLock::new(Mutex::default);
        let digest = blake3::hash(content);
        if let Some(known) = IN_USE.lock().get(&digest).and_then(Weak::upgrade) {
            return Ok(known);
        }
        let patterns = Arc::new(Self::compile(content, digest)?);
        let mut in_use = IN_USE.lock();
        if in_use.len() == in_use.capacity() {
            in_use.retain(|_, known| known.strong_count() > 0);
            let live = in_use.len();
            in_use.reserve(live);
        }
        in_use.insert(digest, Arc::downgrade(&patterns));
        Ok(patterns)
    }

    fn compile(content: &[u8], digest: blake3::Hash) -> Result<Self, String> {
        let decoded = text::decode_file(content.to_vec());
        let patterns = text::split_lines(&decoded).filter(|line| !line.is_empty() && !line.starts_with(b"#"));
        let lines: Vec<&[u8]> = patterns.take(MAX_PATTERNS + 1).collect();
        check_limits(&lines)?;
        let (mut builder, mut not_utf8) = (GitignoreBuilder::new("."), None);
        for line in lines {
            let Some(pattern) = dialect::respell(&dialect::as_text(line)) else { continue };
            if builder.add_line(None, &pattern).is_ok() && str::from_utf8(line).is_err() {
                not_utf8.get_or_insert_with(|| line.to_vec());
            }
        }
        let matcher = builder.build().map_err(|_| "its wildcards are past the limit of what can be compiled")?;
        Ok(Self { digest, matcher, not_utf8 })
    }

    /// The same for two files with the same content.
    pub fn digest(&self) -> &blake3::Hash {
        &self.digest
    }

    /// The first pattern that is not UTF-8.
    pub fn not_utf8(&self) -> Option<&[u8]> {
        self.not_utf8.as_deref()
    }

    pub fn decide(&self, relative: &[u8], is_directory: bool) -> Match<()> {
        let found = if self.not_utf8.is_some() {
            self.matcher.matched(dialect::as_text(relative), is_directory)
        } else {
            self.matcher.matched(path::os(relative), is_directory)
        };
        found.map(drop)
    }
}

fn check_limits(patterns: &[&[u8]]) -> Result<(), String> {
    let with_wildcards = patterns.iter().filter(|pattern| pattern.iter().any(|byte| b"*?[".contains(byte)));
    if patterns.len() > MAX_PATTERNS {
        Err(format!("it has more than the limit of {MAX_PATTERNS} patterns"))
    } else if patterns.iter().any(|pattern| pattern.len() > MAX_PATTERN_BYTES) {
        Err(format!("a pattern in it is longer than the limit of {MAX_PATTERN_BYTES} bytes"))
    } else if with_wildcards.map(|pattern| pattern.len()).sum::<usize>() > MAX_WILDCARD_KIBIBYTES << 10 {
        Err(format!("its patterns with wildcards are together longer than the limit of {MAX_WILDCARD_KIBIBYTES} KiB"))
    } else {
        Ok(())
    }
}
