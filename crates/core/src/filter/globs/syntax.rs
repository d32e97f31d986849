//! Parsing a glob into a tree of [`Node`]s.
//!
//! The text is first cut into tokens, which settles escapes and classes. Braces and parentheses are then paired, and
//! their alternatives are parsed in turn. A failure is a few words on what is wrong, for an error message.

use regex_syntax::hir::{ClassUnicode, ClassUnicodeRange};
use unicode_normalization::UnicodeNormalization;

use crate::filter::classes;

const MAX_BRACES: usize = 100;
const MAX_BRACKETS: usize = 1000;
const MAX_NESTING: usize = 100;
/// The most values that the ranges of one glob, such as `{1..500}`, may have together.
const MAX_RANGE_VALUES: u64 = 10_000;

/// The two ways to read a glob. They differ in a few corners, which docs/filters.md and docs/glob.md list.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    /// For `include` and `ignore`.
    Filter,
    /// For the `glob` function.
    FastGlob,
}

pub type Sequence = Vec<Node>;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Node {
    Literal(char),
    /// `[a-z]` or `[!a-z]`.
    Class(Class),
    /// `?`.
    AnyCharacter,
    /// `*`.
    Star,
    /// Two or more stars.
    Globstar,
    /// `{a,b}` or `{1..3}`.
    Braces(Vec<Sequence>),
    /// `@(a|b)`, `?(a|b)`, `*(a|b)` or `+(a|b)`.
    Group(Repeat, Vec<Sequence>),
    /// `!(a|b)`.
    Not(Vec<Sequence>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Class {
    pub members: ClassUnicode,
    pub is_negated: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Repeat {
    Once,
    AtMostOnce,
    AnyNumber,
    AtLeastOnce,
}

pub fn literal(text: &str) -> Sequence {
    text.chars().map(Node::Literal).collect()
}

/// The text that a sequence stands for, if it has no wildcards.
pub fn as_literal(nodes: &[Node]) -> Option<String> {
    nodes.iter().map(|node| if let Node::Literal(character) = node { Some(*character) } else { None }).collect()
}

pub fn parse(glob: &str, dialect: Dialect) -> Result<Sequence, String> {
    if dialect == Dialect::Filter && glob.matches('{').count() > MAX_BRACES {
        return Err(format!("it has more than the limit of {MAX_BRACES} pairs of braces"));
    }
    if glob.matches(['{', '(', '[']).count() > MAX_BRACKETS {
        return Err(format!("it has more than the limit of {MAX_BRACKETS} pairs of brackets"));
    }
    Parser { dialect, depth: 0, range_values: 0 }.sequence(&tokenize(glob, dialect)?)
}

#[derive(PartialEq)]
enum Token {
    /// A character that may have a meaning.
    Bare(char),
    /// An escaped character or a class.
    Parsed(Node),
}

fn tokenize(glob: &str, dialect: Dialect) -> Result<Vec<Token>, String> {
    let mut tokens = Vec::new();
    let mut rest = glob;
    while let Some(character) = classes::take(&mut rest) {
        tokens.push(match character {
            '\\' => Token::Parsed(Node::Literal(classes::take(&mut rest).ok_or("it ends in a lone backslash")?)),
            '[' => match class(&mut rest) {
                Ok(node) => Token::Parsed(node),
                Err(_) if dialect == Dialect::FastGlob => Token::Bare('['),
                Err(why) => return Err(why.into()),
            },
            _ => Token::Bare(character),
        });
    }
    Ok(tokens)
}

/// Reads a class from after its `[`. On a failure, `rest` stays as it was.
fn class(rest: &mut &str) -> Result<Node, &'static str> {
    let mut after = *rest;
    classes::read(&mut after)?;
    let source = &rest[..rest.len() - after.len()];
    // Paths are matched with their accents composed.
    let parsed = classes::read(&mut source.nfc().collect::<String>().as_str())?;
    if parsed.ranges.iter().any(|range| range.start() > range.end()) {
        return Err("a range in a class runs backwards");
    }
    let members =
        ClassUnicode::new(parsed.ranges.iter().map(|range| ClassUnicodeRange::new(*range.start(), *range.end())));
    let class = Node::Class(Class { members, is_negated: parsed.is_negated });

    // As in picomatch, `[id]` also matches the name `[id]`, and `[0-9]+` also matches several digits.
    let mut readings = vec![vec![class.clone()]];
    if !source.contains('/') {
        readings.push(literal(&format!("[{source}")));
    }
    if after.starts_with('+') && !after.starts_with("+(") {
        after = &after[1..];
        for reading in &mut readings {
            reading.push(Node::Literal('+'));
        }
        readings.push(vec![Node::Group(Repeat::AtLeastOnce, vec![vec![class]])]);
    }
    *rest = after;
    Ok(Node::Group(Repeat::Once, readings))
}

/// What stands between a pair of braces or parentheses.
struct Enclosed<'a> {
    alternatives: Vec<&'a [Token]>,
    /// The tokens after the closing one.
    rest: &'a [Token],
}

/// Pairs the brace or parenthesis that `tokens` starts with. `None` if it is never closed.
fn enclosed(tokens: &[Token]) -> Option<Enclosed<'_>> {
    let (open, separator, close) = match tokens.first()? {
        Token::Bare('{') => ('{', ',', '}'),
        Token::Bare('(') => ('(', '|', ')'),
        _ => return None,
    };
    let (mut alternatives, mut start, mut depth) = (Vec::new(), 1, 0);
    for (at, token) in tokens.iter().enumerate() {
        let &Token::Bare(character) = token else { continue };
        if character == open {
            depth += 1;
        } else if depth == 1 && (character == separator || character == close) {
            alternatives.push(&tokens[start..at]);
            start = at + 1;
            if character == close {
                return Some(Enclosed { alternatives, rest: &tokens[start..] });
            }
        } else if character == close {
            depth -= 1;
        }
    }
    None
}

