//! Compiling globs into a nondeterministic automaton over characters.
//!
//! It is Thompson's construction, built from the end of each glob to its start, so that every step knows the one that
//! follows it. One kind of step is added, [`Step::Unless`], a negative lookahead. picomatch spells `!(a|b)` that way.

use hashbrown::HashMap;
use regex_syntax::hir::{ClassUnicode, ClassUnicodeRange};
use unicode_normalization::UnicodeNormalization;

use super::shape::{self, SLASH};
use super::syntax::{Node, Repeat, Sequence};

/// An index into [`Program::steps`].
pub type StepId = u32;

pub enum Step {
    /// Consumes one character of the set that has this index.
    Character { set: u32, next: StepId },
    /// Goes on at each of these.
    Split(Vec<StepId>),
    /// Goes on at `next`, provided that `forbidden` does not match from here.
    Unless { forbidden: StepId, next: StepId },
    /// Matches at the end of the path.
    Accept,
    /// Matches whatever follows.
    AcceptRest,
}

/// What `**` does where it is not a whole name, as in `a**.ts`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PartialGlobstar {
    CrossesDirectories,
    IsStar,
}

/// Whether a wildcard matches the dot at the start of a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LeadingDots {
    Match,
    Hide,
}

/// One glob, ready to be compiled.
pub struct Source {
    /// The number under which its matches are reported.
    pub rule: u32,
    pub nodes: Sequence,
    pub partial_globstar: PartialGlobstar,
}

/// Where a sequence stands in its glob.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    /// It is the glob.
    Whole,
    /// It is an alternative, and nothing follows it.
    Last,
    Inner,
}

const ANY_CHARACTER: u32 = 0;
const NAME_CHARACTER: u32 = 1;

pub struct Program {
    steps: Vec<Step>,
    /// For each step, the rule that it belongs to.
    rules: Vec<u32>,
    sets: Vec<ClassUnicode>,
    literal_sets: HashMap<char, u32>,
    starts: Vec<StepId>,
    /// The steps at which a trailing `**` begins, in rising order. From one of them, everything matches.
    catch_alls: Vec<StepId>,
    ignores_case: bool,
    leading_dots: LeadingDots,
    /// Of the glob that is being compiled.
    rule: u32,
    partial_globstar: PartialGlobstar,
}

impl Program {
    pub fn new(ignores_case: bool, leading_dots: LeadingDots) -> Self {
        let any = ClassUnicode::new([ClassUnicodeRange::new('\0', char::MAX)]);
        Self {
            steps: Vec::new(),
            rules: Vec::new(),
            sets: vec![any.clone(), without_slash(any)],
            literal_sets: HashMap::new(),
            starts: Vec::new(),
            catch_alls: Vec::new(),
            ignores_case,
            leading_dots,
            rule: 0,
            partial_globstar: PartialGlobstar::IsStar,
        }
    }

    pub fn step(&self, id: StepId) -> &Step {
        &self.steps[id as usize]
    }

    pub fn rule_of(&self, id: StepId) -> u32 {
        self.rules[id as usize]
    }

    pub fn starts(&self) -> &[StepId] {
        &self.starts
    }

    pub fn is_catch_all(&self, id: StepId) -> bool {
        self.catch_alls.binary_search(&id).is_ok()
    }

    pub fn set_contains(&self, set: u32, character: char) -> bool {
        let ranges = self.sets[set as usize].ranges();
        ranges.get(ranges.partition_point(|range| range.end() < character)).is_some_and(|r| r.start() <= character)
    }

    /// The first characters of the intervals within which no set tells characters apart, in rising order.
    pub fn alphabet(&self) -> Vec<char> {
        let ranges = self.sets.iter().flat_map(ClassUnicode::ranges);
        let edges = ranges.flat_map(|range| [Some(range.start()), (range.end()..=char::MAX).nth(1)]);
        let mut alphabet: Vec<char> = edges.flatten().collect();
        alphabet.sort_unstable();
        alphabet.dedup();
        alphabet
    }

