//! Git's ignore rules: finding the files that apply in a directory, and matching by them.
//!
//! [`Rules`] is a chain of layers, one for each file, from the innermost `.gitignore` out to the repository's
//! `info/exclude` and the user's global excludes. The first layer with a pattern that matches decides. A directory with
//! a `.git` of its own starts a new chain.

mod config;
mod dialect;
mod patterns;

use std::sync::Arc;

pub use config::GlobalConfig;
use config::Repository;
use patterns::Patterns;

use crate::error::Error;
use crate::path;
use crate::stat::Kind;
use crate::sys::{self, Links};

pub const FILE_NAME: &[u8] = b".gitignore";
pub const GIT_NAME: &[u8] = b".git";

struct Layer {
    file: Vec<u8>,
    patterns: Arc<Patterns>,
    /// How much of a path is the directory that this file speaks for; for a file above the root, the root.
    base_length: usize,
    /// For a file above the root, the way from it down to the root.
    prefix: Vec<u8>,
    outer: Rules,
}

impl PartialEq for Layer {
    fn eq(&self, other: &Self) -> bool {
        self.base_length == other.base_length
            && self.prefix == other.prefix
            && self.patterns.digest() == other.patterns.digest()
            && self.outer == other.outer
    }
}

/// The files that apply in one directory, innermost first.
#[derive(Clone, Default, PartialEq)]
pub struct Rules {
    innermost: Option<Arc<Layer>>,
    /// The length of the path of the innermost repository at or below the root.
    repository_length: Option<usize>,
}

/// Gets each file that can't be used. The rules of the others still apply.
type Report<'a> = &'a mut dyn FnMut(Error);

impl Rules {
    /// The rules that reach `root` from its repository.
    pub fn above(root: &[u8], global: Option<&GlobalConfig>, report: Report) -> Self {
        let mut rules = Self::default();
        for file in OuterFiles::of(root, global).with_rules {
            if !file.is_in_work_tree || is_regular(&file.path) {
                rules = rules.with(&file.path, root.len(), file.way_down, report);
            }
        }
        rules
    }

    /// The rules inside a directory whose parent has these: with those of its own file, and without the outer ones if
    /// it is a repository.
    pub fn inside(&self, directory: &[u8], global: Option<&GlobalConfig>, report: Report) -> Self {
        let inherited = if is_repository(directory) {
            Self { repository_length: Some(directory.len()), ..Self::above(directory, global, report) }
        } else {
            self.clone()
        };
        let file = path::join(directory, FILE_NAME);
        if is_regular(&file) { inherited.with(&file, directory.len(), Vec::new(), report) } else { inherited }
    }

    fn with(self, file: &[u8], base_length: usize, prefix: Vec<u8>, report: Report) -> Self {
        match Patterns::load(file).map_err(report) {
            Ok(Some(patterns)) => Self {
                repository_length: self.repository_length,
                innermost: Some(Arc::new(Layer { file: file.to_vec(), patterns, base_length, prefix, outer: self })),
            },
            _ => self,
        }
    }

    /// For the rules inside `directory`: whether it is a repository, in which the outer rules have stopped.
    pub fn is_repository_root(&self, directory: &[u8]) -> bool {
        self.repository_length == Some(directory.len())
    }

    /// For the rules inside `directory`: a hint for each file that came into force there and is in some code page. As in
    /// git, its patterns match only names with the same bytes, and which code page was meant can't be told.
    pub fn encoding_hints(&self, directory: &[u8]) -> impl Iterator<Item = String> {
        self.layers().take_while(|layer| layer.base_length == directory.len()).filter_map(|layer| {
            let (pattern, file) = (path::display(layer.patterns.not_utf8()?), path::display(&layer.file));
            Some(format!("the pattern '{pattern}' in '{file}' is not UTF-8, so it matches no name that is; save the file as UTF-8"))
        })
    }

    fn layers(&self) -> impl Iterator<Item = &Layer> {
        std::iter::successors(self.innermost.as_deref(), |layer| layer.outer.innermost.as_deref())
    }

    pub fn is_ignored(&self, full: &[u8], is_directory: bool) -> bool {
        let decide = |layer: &Layer| {
            let rest = &full[layer.base_length..];
            let rest = rest.strip_prefix(&[path::SEPARATOR]).unwrap_or(rest);
            let joined = (!layer.prefix.is_empty()).then(|| path::join(&layer.prefix, rest));
            layer.patterns.decide(joined.as_deref().unwrap_or(rest), is_directory)
        };
        self.layers().map(decide).find(|found| !found.is_none()).is_some_and(|found| found.is_ignore())
    }
}

