//! Turning the patterns of a `glob` call into the least that must be read, by fast-glob's rules.
//!
//! Braces are expanded first. A pattern without wildcards is then a [`Lookup`]. Any other starts at the directory that
//! its plain leading names lead to, and the patterns that share such a base make one [`Search`].

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::error::Result;
use crate::filter::Lists;
use crate::filter::globs::list::{Anchor, Globs, Reading};
use crate::filter::globs::program::{LeadingDots, PartialGlobstar};
use crate::filter::globs::readings::{ancestor, malformed, split_top, with_slashes};
use crate::filter::globs::shape::{self, MAX_EXPANSIONS, PathShape, SLASH};
use crate::filter::globs::syntax::{self, Dialect, Node};
use crate::path;

/// How many of a pattern's earlier expansions a new one is compared with, to spare it the check of its complexity.
const RECENTLY_CHECKED: usize = 32;

pub struct Patterns {
    /// Those that start with `!` exclude.
    pub patterns: Vec<String>,
    pub ignore: Vec<String>,
    pub cwd: Vec<u8>,
    /// Wildcards match the dot at the start of a name.
    pub dot: bool,
    pub ignore_case: bool,
}

/// A path, and how results spell it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub path: Vec<u8>,
    /// As the pattern had it, with `/` between names and at the end. Empty for the working directory.
    pub spelling: Vec<u8>,
}

pub struct Lookup {
    pub place: Place,
    /// The pattern ends in a slash.
    pub must_be_directory: bool,
}

/// Where a search starts.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Start {
    pub place: Place,
    /// With `ignore_case`, the plain names that lead on from `place`. Only a listing can find them in another letter
    /// case, so each directory that they match becomes a base when the search runs.
    pub names_in_any_case: Vec<String>,
}

pub struct Search {
    pub start: Start,
    /// What to match below the base.
    pub readings: Vec<Reading>,
}

pub struct Plan {
    pub(super) cwd: Vec<u8>,
    pub(super) lookups: Vec<Lookup>,
    pub(super) searches: Vec<Search>,
    /// The patterns that exclude.
    pub(super) exclusions: Lists,
    ignore_case: bool,
    leading_dots: LeadingDots,
}

/// One pattern, with its braces expanded.
struct Expanded {
    shape: PathShape,
    starts_with_dot_slash: bool,
}

impl Plan {
    /// Fails on a malformed pattern.
    pub fn new(given: Patterns) -> Result<Self> {
        let (mut wanted, mut unwanted) = (Vec::new(), Vec::new());
        for pattern in &given.patterns {
            let list = if without_negation(pattern) == pattern { &mut wanted } else { &mut unwanted };
            list.extend(expand("patterns", pattern, given.ignore_case)?);
        }
        for pattern in &given.ignore {
            unwanted.extend(expand("ignore", pattern, given.ignore_case)?);
        }
        let mut plan = Self {
            exclusions: exclusions(unwanted, &given),
            cwd: given.cwd,
            lookups: Vec::new(),
            searches: Vec::new(),
            ignore_case: given.ignore_case,
            leading_dots: if given.dot { LeadingDots::Match } else { LeadingDots::Hide },
        };
        plan.add_wanted(wanted);
        Ok(plan)
    }

    /// The lists of the filter for one search.
    pub(super) fn lists_for(&self, search: &Search) -> Lists {
        let include = Arc::new(Globs::new(search.readings.clone(), self.ignore_case, self.leading_dots));
        Lists { include, ..self.exclusions.clone() }
    }

    /// The filter lists that select the directories to which `start.names_in_any_case` lead.
    pub(super) fn lists_for_bases(&self, start: &Start) -> Lists {
        let shape = PathShape::of(&syntax::literal(&(start.names_in_any_case.join("/") + "/")));
        let readings = vec![Reading::new(shape, PartialGlobstar::IsStar)];
        Lists {
            include: Arc::new(Globs::new(readings, self.ignore_case, self.leading_dots)),
            ignore: Arc::clone(&self.exclusions.ignore),
            ..Lists::default()
        }
    }

    fn add_wanted(&mut self, patterns: Vec<Expanded>) {
        let mut with_wildcards = Vec::new();
        for pattern in patterns {
            let (start, rest) = self.split_base(&pattern);
            if rest.segments.is_empty() {
                self.lookups.push(Lookup { place: start.place, must_be_directory: rest.has_trailing_slash });
            } else {
                with_wildcards.push((pattern.shape, start, rest));
            }
        }
        // If the working directory is read anyway, that one search serves all the patterns that stay inside it.
        let place = Place { path: self.cwd.clone(), spelling: Vec::new() };
        let here = Start { place, names_in_any_case: Vec::new() };
        let reads_cwd = with_wildcards.iter().any(|(_, base, _)| *base == here);
        let mut by_base = BTreeMap::<Start, Vec<Reading>>::new();
        for (whole, base, rest) in with_wildcards {
            let stays_inside = whole.levels_up == 0 && split_top(whole.clone()).is_none();
            let (base, shape) = if reads_cwd && stays_inside { (here.clone(), whole) } else { (base, rest) };
            by_base.entry(base).or_default().extend(readings(shape));
        }
        self.searches = by_base.into_iter().map(|(start, readings)| Search { start, readings }).collect();
    }

