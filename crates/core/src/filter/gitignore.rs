//! `.gitignore` files: finding those that apply, and matching by git's rules.

use std::sync::{Arc, LazyLock, Weak};

use hashbrown::HashMap;
use ignore::gitignore::{Gitignore, GitignoreBuilder};
use parking_lot::Mutex;

use super::dialect;
use crate::error::{Error, Result, optional};
use crate::stat::Kind;
use crate::sys::{self, Links};
use crate::{path, text};

pub const FILE_NAME: &[u8] = b".gitignore";

/// One file's content, compiled.
struct Patterns {
    digest: blake3::Hash,
    matcher: Gitignore,
    /// A pattern is not UTF-8, so paths must be spelled as it is.
    has_stray_bytes: bool,
}

impl Patterns {
    /// Content that is in use already is not compiled again, be it for another root or another listing.
    fn of(content: &[u8]) -> std::result::Result<Arc<Self>, ignore::Error> {
        static IN_USE: LazyLock<Mutex<HashMap<blake3::Hash, Weak<Patterns>>>> = LazyLock::new(Mutex::default);
        let digest = blake3::hash(content);
        if let Some(known) = IN_USE.lock().get(&digest).and_then(Weak::upgrade) {
            return Ok(known);
        }
        let (mut builder, mut has_stray_bytes) = (GitignoreBuilder::new("."), false);
        for line in text::lines(content) {
            let Some(pattern) = dialect::gitignore_line(&dialect::as_text(&line)) else { continue };
            has_stray_bytes |= builder.add_line(None, &pattern).is_ok() && str::from_utf8(&line).is_err();
        }
        let patterns = Arc::new(Self { digest, matcher: builder.build()?, has_stray_bytes });
        let mut in_use = IN_USE.lock();
        if in_use.len() == in_use.capacity() {
            in_use.retain(|_, known| known.strong_count() > 0);
            let live = in_use.len();
            in_use.reserve(live);
        }
        in_use.insert(digest, Arc::downgrade(&patterns));
        Ok(patterns)
    }

    fn decide(&self, relative: &[u8], is_directory: bool) -> Option<bool> {
        let found = if self.has_stray_bytes {
            self.matcher.matched(dialect::as_text(relative), is_directory)
        } else {
            self.matcher.matched(path::os(relative), is_directory)
        };
        (!found.is_none()).then(|| found.is_ignore())
    }
}

struct Layer {
    patterns: Arc<Patterns>,
    /// How much of a path is the directory that this file speaks for; for a file above the root, the root.
    base_length: usize,
    /// For a file above the root, the way from it down to the root.
    prefix: Vec<u8>,
    outer: Rules,
}

/// The files that apply in one directory, innermost first.
#[derive(Clone, Default)]
pub struct Rules(Option<Arc<Layer>>);

impl PartialEq for Rules {
    fn eq(&self, other: &Self) -> bool {
        self.layers().map(Layer::identity).eq(other.layers().map(Layer::identity))
    }
}

impl Layer {
    fn identity(&self) -> (usize, &[u8], &[u8; 32]) {
        (self.base_length, &self.prefix, self.patterns.digest.as_bytes())
    }
}

impl Rules {
    fn layers(&self) -> impl Iterator<Item = &Layer> {
        std::iter::successors(self.0.as_deref(), |layer| layer.outer.0.as_deref())
    }

    /// The rules that reach `root` from its repository.
    pub fn above(root: &[u8], problem: &mut dyn FnMut(Error)) -> Self {
        outer_files(root).into_iter().fold(Self::default(), |outer, (file, prefix)| {
            outer.with(&file, root.len(), prefix).map_err(&mut *problem).unwrap_or(outer)
        })
    }

    /// These rules and those of the directory's own file.
    pub fn inside(&self, directory: &[u8]) -> Result<Self> {
        let file = path::join(directory, FILE_NAME);
        // As in git, a link does not count.
        if !sys::stat(&file, Links::Keep).is_ok_and(|stat| stat.kind == Kind::File) {
            return Ok(self.clone());
        }
        self.with(&file, directory.len(), Vec::new())
    }

    fn with(&self, file: &[u8], base_length: usize, prefix: Vec<u8>) -> Result<Self> {
        let Some(content) = optional(sys::read_regular("read", file))? else { return Ok(self.clone()) };
        let patterns = Patterns::of(&content).map_err(|error| Error::new("EINVAL", "use", file, &error.to_string()))?;
        Ok(Self(Some(Arc::new(Layer { patterns, base_length, prefix, outer: self.clone() }))))
    }

    pub fn ignore(&self, full: &[u8], is_directory: bool) -> bool {
        let decide = |layer: &Layer| {
            let rest = &full[layer.base_length..];
            let rest = rest.strip_prefix(&[path::SEPARATOR]).unwrap_or(rest);
            let joined = (!layer.prefix.is_empty()).then(|| path::join(&layer.prefix, rest));
            layer.patterns.decide(joined.as_deref().unwrap_or(rest), is_directory)
        };
        self.layers().find_map(decide).unwrap_or(false)
    }
}

/// The files outside the scanned tree that may hold rules for it, weakest first, each with the way down to `root`.
/// They need not exist.
pub fn outer_files(root: &[u8]) -> Vec<(Vec<u8>, Vec<u8>)> {
    let real = path::real(root).unwrap_or_else(|_| root.to_vec());
    let real_path = path::os(&real);
    let ancestors: Vec<&[u8]> = real_path.ancestors().map(path::bytes).collect();
    let has_git = |directory: &&[u8]| sys::stat(&path::join(directory, b".git"), Links::Follow).is_ok();
    let top = ancestors.iter().position(has_git).unwrap_or(0);
    let way_down = |directory| path::below(directory, &real).unwrap_or_default().to_vec();
    let exclude = path::join(&path::join(&git_directory(ancestors[top]), b"info"), b"exclude");
    let mut files = vec![(exclude, way_down(ancestors[top]))];
    files.extend((1..=top).rev().map(|up| (path::join(ancestors[up], FILE_NAME), way_down(ancestors[up]))));
    files
}

/// In a submodule or a linked work tree `.git` is a file that points elsewhere.
fn git_directory(top: &[u8]) -> Vec<u8> {
    let follow = |base: &[u8], name: &[u8], label: &[u8]| {
        let content = sys::read_regular("read", &path::join(base, name)).ok()?;
        let target = content.strip_prefix(label)?.trim_ascii();
        path::real(path::bytes(&path::os(base).join(path::os(target)))).ok()
    };
    let Some(own) = follow(top, b".git", b"gitdir:") else { return path::join(top, b".git") };
    follow(&own, b"commondir", b"").unwrap_or(own)
}
