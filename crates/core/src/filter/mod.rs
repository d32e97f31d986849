//! Which entries count. Walking, globbing, watching, snapshots, duplicates and copying all ask here.
//!
//! A [`Filter`] judges in two steps. [`Filter::judge`] goes by globs, `.gitignore` files and names, and is quick. Where
//! the host has functions or regular expressions among the matchers, what passed that step then goes to
//! [`Filter::consult`], many entries at a time.

pub mod callbacks;
mod classes;
pub mod gitignore;
pub(crate) mod globs;
mod hints;

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use crate::error::{Error, Result};
use crate::path;
use crate::stat::{Kind, Stat};
use crate::sys::Links;
use callbacks::{Answer, Callbacks, Candidate};
use gitignore::{GlobalConfig, Rules};
use globs::list::{Below, Globs, Location, Match};
use globs::readings::{self, Settings};

#[derive(Debug, Clone, Default)]
pub struct FilterOptions {
    /// Only entries that match are shown. A directory is entered if something below it may match.
    pub include: Vec<String>,
    /// Entries that match are neither shown nor entered.
    pub ignore: Vec<String>,
    /// Globs with a slash start here, and not at each root.
    pub cwd: Option<Vec<u8>>,
    pub gitignore: bool,
    /// With `gitignore`, also obey the user's global excludes file.
    pub global_excludes: Option<GlobalConfig>,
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
    /// It is reported, and entered if it is a directory.
    Show,
    /// A directory that is reported but not entered, since nothing below it can count.
    ShowAlone,
}

impl Verdict {
    pub fn shows(self) -> bool {
        matches!(self, Self::Show | Self::ShowAlone)
    }

    pub fn enters(self) -> bool {
        matches!(self, Self::Show | Self::Pass)
    }
}

/// The compiled lists of a filter.
#[derive(Clone, Default)]
pub(crate) struct Lists {
    pub include: Arc<Globs>,
    pub ignore: Arc<Globs>,
    /// Entries that match are not shown, but are entered. Only `glob` has these.
    pub hide: Arc<Globs>,
    pub despite_gitignore: Arc<Globs>,
}

#[derive(Default)]
pub struct Filter {
    options: FilterOptions,
    lists: Lists,
    callbacks: Option<Callbacks>,
    /// The root of another tree, which is read in the place of the one that is scanned.
    counterpart: Option<Vec<u8>>,
    /// Set once one of the host's matchers has thrown.
    failure: OnceLock<Error>,
}

impl Filter {
    /// Fails on a malformed glob.
    pub fn new(options: FilterOptions) -> Result<Arc<Self>> {
        let settings = Settings { ignores_case: options.ignore_case, cwd: options.cwd.as_deref() };
        let compile = |option, globs| readings::compile(option, globs, settings).map(Arc::new);
        let lists = Lists {
            include: compile("include", &options.include)?,
            ignore: compile("ignore", &options.ignore)?,
            hide: Arc::default(),
            despite_gitignore: compile("despiteGitignore", &options.despite_gitignore)?,
        };
        Ok(Arc::new(Self { options, lists, callbacks: None, counterpart: None, failure: OnceLock::new() }))
    }

    pub fn options(&self) -> &FilterOptions {
        &self.options
    }

    /// The same filter, with other matchers of the host among its globs, or none.
    pub fn with_callbacks(&self, callbacks: Option<Callbacks>) -> Arc<Self> {
        Arc::new(Self {
            options: self.options.clone(),
            lists: self.lists.clone(),
            callbacks,
            counterpart: None,
            failure: OnceLock::new(),
        })
    }

    /// A filter with the same host's matchers as this one. `lists` take the place of any globs in `options`.
    pub(crate) fn derive(&self, options: FilterOptions, lists: Lists) -> Arc<Self> {
        Arc::new(Self {
            options,
            lists,
            callbacks: self.callbacks.clone(),
            counterpart: None,
            failure: OnceLock::new(),
        })
    }

