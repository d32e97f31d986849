//! The step that everything shares: read one directory, and for each entry filter, stat and check for a loop.

use std::io;
use std::sync::Arc;

use crate::error::{Context, Error, Result, optional};
use crate::filter::gitignore::Rules;
use crate::filter::{Filter, Verdict};
use crate::job::Job;
use crate::stat::{FileId, Kind, Stat};
use crate::sys::{self, Links};
use crate::{path, pool};

/// The directories that a link must not lead back to. Kept only where links are followed.
#[derive(Clone, Default)]
pub struct Ancestors(Option<Arc<(FileId, Ancestors)>>);

impl Ancestors {
    fn with(&self, id: FileId) -> Self {
        Self(Some(Arc::new((id, self.clone()))))
    }

    /// Adds the directory at `path` and all that really lie above it.
    fn with_real(&self, path: &[u8]) -> Self {
        let real = path::real(path).unwrap_or_else(|_| path.to_vec());
        let real = path::os(&real);
        let stats = real.ancestors().filter_map(|above| sys::stat(path::bytes(above), Links::Follow).ok());
        stats.fold(self.clone(), |all, stat| if all.contains(stat.id()) { all } else { all.with(stat.id()) })
    }

    fn contains(&self, id: FileId) -> bool {
        std::iter::successors(self.0.as_deref(), |(_, outer)| outer.0.as_deref()).any(|(known, _)| *known == id)
    }
}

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

#[derive(Clone)]
pub struct Scanner {
    pub filter: Arc<Filter>,
    /// Every entry gets a `stat`.
    pub stat: bool,
}

impl Scanner {
    /// The scope of a root that is a directory.
    pub fn root(&self, root: &[u8], problem: &mut dyn FnMut(Error)) -> Scope {
        let options = &self.filter.options;
        Scope {
            path: root.to_vec(),
            root_length: root.len(),
            depth: 0,
            max_depth: options.max_depth.unwrap_or(u32::MAX),
            links: Links::Follow,
            rules: if options.gitignore { Rules::above(root, problem) } else { Rules::default() },
            ancestors: if options.follow_symlinks {
                Ancestors::default().with_real(root)
            } else {
                Ancestors::default()
            },
        }
    }

    /// Adds the directory's own `.gitignore` to its scope. It comes before [`Self::list`].
    pub fn enter(&self, scope: &mut Scope) -> Result<()> {
        if self.filter.options.gitignore {
            scope.rules = scope.rules.inside(&scope.path)?;
        }
        Ok(())
    }

    /// Calls `visit` with the path of each entry that counts or that failed. An error from `visit` ends the listing.
    pub fn list(&self, scope: &Scope, mut visit: impl FnMut(&[u8], Result<Found>) -> Result<()>) -> Result<()> {
        let mut full = Vec::with_capacity(scope.path.len() + 64);
        full.extend_from_slice(&scope.path);
        let mut outcome = Ok(());
        sys::list(&scope.path, scope.links, |name, kind, stat| {
            full.truncate(scope.path.len());
            path::push(&mut full, name);
            if let Some(found) = self.examine(scope, &full, kind, stat).transpose() {
                outcome = visit(&full, found);
            }
            outcome.is_ok()
        })
        .at("read directory", &scope.path)?;
        outcome
    }