struct Parser {
    dialect: Dialect,
    depth: usize,
    range_values: u64,
}

impl Parser {
    fn sequence(&mut self, mut tokens: &[Token]) -> Result<Sequence, String> {
        let mut nodes = Vec::new();
        while let [first, rest @ ..] = tokens {
            let node;
            (node, tokens) = match *first {
                Token::Parsed(ref node) => (node.clone(), rest),
                Token::Bare('{') => match enclosed(tokens) {
                    Some(braces) => (self.braces(&braces.alternatives)?, braces.rest),
                    None if self.dialect == Dialect::FastGlob => (Node::Literal('{'), rest),
                    None => return Err("a brace is never closed; write \\{ for the character".into()),
                },
                Token::Bare('(') if self.dialect == Dialect::FastGlob => match enclosed(tokens) {
                    Some(group) if group.alternatives.len() > 1 => {
                        (Node::Group(Repeat::Once, self.alternatives(&group.alternatives)?), group.rest)
                    }
                    _ => (Node::Literal('('), rest),
                },
                Token::Bare(sign) => match self.extglob_after(sign, rest) {
                    Some(group) => (extglob(sign, self.alternatives(&group.alternatives)?), group.rest),
                    None if sign == '?' => (Node::AnyCharacter, rest),
                    None if sign == '*' => match nodes.pop_if(|last| matches!(last, Node::Star | Node::Globstar)) {
                        Some(_) => (Node::Globstar, rest),
                        None => (Node::Star, rest),
                    },
                    None => (Node::Literal(sign), rest),
                },
            };
            nodes.push(node);
        }
        Ok(nodes)
    }