    /// The same filter for the tree at `other_root`, whose entries it judges as if they were in the tree that is
    /// scanned. A scan with it reads the other tree, but gives the paths and obeys the ignore files of its own root.
    pub(crate) fn for_counterpart(&self, other_root: &[u8], links: Links) -> Arc<Self> {
        Arc::new(Self {
            options: FilterOptions { follow_symlinks: links == Links::Follow, ..self.options.clone() },
            lists: self.lists.clone(),
            callbacks: self.callbacks.clone(),
            counterpart: Some(other_root.to_vec()),
            failure: OnceLock::new(),
        })
    }

    /// A scan with it could leave some entry out, by any of its options.
    pub(crate) fn may_omit_entries(&self) -> bool {
        self.may_omit_by_name() || self.has_callbacks() || self.options.max_depth.is_some()
    }

    pub(crate) fn reads_counterpart(&self) -> bool {
        self.counterpart.is_some()
    }

    /// Where an entry really is, whose first `root_length` bytes are the root.
    pub(crate) fn on_disk<'a>(&self, full: &'a [u8], root_length: usize) -> Cow<'a, [u8]> {
        match &self.counterpart {
            None => Cow::Borrowed(full),
            Some(other) => Cow::Owned(path::join(other, path::below(&full[..root_length], full).unwrap_or_default())),
        }
    }

    /// Whether `ignore` names each of these entries below `root`. The other options play no part.
    pub(crate) fn ignores_each(&self, root: &[u8], entries: &[(Vec<u8>, Stat)]) -> Result<Vec<bool>> {
        let candidates = entries.iter().map(|(full, stat)| self.candidate(full, root.len(), stat.kind, Some(stat)));
        let answers = self.consult(&candidates.collect::<Vec<_>>())?;
        let is_ignored = |((full, stat), answer): (&(Vec<u8>, Stat), Answer)| {
            let location = Location { path: full, root_length: root.len() };
            matches!(answer, Answer::Ignored)
                || self.lists.ignore.decide(location, stat.is_directory()) == Match::Selected
        };
        Ok(entries.iter().zip(answers).map(is_ignored).collect())
    }

    /// What [`Self::judge`] lets through must also go to [`Self::consult`].
    pub fn has_callbacks(&self) -> bool {
        self.callbacks.is_some()
    }

    pub fn wants_stat(&self) -> bool {
        self.callbacks.as_ref().is_some_and(|callbacks| callbacks.wants_stat)
    }

    /// [`Self::judge`] could leave some name out.
    pub fn may_omit_by_name(&self) -> bool {
        let Lists { include, ignore, .. } = &self.lists;
        self.options.skip_hidden || self.options.gitignore || !include.is_empty() || !ignore.is_empty()
    }

    /// Whether a scan of `root` would show `full`, going by [`Self::judge`] alone. `rules_in` gives the `.gitignore`
    /// rules of each directory on the way, and is called with their names in order, first an empty one for the root.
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
            if !verdict.enters() {
                return false;
            }
            path::push(&mut partial, name);
            let rules = rules_in(std::mem::replace(&mut above, name));
            verdict = self.judge(rules, &partial, root.len(), is_directory || partial.len() < full.len());
        }
        verdict.shows()
    }

    /// Whether the globs let an event's path through. A path that is not below the root goes by its name.
    pub fn matches(&self, root: &[u8], full: &[u8], is_directory: bool) -> bool {
        let (is_below, none) = (path::below(root, full).is_some_and(|rest| !rest.is_empty()), Rules::default());
        self.shows(if is_below { root } else { path::split(full).0 }, full, is_directory, |_| &none)
    }

    /// Judges the entry at `full`, whose first `root_length` bytes are the root, given that its parent was entered.
    /// An entry that one of the host's matchers may yet include counts as shown.
    pub fn judge(&self, rules: &Rules, full: &[u8], root_length: usize, is_directory: bool) -> Verdict {
        let location = Location { path: full, root_length };
        if self.is_ignored(rules, location, is_directory) {
            return Verdict::Skip;
        }
        let is_shown = (self.callbacks_can_include() || self.globs_include(location, is_directory))
            && self.lists.hide.decide(location, is_directory) != Match::Selected;
        match (is_shown, !is_directory || self.may_count_below(location)) {
            (true, true) => Verdict::Show,
            (true, false) => Verdict::ShowAlone,
            (false, true) if is_directory => Verdict::Pass,
            (false, _) => Verdict::Skip,
        }
    }

    fn is_ignored(&self, rules: &Rules, location: Location, is_directory: bool) -> bool {
        let name = || path::split(location.path).1;
        let is_spared = || !is_directory && self.lists.despite_gitignore.decide(location, false) == Match::Selected;
        let by_git = || name() == gitignore::GIT_NAME || rules.is_ignored(location.path, is_directory) && !is_spared();
        self.options.skip_hidden && name().starts_with(b".")
            || self.lists.ignore.decide(location, is_directory) == Match::Selected
            || self.options.gitignore && by_git()
    }

    fn callbacks_can_include(&self) -> bool {
        self.callbacks.as_ref().is_some_and(|callbacks| callbacks.can_include)
    }

    fn globs_include(&self, location: Location, is_directory: bool) -> bool {
        match self.lists.include.decide(location, is_directory) {
            Match::Selected => true,
            Match::TakenBack { .. } => false,
            // A list that only takes back starts from everything.
            Match::None => !self.lists.include.selects() && !self.callbacks_can_include(),
        }
    }

    fn may_count_below(&self, directory: Location) -> bool {
        let may_be_included = self.callbacks_can_include()
            || match self.lists.include.below(directory) {
                Below::AllTakenBack => false,
                Below::NoneSelected => !self.lists.include.selects(),
                Below::AllSelected | Below::Mixed => true,
            };
        may_be_included && self.lists.ignore.below(directory) != Below::AllSelected
    }

    /// Prepares an entry that [`Self::judge`] let through for [`Self::consult`].
    pub fn candidate<'a>(
        &self,
        full: &'a [u8],
        root_length: usize,
        kind: Kind,
        stat: Option<&'a Stat>,
    ) -> Candidate<'a> {
        let (location, is_directory) = (Location { path: full, root_length }, kind == Kind::Directory);
        let after = |globs: &Globs| match globs.decide(location, is_directory) {
            Match::None => Some(0),
            Match::TakenBack { position } => Some(position + 1),
            Match::Selected => None,
        };
        Candidate {
            path: full,
            kind,
            stat: stat.filter(|_| self.wants_stat()),
            ignore_after: after(&self.lists.ignore).unwrap_or(0),
            include_after: self.callbacks_can_include().then(|| after(&self.lists.include)).flatten(),
        }
    }

    /// Has the host run its matchers, and gives one answer for each candidate. It blocks until the host has time.
    pub fn consult(&self, candidates: &[Candidate]) -> Result<Vec<Answer>> {
        match &self.callbacks {
            Some(callbacks) if !candidates.is_empty() => {
                callbacks.host.ask(candidates).inspect_err(|error| drop(self.failure.set(error.clone())))
            }
            _ => Ok(vec![Answer::Included; candidates.len()]),
        }
    }

    /// Fails if [`Self::consult`] ever has, for a caller that could not pass the error on at the time.
    pub fn check(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    /// What the user should hear of this filter for a root that is a directory. `rules` include the root's own.
    pub fn hints(&self, root: &[u8], rules: &Rules) -> Vec<String> {
        let FilterOptions { include, ignore, cwd, despite_gitignore, .. } = &self.options;
        let list = |option, globs| hints::GlobList { option, globs, has_cwd: cwd.is_some() };
        let mut all = hints::for_globs(list("include", include), root);
        all.extend(hints::for_globs(list("ignore", ignore), root));
        if self.options.gitignore && despite_gitignore.is_empty() {
            all.extend(hints::for_gitignore(rules, root));
        }
        all
    }
}
