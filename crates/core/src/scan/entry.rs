//! Looking at one entry of a directory: filtering it, calling `stat` if that is needed, and following it if it is a link.

use std::borrow::Cow;
use std::io;

use super::ancestors::Ancestors;
use crate::error::{Context, Error, Result, optional};
use crate::filter::callbacks::Answer;
use crate::filter::gitignore::Rules;
use crate::filter::{Filter, Verdict};
use crate::stat::{Kind, Stat};
use crate::sys::{self, Links};

/// A directory to read, with all that it inherits.
#[derive(Clone)]
pub struct Scope {
    pub path: Vec<u8>,
    pub root_length: usize,
    /// 0 for the root.
    pub depth: u32,
    /// Entries deeper than this are out of reach.
    pub max_depth: u32,
    /// `Follow` for a root, and for a link that is followed.
    pub links: Links,
    pub rules: Rules,
    pub ancestors: Ancestors,
}

/// An entry that the filter lets through.
pub struct Found {
    pub kind: Kind,
    /// `false` for a directory that `include` leaves out, and for some links that are filtered out.
    pub shown: bool,
    /// The entry is a link, and `kind` and `stat` are its target's if it has one.
    pub followed: bool,
    pub stat: Option<Stat>,
    /// Where to go on, for a directory within reach.
    pub inner: Option<Scope>,
    /// The entry is reported, but something is wrong with it.
    pub problem: Option<Box<Error>>,
}

impl Found {
    /// What is left of the entry once the host's matchers have had their say.
    pub(super) fn answered(self, answer: Answer) -> Option<Self> {
        match answer {
            Answer::Included => Some(self),
            Answer::NotIncluded if self.inner.is_some() => Some(Self { shown: false, ..self }),
            // A watcher must keep a link in view, since the answer may differ once its target is of another kind.
            _ => self.followed.then_some(Self { shown: false, inner: None, problem: None, ..self }),
        }
    }
}

/// Which entries get a `stat`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum StatPolicy {
    Always,
    /// Those whose kind the listing does not give, and links that are followed.
    WhenNeeded,
}

/// One entry of a directory, before anything has been asked about it.
pub(super) struct Entry<'a> {
    pub scope: &'a Scope,
    pub path: &'a [u8],
    /// What the listing says it is.
    pub listed_kind: Option<Kind>,
    pub lstat: &'a dyn Fn() -> io::Result<Stat>,
}

/// Where a link that is followed leads.
enum Target {
    /// With all the ancestors of the link.
    Directory(Stat, Ancestors),
    Other(Stat),
    Missing,
    /// A directory above the link.
    Ancestor,
    Failed(Error),
}