    /// Where a pattern's plain leading names lead, and the rest of it.
    fn split_base(&self, pattern: &Expanded) -> (Start, PathShape) {
        let absolute = split_top(pattern.shape.clone());
        let is_absolute = absolute.is_some();
        let (mut place, mut rest) = match absolute {
            Some((top, rest)) => {
                let spelling = String::from_utf8_lossy(&top).replace('\\', "/").into_bytes();
                (Place { path: top, spelling }, rest)
            }
            None => {
                let shape = pattern.shape.clone();
                let spelling = "../".repeat(shape.levels_up).into_bytes();
                (Place { path: ancestor(&self.cwd, shape.levels_up), spelling }, shape)
            }
        };
        let mut names = rest.literal_names();
        // A byte that is not UTF-8 arrives as U+FFFD, so only a listing can find a name that has one.
        names.truncate(names.iter().take_while(|name| !name.contains(char::REPLACEMENT_CHARACTER)).count());
        if self.ignore_case && names.len() == rest.segments.len() {
            // The last name must be searched for, since a lookup would miss it in another letter case.
            names.pop();
        }
        rest.segments.drain(..names.len());
        if pattern.starts_with_dot_slash && !names.is_empty() {
            place.spelling.splice(..0, *b"./");
        }
        if self.ignore_case && !is_absolute {
            return (Start { place, names_in_any_case: names }, rest);
        }
        for name in names {
            path::push(&mut place.path, name.as_bytes());
            place.spelling.extend(name.bytes().chain([b'/']));
        }
        (Start { place, names_in_any_case: Vec::new() }, rest)
    }
}

fn without_negation(pattern: &str) -> &str {
    pattern.strip_prefix('!').filter(|rest| !rest.starts_with('(')).unwrap_or(pattern)
}

fn expand(option: &str, pattern: &str, ignore_case: bool) -> Result<Vec<Expanded>> {
    let refuse = |why: String| malformed(option, pattern, &why);
    let body = with_slashes(without_negation(pattern));
    if body.is_empty() || body.contains('\0') {
        return Err(refuse("it is empty, or has a NUL character".into()));
    }
    let nodes = syntax::parse(&body, Dialect::FastGlob).map_err(refuse)?;
    let too_many = || refuse(format!("its braces expand past the limit of {MAX_EXPANSIONS} patterns"));
    let (mut all, mut checked) = (Vec::new(), Vec::new());
    for nodes in shape::expand(&nodes).ok_or_else(too_many)?.into_iter().filter(|nodes| !nodes.is_empty()) {
        let shape = PathShape::of(&nodes);
        // The check can take milliseconds, and expansions mostly differ only in their plain leading names.
        let mut rest = shape.clone();
        rest.segments.drain(..shape.literal_names().len());
        if !checked.iter().rev().take(RECENTLY_CHECKED).any(|segments| *segments == rest.segments) {
            checked.push(rest.segments.clone());
            Reading::new(rest, PartialGlobstar::IsStar).check(ignore_case).map_err(refuse)?;
        }
        all.push(Expanded { shape, starts_with_dot_slash: nodes.starts_with(&[Node::Literal('.'), SLASH]) });
    }
    Ok(all)
}

fn readings(shape: PathShape) -> Vec<Reading> {
    // `**.js` is the one pattern in which stars that are only part of a name cross directories.
    let is_extension_at_any_depth = matches!(&shape.segments[..], [name]
        if matches!(&name[..], [Node::Globstar, Node::Literal('.'), rest @ ..] if syntax::as_literal(rest).is_some()));
    let partial_globstar =
        if is_extension_at_any_depth { PartialGlobstar::CrossesDirectories } else { PartialGlobstar::IsStar };
    let mut all = Vec::new();
    // `a/**` also matches `a`. After a star, as in `*/**`, that holds only for a directory.
    if let [.., before, last] = &shape.segments[..]
        && last == &[Node::Globstar]
    {
        let mut parent = shape.clone();
        parent.has_trailing_slash |= matches!(before.last(), Some(Node::Star | Node::Globstar));
        parent.segments.pop();
        // A negation at the very end of a glob rules out less than one in the middle, so something must still follow it.
        if let Some(name) = parent.segments.last_mut().filter(|name| matches!(name.last(), Some(Node::Not(_)))) {
            name.push(Node::Braces(vec![Vec::new()]));
        }
        all.push(Reading::new(parent, partial_globstar));
    }
    all.push(Reading::new(shape, partial_globstar));
    all
}

/// A pattern that ends in a plain name or in `**` excludes all that lies below a match. Any other excludes just the match.
fn exclusions(patterns: Vec<Expanded>, given: &Patterns) -> Lists {
    let (mut ignore, mut hide) = (Vec::new(), Vec::new());
    for Expanded { shape, .. } in patterns {
        let prunes =
            shape.segments.last().is_some_and(|last| last == &[Node::Globstar] || syntax::as_literal(last).is_some());
        let list = if prunes { &mut ignore } else { &mut hide };
        // It must also hold below a base outside the working directory.
        if shape.starts_at_any_depth() {
            list.extend(readings(shape.clone()));
        }
        let (start, rest) = split_top(shape.clone()).unwrap_or_else(|| (ancestor(&given.cwd, shape.levels_up), shape));
        list.extend(readings(rest).into_iter().map(|one| Reading { anchor: Anchor::Directory(start.clone()), ..one }));
    }
    let compile = |readings| Arc::new(Globs::new(readings, given.ignore_case, LeadingDots::Match));
    Lists { ignore: compile(ignore), hide: compile(hide), ..Lists::default() }
}
