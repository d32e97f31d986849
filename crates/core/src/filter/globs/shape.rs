//! Looking at a parsed glob as a path: expanding its braces, and finding the directory that it starts from.

use super::syntax::{Node, Sequence, as_literal};

/// The most globs that the braces of one may expand to.
pub const MAX_EXPANSIONS: usize = 10_000;
/// The most nodes that those globs may have together.
const MAX_EXPANDED_NODES: usize = 1_000_000;

pub const SLASH: Node = Node::Literal('/');

/// One glob for each way to choose among the braces, or `None` past the limits. Braces inside an extglob stay.
pub fn expand(nodes: &[Node]) -> Option<Vec<Sequence>> {
    let size = |globs: &[Sequence]| globs.iter().flatten().map(weight).sum::<usize>();
    let mut globs = vec![Vec::new()];
    let is_braces = |node: &Node| matches!(node, Node::Braces(_));
    for run in nodes.chunk_by(|a, b| !is_braces(a) && !is_braces(b)) {
        let mut endings = Vec::new();
        if let [Node::Braces(choices)] = run {
            for choice in choices {
                endings.extend(expand(choice)?);
                if endings.len() > MAX_EXPANSIONS {
                    return None;
                }
            }
        } else {
            endings.push(run.to_vec());
        }
        let total_size = size(&globs).saturating_mul(endings.len()) + size(&endings).saturating_mul(globs.len());
        if globs.len() * endings.len() > MAX_EXPANSIONS || total_size > MAX_EXPANDED_NODES {
            return None;
        }
        globs = globs.iter().flat_map(|start| endings.iter().map(move |end| [&start[..], end].concat())).collect();
    }
    Some(globs)
}

/// The number of nodes in a node, with itself.
fn weight(node: &Node) -> usize {
    match node {
        Node::Braces(inner) | Node::Group(_, inner) | Node::Not(inner) => {
            1 + inner.iter().flatten().map(weight).sum::<usize>()
        }
        _ => 1,
    }
}

/// Whether a choice among the braces may change the glob's shape as a path, as in `{./a,b/}` or `a/{,b}/c`.
pub fn braces_change_shape(nodes: &[Node]) -> bool {
    let changes_shape = |choice: &Sequence| match &choice[..] {
        [] | [SLASH | Node::Literal('.') | Node::Globstar, ..] | [.., SLASH | Node::Globstar] => true,
        _ => braces_change_shape(choice),
    };
    nodes.iter().any(|node| matches!(node, Node::Braces(choices) if choices.iter().any(changes_shape)))
}

/// Whether any node, however deeply nested, passes the test.
pub fn contains(nodes: &[Node], test: &impl Fn(&Node) -> bool) -> bool {
    nodes.iter().any(|node| match node {
        _ if test(node) => true,
        Node::Braces(inner) | Node::Group(_, inner) | Node::Not(inner) => inner.iter().any(|one| contains(one, test)),
        _ => false,
    })
}

/// A glob cut at its slashes, with `.`, `..` and empty names resolved.
#[derive(Clone)]
pub struct PathShape {
    pub has_leading_slash: bool,
    /// How many `../` it starts with.
    pub levels_up: usize,
    pub segments: Vec<Sequence>,
    pub has_trailing_slash: bool,
}

impl PathShape {
    pub fn of(nodes: &[Node]) -> Self {
        let (mut segments, mut levels_up) = (Vec::<Sequence>::new(), 0);
        let is_plain_name = |segment: &[Node]| as_literal(segment).is_some_and(|name| name != "..");
        for segment in nodes.split(|node| *node == SLASH) {
            match as_literal(segment).as_deref() {
                Some("" | ".") => {}
                Some("..") if segments.is_empty() => levels_up += 1,
                Some("..") if segments.last().is_some_and(|last| is_plain_name(last)) => drop(segments.pop()),
                _ if segment == [Node::Globstar] && segments.last().is_some_and(|last| last == segment) => {}
                _ => segments.push(segment.to_vec()),
            }
        }
        let (has_leading_slash, has_trailing_slash) = (nodes.first() == Some(&SLASH), nodes.last() == Some(&SLASH));
        Self { has_leading_slash, levels_up, segments, has_trailing_slash }
    }

    /// The names before the first one that has a wildcard.
    pub fn literal_names(&self) -> Vec<String> {
        self.segments.iter().map_while(|segment| as_literal(segment)).collect()
    }

    /// It starts with `**/`, or is `**`.
    pub fn starts_at_any_depth(&self) -> bool {
        !self.has_leading_slash && self.levels_up == 0 && self.segments.first().is_some_and(|s| s == &[Node::Globstar])
    }

    /// The segments, joined again.
    pub fn nodes(&self) -> Sequence {
        self.segments.join(&SLASH)
    }
}