/// As in git, a `.gitignore` that is a link does not count.
fn is_regular(file: &[u8]) -> bool {
    sys::stat(file, Links::Keep).is_ok_and(|stat| stat.kind == Kind::File)
}

/// It has a `.git`: a directory, a link to one, or the file that a submodule or a linked work tree has.
pub fn is_repository(directory: &[u8]) -> bool {
    sys::stat(&path::join(directory, GIT_NAME), Links::Follow)
        .is_ok_and(|stat| stat.is_directory() || read_pointer(directory, GIT_NAME, b"gitdir:").is_some())
}

/// The paths that a directory's rules depend on, apart from its own `.gitignore`. They need not exist.
pub fn outer_paths(directory: &[u8], global: Option<&GlobalConfig>) -> Vec<Vec<u8>> {
    let OuterFiles { with_rules, others } = OuterFiles::of(directory, global);
    with_rules.into_iter().map(|file| file.path).chain(others).collect()
}

struct OuterFile {
    path: Vec<u8>,
    /// From the directory that the file speaks for down to the root.
    way_down: Vec<u8>,
    /// It is a `.gitignore`, and not one of git's own files.
    is_in_work_tree: bool,
}

/// The files outside a tree that bear on its rules.
struct OuterFiles {
    /// Weakest first.
    with_rules: Vec<OuterFile>,
    /// They decide which files hold rules: git's configuration, and each place where a `.git` would make a difference.
    others: Vec<Vec<u8>>,
}

impl OuterFiles {
    fn of(root: &[u8], global: Option<&GlobalConfig>) -> Self {
        let real = path::real_or_given(root);
        let real_path = path::os(&real);
        let ancestors: Vec<&[u8]> = real_path.ancestors().map(path::bytes).collect();
        // Outside a repository, the root stands in for the top of one.
        let top = ancestors.iter().position(|directory| is_repository(directory));
        let others = ancestors.iter().take(top.map_or(usize::MAX, |top| top + 1)).skip(1);
        let mut others: Vec<_> = others.map(|directory| path::join(directory, GIT_NAME)).collect();
        let top = top.unwrap_or(0);

        let (work_tree, git_directory) = (ancestors[top], git_directory(ancestors[top]));
        let file = |path, directory| OuterFile {
            path,
            way_down: path::below(directory, &real).unwrap_or_default().to_vec(),
            is_in_work_tree: false,
        };
        let mut with_rules = Vec::new();
        if let Some(global) = global {
            let excludes = global.excludes(Repository { work_tree, git_directory: &git_directory });
            // `/dev/null` is a common way to say that there is none.
            let is_usable = |path: &Vec<u8>| !sys::stat(path, Links::Follow).is_ok_and(|stat| stat.kind == Kind::Other);
            with_rules.extend(excludes.file.filter(is_usable).map(|path| file(path, work_tree)));
            others.extend(excludes.sources.into_iter().filter(is_usable));
        }
        with_rules.push(file(path::join(&path::join(&git_directory, b"info"), b"exclude"), work_tree));
        for above in ancestors[1..=top].iter().rev() {
            with_rules.push(OuterFile { is_in_work_tree: true, ..file(path::join(above, FILE_NAME), above) });
        }
        Self { with_rules, others }
    }
}

/// Where a repository keeps `info/exclude` and `config`. In a submodule or a linked work tree, that is elsewhere.
fn git_directory(work_tree: &[u8]) -> Vec<u8> {
    let follow = |base: &[u8], name: &[u8], label: &[u8]| {
        let target = read_pointer(base, name, label)?;
        path::real(path::bytes(&path::os(base).join(path::os(&target)))).ok()
    };
    let Some(own) = follow(work_tree, GIT_NAME, b"gitdir:") else { return path::join(work_tree, GIT_NAME) };
    follow(&own, b"commondir", b"").unwrap_or(own)
}

/// The path in a small file that holds `label` and a path.
fn read_pointer(directory: &[u8], name: &[u8], label: &[u8]) -> Option<Vec<u8>> {
    let (file, _) = sys::open_regular("read", &path::join(directory, name)).ok()?;
    let mut content = [0; 8192];
    let length = sys::fill_at(&file, &mut content, 0).ok()?;
    Some(content[..length].strip_prefix(label)?.trim_ascii().to_vec())
}