    /// Adds globs that have the same effect, in the order of their rules. Those that start with `**/` share that part,
    /// which keeps the automaton's states small for a long list of names. It counts as the last rule's.
    pub fn add(&mut self, sources: &[Source]) {
        let mut after_any_depth = Vec::new();
        for source in sources {
            (self.rule, self.partial_globstar) = (source.rule, source.partial_globstar);
            let accept = self.push(Step::Accept);
            if let [Node::Globstar, SLASH, rest @ ..] = &source.nodes[..] {
                after_any_depth.push(self.sequence(rest, Place::Whole, accept));
            } else {
                let start = self.sequence(&source.nodes, Place::Whole, accept);
                self.starts.push(start);
            }
        }
        if !after_any_depth.is_empty() {
            let split = self.push(Step::Split(after_any_depth));
            let start = self.directories(split);
            self.starts.push(start);
        }
    }

    fn push(&mut self, step: Step) -> StepId {
        self.steps.push(step);
        self.rules.push(self.rule);
        self.steps.len() as StepId - 1
    }

    fn sequence(&mut self, nodes: &[Node], place: Place, mut next: StepId) -> StepId {
        let mut end = nodes.len();
        while end > 0 {
            let is_literal = |node: &Node| matches!(node, Node::Literal(_));
            let text_start = nodes[..end].iter().rposition(|node| !is_literal(node)).map_or(0, |at| at + 1);
            // The slash of a `**/` belongs to it.
            let is_directories =
                |at: usize| nodes[at..].starts_with(&[Node::Globstar, SLASH]) && (at == 0 || nodes[at - 1] == SLASH);
            if text_start > 0 && text_start < end && is_directories(text_start - 1) {
                next = self.text(&nodes[text_start + 1..end], next);
                next = self.directories(next);
                end = text_start - 1;
            } else if text_start < end {
                next = self.text(&nodes[text_start..end], next);
                end = text_start;
            } else {
                end -= 1;
                next = self.wildcard(nodes, end, place, next);
            }
        }
        next
    }

    /// Compiles `nodes[at]`, which is neither a literal nor a `**/`.
    fn wildcard(&mut self, nodes: &[Node], at: usize, place: Place, next: StepId) -> StepId {
        let following = &nodes[at + 1..];
        let starts_name = if at == 0 { place == Place::Whole } else { nodes[at - 1] == SLASH };
        let inner_place = if following.is_empty() && place != Place::Inner { Place::Last } else { Place::Inner };
        let start = match &nodes[at] {
            Node::Literal(character) => return self.literal(*character, next),
            Node::Braces(choices) => return self.choice(choices, inner_place, next),
            Node::Group(repeat, choices) => return self.group(*repeat, choices, inner_place, next),
            Node::Not(choices) => return self.negation(choices, following, inner_place, next),
            Node::Class(class) => {
                let mut members = self.folded(class.members.clone());
                if class.is_negated {
                    members.negate();
                }
                self.sets.push(without_slash(members));
                return self.push(Step::Character { set: self.sets.len() as u32 - 1, next });
            }
            Node::Globstar if starts_name && following.is_empty() && place == Place::Whole => {
                return self.everything_below(next);
            }
            Node::Globstar if self.partial_globstar == PartialGlobstar::CrossesDirectories => self.any_text(next),
            Node::Globstar | Node::Star => self.any_number_of(NAME_CHARACTER, next),
            Node::AnyCharacter => self.push(Step::Character { set: NAME_CHARACTER, next }),
        };
        if starts_name { self.unless_hidden(start) } else { start }
    }

    fn text(&mut self, literals: &[Node], next: StepId) -> StepId {
        let characters = literals.iter().filter_map(|node| if let Node::Literal(c) = node { Some(*c) } else { None });
        let composed: Vec<char> = characters.nfc().collect();
        composed.into_iter().rfold(next, |next, character| self.literal(character, next))
    }

    fn literal(&mut self, character: char, next: StepId) -> StepId {
        let set = self.literal_sets.get(&character).copied().unwrap_or_else(|| {
            self.sets.push(self.folded(ClassUnicode::new([ClassUnicodeRange::new(character, character)])));
            self.literal_sets.insert(character, self.sets.len() as u32 - 1);
            self.sets.len() as u32 - 1
        });
        self.push(Step::Character { set, next })
    }

    fn folded(&self, mut set: ClassUnicode) -> ClassUnicode {
        if self.ignores_case {
            set.case_fold_simple();
        }
        set
    }

