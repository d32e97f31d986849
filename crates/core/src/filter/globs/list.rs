//! An ordered list of globs, of which the last that matches decides.
//!
//! Each glob arrives as one or more [`Reading`]s. Those that start at the root share one automaton, which reads the path
//! below the root. Those that start at a fixed directory share another, which reads the absolute path.

use super::automaton::{self, Automaton, Outcome, Subject};
use super::program::{LeadingDots, PartialGlobstar, Program, Source};
use super::shape::{self, PathShape, SLASH};
use super::syntax::{self, Node};
use crate::path;

/// An entry's absolute path, and the root that it lies below.
#[derive(Clone, Copy)]
pub struct Location<'a> {
    pub path: &'a [u8],
    pub root_length: usize,
}

impl<'a> Location<'a> {
    pub fn root(self) -> &'a [u8] {
        &self.path[..self.root_length]
    }

    pub fn relative(self) -> &'a [u8] {
        let rest = &self.path[self.root_length..];
        rest.strip_prefix(&[path::SEPARATOR]).unwrap_or(rest)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    Select,
    Negate,
}

/// Where a reading starts.
#[derive(Clone)]
pub enum Anchor {
    Root,
    Directory(Vec<u8>),
}

/// The roots that a reading holds for.
#[derive(Clone)]
pub enum Roots {
    All,
    /// This directory and those above it.
    AtOrAbove(Vec<u8>),
    /// This directory, and those above and below it.
    InLineWith(Vec<u8>),
    /// The others.
    ApartFrom(Vec<u8>),
}

impl Roots {
    fn contains(&self, root: &[u8]) -> bool {
        match self {
            Self::All => true,
            Self::AtOrAbove(directory) => path::below(root, directory).is_some(),
            Self::InLineWith(directory) => path::overlap(root, directory),
            Self::ApartFrom(directory) => !path::overlap(root, directory),
        }
    }
}

/// One way in which a glob is understood.
#[derive(Clone)]
pub struct Reading {
    /// The glob's place in its list, from 0.
    pub position: u32,
    pub effect: Effect,
    pub anchor: Anchor,
    pub roots: Roots,
    pub shape: PathShape,
    pub partial_globstar: PartialGlobstar,
}

impl Reading {
    /// A glob that selects paths below any root.
    pub fn new(shape: PathShape, partial_globstar: PartialGlobstar) -> Self {
        Self { position: 0, effect: Effect::Select, anchor: Anchor::Root, roots: Roots::All, shape, partial_globstar }
    }

    /// Fails for a glob whose negations are too intricate to match in linear time.
    pub fn check(&self, ignores_case: bool) -> Result<(), String> {
        if !self.shape.segments.iter().any(|nodes| shape::contains(nodes, &|node| matches!(node, Node::Not(_)))) {
            return Ok(());
        }
        let mut program = Program::new(ignores_case, LeadingDots::Match);
        program.add(&[Source { rule: 0, nodes: self.shape.nodes(), partial_globstar: self.partial_globstar }]);
        if automaton::is_tractable(&program) {
            Ok(())
        } else {
            Err("its !(...) groups expand past the limit on complexity; use several simpler globs".into())
        }
    }

    fn source(&self, rule: u32) -> Source {
        let mut nodes = Vec::new();
        if let Anchor::Directory(directory) = &self.anchor {
            let text = String::from_utf8_lossy(directory).replace(std::path::MAIN_SEPARATOR, "/");
            nodes = syntax::literal(text.trim_end_matches('/'));
            nodes.extend((!self.shape.segments.is_empty()).then_some(SLASH));
        }
        nodes.extend(self.shape.nodes());
        Source { rule, nodes, partial_globstar: self.partial_globstar }
    }
}

/// What a list says of a path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Match {
    None,
    Selected,
    /// By the glob at this place in the list.
    TakenBack {
        position: u32,
    },
}