impl Entry<'_> {
    /// Applies all of the filter but the host's matchers. `None` if the entry is gone or filtered out.
    pub fn examine(&self, filter: &Filter, policy: StatPolicy) -> Result<Option<Found>> {
        if self.scope.depth >= self.scope.max_depth {
            return Ok(None);
        }
        let follows_links = filter.options().follow_symlinks;
        // Judging by the listing spares the `stat` of whatever is filtered out.
        let listed_kind = self.listed_kind.filter(|&kind| !(follows_links && kind == Kind::Symlink));
        let listed_verdict = listed_kind.map(|kind| self.judge(filter, kind));
        if let (Some(kind), Some(verdict)) = (listed_kind, listed_verdict) {
            if verdict == Verdict::Skip {
                return Ok(None);
            }
            if policy == StatPolicy::WhenNeeded {
                return Ok(Some(self.found(kind, None, verdict)));
            }
        }

        let stat = (self.lstat)().map_err(|error| Error::io("stat", &self.on_disk(filter), &error));
        let Some(stat) = optional(stat)? else { return Ok(None) };
        if follows_links && stat.kind == Kind::Symlink {
            return self.follow(filter, stat, policy);
        }
        let verdict = listed_verdict.filter(|_| listed_kind == Some(stat.kind));
        let verdict = verdict.unwrap_or_else(|| self.judge(filter, stat.kind));
        if verdict == Verdict::Skip {
            return Ok(None);
        }
        let mut found = self.found(stat.kind, Some(stat), verdict);
        if follows_links && let Some(inner) = &mut found.inner {
            inner.ancestors = inner.ancestors.with(stat.id());
        }
        Ok(Some(found))
    }

    /// A link that can't be followed is reported as the link that it is.
    fn follow(&self, filter: &Filter, link: Stat, policy: StatPolicy) -> Result<Option<Found>> {
        let mut ancestors = Ancestors::default();
        let (stat, problem) = match self.target(filter, policy) {
            Target::Directory(target, known) => {
                ancestors = known;
                (target, None)
            }
            Target::Other(target) => (target, None),
            Target::Missing => (link, None),
            Target::Ancestor if self.judge(filter, Kind::Directory) == Verdict::Skip => {
                let hidden = self.found(Kind::Symlink, Some(link), Verdict::Skip);
                return Ok(Some(Found { followed: true, ..hidden }));
            }
            Target::Ancestor => (
                link,
                Some(Error::new("ELOOP", "follow", &self.on_disk(filter), "the link leads to a directory above it")),
            ),
            Target::Failed(error) => (link, Some(error)),
        };
        let verdict = self.judge(filter, stat.kind);
        // A watcher must keep a link in view if it would count once its target is of the other kind.
        let other_kind = if stat.is_directory() { Kind::File } else { Kind::Directory };
        if verdict == Verdict::Skip && self.judge(filter, other_kind) == Verdict::Skip {
            return Ok(None);
        }
        let mut found = self.found(stat.kind, Some(stat), verdict);
        if let Some(inner) = &mut found.inner {
            inner.links = Links::Follow;
            inner.ancestors = ancestors.through_link(&self.on_disk(filter), stat.id())?;
        }
        Ok(Some(Found { followed: true, problem: problem.map(Box::new), ..found }))
    }

    fn on_disk(&self, filter: &Filter) -> Cow<'_, [u8]> {
        filter.on_disk(self.path, self.scope.root_length)
    }

    fn target(&self, filter: &Filter, policy: StatPolicy) -> Target {
        let link = self.on_disk(filter);
        match optional(sys::stat(&link, Links::Follow).at("follow", &link)) {
            Ok(Some(target)) if target.is_directory() => {
                // Directories that were entered without a `stat` are not among the ancestors yet. Links to directories
                // are rare, so it is cheaper to look them up now than to call `stat` on every directory.
                let Scope { ancestors, path, links, .. } = self.scope;
                let are_complete = policy == StatPolicy::Always || *links == Links::Follow;
                let ancestors = if are_complete { ancestors.clone() } else { ancestors.with_real(path) };
                if ancestors.contains(target.id()) { Target::Ancestor } else { Target::Directory(target, ancestors) }
            }
            Ok(Some(target)) => Target::Other(target),
            Ok(None) => Target::Missing,
            Err(error) => Target::Failed(error),
        }
    }

    fn judge(&self, filter: &Filter, kind: Kind) -> Verdict {
        filter.judge(&self.scope.rules, self.path, self.scope.root_length, kind == Kind::Directory)
    }

    fn found(&self, kind: Kind, stat: Option<Stat>, verdict: Verdict) -> Found {
        let scope = self.scope;
        let is_entered = kind == Kind::Directory && verdict.enters() && scope.depth + 1 < scope.max_depth;
        let inner = is_entered.then(|| Scope {
            path: self.path.to_vec(),
            depth: scope.depth + 1,
            links: Links::Keep,
            rules: scope.rules.clone(),
            ancestors: scope.ancestors.clone(),
            ..*scope
        });
        Found { kind, shown: verdict.shows(), followed: false, stat, inner, problem: None }
    }
}