    /// Looks at one entry of `scope`. `None` if it is gone or filtered out.
    pub fn examine(
        &self,
        scope: &Scope,
        full: &[u8],
        listed_kind: Option<Kind>,
        lstat: &dyn Fn() -> io::Result<Stat>,
    ) -> Result<Option<Found>> {
        if scope.depth >= scope.max_depth {
            return Ok(None);
        }
        let follow = self.filter.options.follow_symlinks;
        let judge = |kind| self.filter.judge(&scope.rules, full, scope.root_length, kind == Kind::Directory);
        // Judging by the listing spares the stat of whatever is filtered out.
        let early = listed_kind.filter(|&kind| !(follow && kind == Kind::Symlink)).map(|kind| (kind, judge(kind)));
        let mut stat = match early {
            Some((_, Verdict::Skip)) => return Ok(None),
            Some((kind, _)) if !(self.stat || follow && kind == Kind::Directory) => None,
            _ => match optional(lstat().at("stat", full))? {
                None => return Ok(None),
                found => found,
            },
        };
        let followed = follow && stat.is_some_and(|stat| stat.kind == Kind::Symlink);
        let mut problem: Option<Box<Error>> = None;
        if followed {
            match optional(sys::stat(full, Links::Follow).at("follow", full)) {
                Ok(Some(target)) if target.is_directory() && scope.ancestors.contains(target.id()) => {
                    if judge(Kind::Directory) == Verdict::Skip {
                        return Ok(Some(Found {
                            kind: Kind::Symlink,
                            shown: false,
                            followed,
                            stat,
                            inner: None,
                            problem,
                        }));
                    }
                    problem =
                        Some(Error::new("ELOOP", "follow", full, "the link leads to a directory above it").into());
                }
                Ok(target) => stat = target.or(stat),
                Err(error) => problem = Some(error.into()),
            }
        }
        let kind = stat.map(|stat| stat.kind).or(listed_kind).unwrap_or(Kind::Other);
        let verdict = early.filter(|(judged, _)| *judged == kind).map_or_else(|| judge(kind), |(_, verdict)| verdict);
        // A watcher must keep a link in view if it would count once its target is of the other kind.
        if verdict == Verdict::Skip && !(followed && [Kind::File, Kind::Directory].map(judge) != [Verdict::Skip; 2]) {
            return Ok(None);
        }
        let inner =
            (kind == Kind::Directory && verdict != Verdict::Skip && scope.depth + 1 < scope.max_depth).then(|| Scope {
                path: full.to_vec(),
                depth: scope.depth + 1,
                links: if followed { Links::Follow } else { Links::Keep },
                rules: scope.rules.clone(),
                ancestors: match stat {
                    _ if followed => scope.ancestors.with_real(full),
                    Some(stat) if follow => scope.ancestors.with(stat.id()),
                    _ => Ancestors::default(),
                },
                ..*scope
            });
        Ok(Some(Found { kind, shown: verdict == Verdict::Show, followed, stat, inner, problem }))
    }

    /// Reads the tree below `root` in parallel. A failure of the root is returned; any other goes to `problem`.
    ///
    /// `visit` gets each shown entry with its directory's scope and the thread's state. `leave` follows each
    /// directory, and no subdirectory is read before that.
    pub fn scan<S: Default + Send>(
        &self,
        root: &[u8],
        work: Work,
        visit: impl Fn(&mut S, &Scope, &[u8], &Found) -> Result<()> + Sync,
        leave: impl Fn(&mut S) -> Result<()> + Sync,
    ) -> Result<Vec<S>> {
        let first = self.root(root, &mut |error| (work.problem)(error));
        pool::run(work.threads, vec![first], |state, mut scope, more| {
            self.enter(&mut scope).unwrap_or_else(work.problem);
            work.job.check()?;
            let listed = self.list(&scope, |full, found| {
                work.job.check()?;
                match found {
                    Err(error) => (work.problem)(error),
                    Ok(found) => {
                        if found.shown {
                            visit(state, &scope, full, &found)?;
                        }
                        more.extend(found.inner);
                        found.problem.into_iter().for_each(|error| (work.problem)(*error));
                    }
                }
                Ok(())
            });
            match listed {
                Err(error) if scope.depth == 0 || work.job.is_cancelled() => return Err(error),
                // A directory that vanished after it was listed has nothing in it to miss.
                Err(error) if !error.is_missing() => (work.problem)(error),
                _ => {}
            }
            leave(state)
        })
    }

    /// What `pick` makes of the shown entries below `root`, in no order.
    pub fn collect<T: Send>(
        &self,
        root: &[u8],
        work: Work,
        pick: impl Fn(&[u8], &Found) -> Option<T> + Sync,
    ) -> Result<Vec<T>> {
        let visit = |part: &mut Vec<T>, _: &Scope, full: &[u8], found: &Found| {
            part.extend(pick(full, found));
            Ok(())
        };
        Ok(self.scan(root, work, visit, |_| Ok(()))?.into_iter().flatten().collect())
    }
}

/// Who a scan works for.
#[derive(Clone, Copy)]
pub struct Work<'a> {
    pub job: &'a Job,
    pub threads: usize,
    pub problem: &'a (dyn Fn(Error) + Sync),
}