    /// The parentheses at the start of `rest`, if they make an extglob with `sign`.
    fn extglob_after<'a>(&self, sign: char, rest: &'a [Token]) -> Option<Enclosed<'a>> {
        if !matches!(sign, '@' | '?' | '*' | '+' | '!') || rest.first() != Some(&Token::Bare('(')) {
            return None;
        }
        // In a filter, `*(1).jpg` is for `photo(1).jpg`.
        enclosed(rest).filter(|group| sign != '*' || self.dialect == Dialect::FastGlob || group.alternatives.len() > 1)
    }

    fn alternatives(&mut self, alternatives: &[&[Token]]) -> Result<Vec<Sequence>, String> {
        if self.depth == MAX_NESTING {
            return Err(format!("it nests deeper than the limit of {MAX_NESTING} levels"));
        }
        self.depth += 1;
        let parsed = alternatives.iter().map(|tokens| self.sequence(tokens)).collect();
        self.depth -= 1;
        parsed
    }

    fn braces(&mut self, alternatives: &[&[Token]]) -> Result<Node, String> {
        let mut choices = self.alternatives(alternatives)?;
        let [inside] = &choices[..] else { return Ok(Node::Braces(choices)) };
        // Without a comma, braces are a range or else plain text. A filter also takes them for a single choice.
        let others = match as_literal(inside).and_then(|text| Range::parse(&text)) {
            Some(range) => {
                self.range_values = self.range_values.saturating_add(range.count());
                if self.range_values > MAX_RANGE_VALUES {
                    return Err(format!("its ranges expand past the limit of {MAX_RANGE_VALUES} values"));
                }
                range.values().collect()
            }
            // Keeping both readings at every level of nested braces would double the tree each time.
            None if self.dialect == Dialect::Filter && self.depth > 2 => Vec::new(),
            None => vec![[&[Node::Literal('{')], &inside[..], &[Node::Literal('}')]].concat()],
        };
        if self.dialect == Dialect::FastGlob {
            choices.clear();
        }
        choices.extend(others);
        Ok(Node::Braces(choices))
    }
}

fn extglob(sign: char, alternatives: Vec<Sequence>) -> Node {
    match sign {
        '?' => Node::Group(Repeat::AtMostOnce, alternatives),
        '*' => Node::Group(Repeat::AnyNumber, alternatives),
        '+' => Node::Group(Repeat::AtLeastOnce, alternatives),
        '!' => Node::Not(alternatives),
        _ => Node::Group(Repeat::Once, alternatives),
    }
}

/// `1..3`, `01..12`, `a..f` or `0..100..5`, as a shell reads them.
struct Range {
    low: i64,
    high: i64,
    step: u64,
    spelling: Spelling,
}

enum Spelling {
    Number { width: usize },
    Character,
}

impl Range {
    fn parse(text: &str) -> Option<Self> {
        let (first, last, step) = match text.split("..").collect::<Vec<_>>()[..] {
            [first, last] => (first, last, 1),
            [first, last, step] => (first, last, step.parse::<i64>().ok()?.unsigned_abs().max(1)),
            _ => return None,
        };
        // A number that is too long to hold must still count as past the limit.
        let number = |text: &str| text.parse::<i128>().ok().map(|n| n.clamp(i64::MIN.into(), i64::MAX.into()) as i64);
        let character = |text: &str| text.parse::<char>().ok().map(|character| i64::from(u32::from(character)));
        let (from, to, spelling) = if let (Some(from), Some(to)) = (number(first), number(last)) {
            let is_padded = [first, last].iter().any(|end| end.len() > 1 && end.starts_with('0'));
            (from, to, Spelling::Number { width: if is_padded { first.len().max(last.len()).min(255) } else { 0 } })
        } else {
            (character(first)?, character(last)?, Spelling::Character)
        };
        // A range that runs backwards has the same values as one that runs forwards from its last value.
        let low = if from <= to { from } else { to.saturating_add_unsigned(from.abs_diff(to) % step) };
        Some(Self { low, high: from.max(to), step, spelling })
    }

    fn count(&self) -> u64 {
        (self.high.abs_diff(self.low) / self.step).saturating_add(1)
    }

    fn values(&self) -> impl Iterator<Item = Sequence> {
        (0..self.count()).filter_map(|index| {
            let value = self.low.saturating_add_unsigned(index * self.step);
            match self.spelling {
                Spelling::Number { width } => Some(literal(&format!("{value:0width$}"))),
                Spelling::Character => char::from_u32(value as u32).map(|character| vec![Node::Literal(character)]),
            }
        })
    }
}
