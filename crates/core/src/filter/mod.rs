//! Which entries count. Walking, watching, snapshots, duplicates and copying all ask here.

mod dialect;
pub mod gitignore;
mod globs;

use std::sync::Arc;

pub use globs::Globs;

use crate::error::Result;
use crate::path;
use gitignore::Rules;

#[derive(Debug, Clone, Default)]
pub struct FilterOptions {
    /// Only entries that match are shown; directories are entered all the same.
    pub include: Vec<String>,
    /// Entries that match are neither shown nor entered.
    pub ignore: Vec<String>,
    pub gitignore: bool,
    /// Files that count whatever a `.gitignore` says of them. An ignored directory is still not entered.
    pub despite_gitignore: Vec<String>,
    pub skip_hidden: bool,
    pub ignore_case: bool,
    /// 1 is the root's children.
    pub max_depth: Option<u32>,
    pub follow_symlinks: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Skip,
    /// A directory that is entered but not reported.
    Pass,
    Show,
}

#[derive(Default)]
pub struct Filter {
    pub options: FilterOptions,
    include: Globs,
    ignore: Globs,
    despite_gitignore: Globs,
}

impl Filter {
    /// Fails on a malformed glob.
    pub fn new(options: FilterOptions) -> Result<Arc<Self>> {
        let globs = |name, patterns| Globs::new(name, patterns, !options.ignore_case);
        let (include, ignore) = (globs("include", &options.include)?, globs("ignore", &options.ignore)?);
        let despite_gitignore = globs("despiteGitignore", &options.despite_gitignore)?;
        Ok(Arc::new(Self { options, include, ignore, despite_gitignore }))
    }

    /// Some name could be left out.
    pub fn can_skip(&self) -> bool {
        let options = &self.options;
        options.skip_hidden || options.gitignore || !options.include.is_empty() || !options.ignore.is_empty()
    }

    /// Whether a scan of `root` would show `full`, going by names alone. `rules_in` gives the `.gitignore` rules of
    /// each directory on the way, and is called with their names in order, first an empty one for the root.
    pub fn shows<'a>(
        &self,
        root: &[u8],
        full: &[u8],
        is_directory: bool,
        mut rules_in: impl FnMut(&[u8]) -> &'a Rules,
    ) -> bool {
        let (mut partial, mut above) = (root.to_vec(), &[][..]);
        let mut verdict = if is_directory { Verdict::Pass } else { Verdict::Show };
        for name in path::names(path::below(root, full).unwrap_or_default()) {
            path::push(&mut partial, name);
            let rules = rules_in(std::mem::replace(&mut above, name));
            verdict = self.judge(rules, &partial, root.len(), is_directory || partial.len() < full.len());
            if verdict == Verdict::Skip {
                break;
            }
        }
        verdict == Verdict::Show
    }

    /// Whether the globs let an event's path through. A path that is not below the root goes by its name.
    pub fn matches(&self, root: &[u8], full: &[u8], is_directory: bool) -> bool {
        let (is_below, none) = (path::below(root, full).is_some_and(|rest| !rest.is_empty()), Rules::default());
        self.shows(if is_below { root } else { path::split(full).0 }, full, is_directory, |_| &none)
    }

    /// Judges the entry at `full`, whose first `root_length` bytes are the root, given that its parent was entered.
    pub fn judge(&self, rules: &Rules, full: &[u8], root_length: usize, is_directory: bool) -> Verdict {
        let relative = &full[root_length..];
        let relative = relative.strip_prefix(&[path::SEPARATOR]).unwrap_or(relative);
        let name = || path::split(full).1;
        let by_git = || {
            name() == b".git"
                || rules.ignore(full, is_directory)
                    && (is_directory || self.despite_gitignore.decide(relative, false) != Some(true))
        };
        if self.options.skip_hidden && name().starts_with(b".")
            || self.ignore.decide(relative, is_directory) == Some(true)
            || self.options.gitignore && by_git()
        {
            return Verdict::Skip;
        }
        match self.include.decide(relative, is_directory).unwrap_or_else(|| !self.include.selects()) {
            true => Verdict::Show,
            false if is_directory => Verdict::Pass,
            false => Verdict::Skip,
        }
    }
}