/// What a list says of the paths below a directory.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Below {
    /// None can be selected. Some may be taken back.
    NoneSelected,
    AllTakenBack,
    AllSelected,
    /// Only a look at them can tell.
    Mixed,
}

/// What is kept of a reading once it is compiled.
struct Rule {
    position: u32,
    effect: Effect,
    roots: Roots,
    directories_only: bool,
}

#[derive(Default)]
pub struct Globs {
    rules: Vec<Rule>,
    from_root: Option<Automaton>,
    absolute: Option<Automaton>,
    selects: bool,
}

impl Globs {
    /// The readings must be in the order of their globs.
    pub fn new(readings: Vec<Reading>, ignores_case: bool, leading_dots: LeadingDots) -> Self {
        let compile = |wanted: fn(&Anchor) -> bool| {
            let numbered: Vec<(u32, &Reading)> = (0..).zip(&readings).filter(|(_, one)| wanted(&one.anchor)).collect();
            let mut program = (!numbered.is_empty()).then(|| Program::new(ignores_case, leading_dots))?;
            for run in numbered.chunk_by(|(_, a), (_, b)| a.effect == b.effect) {
                program.add(&run.iter().map(|(rule, reading)| reading.source(*rule)).collect::<Vec<_>>());
            }
            Some(Automaton::new(program))
        };
        let from_root = compile(|anchor| matches!(anchor, Anchor::Root));
        let absolute = compile(|anchor| matches!(anchor, Anchor::Directory(_)));
        let selects = readings.iter().any(|reading| reading.effect == Effect::Select);
        let rules = readings.into_iter().map(|Reading { position, effect, roots, shape, .. }| Rule {
            position,
            effect,
            roots,
            directories_only: shape.has_trailing_slash,
        });
        Self { rules: rules.collect(), from_root, absolute, selects }
    }

    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// Some glob selects paths, as opposed to taking them back.
    pub fn selects(&self) -> bool {
        self.selects
    }

    pub fn decide(&self, location: Location, is_directory: bool) -> Match {
        let applies = |rule: &Rule| (is_directory || !rule.directories_only) && rule.roots.contains(location.root());
        let mut last = None;
        self.run(location, Subject::Path, |outcome| last = last.max(self.last_of(&outcome.matching, applies)));
        match last.map(|index| &self.rules[index]) {
            None => Match::None,
            Some(Rule { effect: Effect::Select, .. }) => Match::Selected,
            Some(&Rule { position, .. }) => Match::TakenBack { position },
        }
    }

    pub fn below(&self, directory: Location) -> Below {
        let catches_all = |rule: &Rule| !rule.directories_only && rule.roots.contains(directory.root());
        let (mut catch_all, mut selecting, mut taking_back) = (None, None, None);
        self.run(directory, Subject::PathWithSlash, |outcome| {
            catch_all = catch_all.max(self.last_of(&outcome.catching_all, catches_all));
            selecting = selecting.max(self.last_of(&outcome.alive, |rule| rule.effect == Effect::Select));
            taking_back = taking_back.max(self.last_of(&outcome.alive, |rule| rule.effect == Effect::Negate));
        });
        match catch_all.map(|index| self.rules[index].effect) {
            Some(Effect::Select) if taking_back < catch_all => Below::AllSelected,
            Some(Effect::Negate) if selecting < catch_all => Below::AllTakenBack,
            _ if selecting.is_none() => Below::NoneSelected,
            _ => Below::Mixed,
        }
    }

    fn run(&self, location: Location, subject: Subject, mut inspect: impl FnMut(&Outcome)) {
        if let Some(automaton) = &self.from_root {
            automaton.run(location.relative(), subject, &mut inspect);
        }
        if let Some(automaton) = &self.absolute {
            automaton.run(location.path, subject, &mut inspect);
        }
    }

    /// The index of the last of these rules that passes the test.
    fn last_of(&self, rules: &[u32], test: impl Fn(&Rule) -> bool) -> Option<usize> {
        rules.iter().map(|&index| index as usize).rfind(|&index| test(&self.rules[index]))
    }
}