    /// Repeats what `body` compiles. It is given the step that follows each repetition.
    fn repeat(&mut self, next: StepId, body: impl FnOnce(&mut Self, StepId) -> StepId) -> Loop {
        let optional = self.push(Step::Split(Vec::new()));
        let required = body(self, optional);
        self.steps[optional as usize] = Step::Split(vec![required, next]);
        Loop { optional, required }
    }

    fn any_number_of(&mut self, set: u32, next: StepId) -> StepId {
        self.repeat(next, |program, next| program.push(Step::Character { set, next })).optional
    }

    /// Any characters, slashes too, short of a name that is hidden.
    fn any_text(&mut self, next: StepId) -> StepId {
        let body = |program: &mut Self, again| {
            let in_name = program.push(Step::Character { set: NAME_CHARACTER, next: again });
            let next_name = program.unless_hidden(again);
            let slash = program.literal('/', next_name);
            program.push(Step::Split(vec![in_name, slash]))
        };
        self.repeat(next, body).optional
    }

    /// `**/`: any number of names, each with its slash.
    fn directories(&mut self, next: StepId) -> StepId {
        let body = |program: &mut Self, again| {
            let slash = program.literal('/', again);
            let name = program.any_number_of(NAME_CHARACTER, slash);
            program.unless_hidden(name)
        };
        self.repeat(next, body).optional
    }

    /// A trailing `**`: one name or more.
    fn everything_below(&mut self, next: StepId) -> StepId {
        let rest = self.any_text(next);
        let first = self.push(Step::Character { set: ANY_CHARACTER, next: rest });
        if self.leading_dots == LeadingDots::Match {
            self.catch_alls.push(first);
        }
        self.unless_hidden(first)
    }

    fn unless_hidden(&mut self, next: StepId) -> StepId {
        if self.leading_dots == LeadingDots::Match {
            return next;
        }
        let rest = self.push(Step::AcceptRest);
        let forbidden = self.literal('.', rest);
        self.push(Step::Unless { forbidden, next })
    }

    fn choice(&mut self, choices: &[Sequence], place: Place, next: StepId) -> StepId {
        let starts = choices.iter().map(|choice| self.sequence(choice, place, next)).collect();
        self.push(Step::Split(starts))
    }

    fn group(&mut self, repeat: Repeat, choices: &[Sequence], place: Place, next: StepId) -> StepId {
        let body = |program: &mut Self, again| program.choice(choices, place, again);
        match repeat {
            Repeat::Once => body(self, next),
            Repeat::AtMostOnce => {
                let once = body(self, next);
                self.push(Step::Split(vec![once, next]))
            }
            Repeat::AnyNumber => self.repeat(next, body).optional,
            Repeat::AtLeastOnce => self.repeat(next, body).required,
        }
    }

    /// As in picomatch, `!(a)` is a `*` at which the path does not go on with `a`. At the end of a glob, only `a` itself
    /// is ruled out. In `!(*.d).ts`, where an extension is all that follows, it is `*.d.ts` that is ruled out.
    fn negation(&mut self, choices: &[Sequence], following: &[Node], place: Place, next: StepId) -> StepId {
        let any_has = |test: fn(&Node) -> bool| choices.iter().any(|choice| shape::contains(choice, &test));
        let has_slash = any_has(|node| *node == SLASH);
        let is_extension = matches!(following, [Node::Literal('.'), rest @ ..] if !rest.is_empty()
            && !shape::contains(rest, &|node| matches!(node, Node::Literal('.' | '/') | Node::Not(_))));
        let end = if place == Place::Last || has_slash {
            self.push(Step::Accept)
        } else {
            let rest = self.push(Step::AcceptRest);
            let with_extension = is_extension && any_has(|node| matches!(node, Node::Star | Node::Globstar));
            if with_extension { self.sequence(following, Place::Inner, rest) } else { rest }
        };
        let forbidden = self.choice(choices, Place::Inner, end);
        let next = if has_slash { self.any_text(next) } else { self.any_number_of(NAME_CHARACTER, next) };
        self.push(Step::Unless { forbidden, next })
    }
}

/// The two ways into a repetition.
struct Loop {
    /// It may be passed over.
    optional: StepId,
    /// It runs at least once.
    required: StepId,
}

fn without_slash(mut set: ClassUnicode) -> ClassUnicode {
    set.difference(&ClassUnicode::new([ClassUnicodeRange::new('/', '/')]));
    set
}
