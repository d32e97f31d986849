//! Hints for filters that are valid, but can't be what was meant.
//!
//! Each is a sentence for the user, which changes nothing about the result.

use std::ops::ControlFlow;

use super::gitignore::{self, Rules};
use super::globs::list::Effect;
use super::globs::readings::split_effect;
use super::globs::shape::PathShape;
use super::globs::syntax::{self, Dialect};
use crate::path;
use crate::stat::{DirEntry, Kind};
use crate::sys::{self, Links};

/// A list of globs, and the option that it was given as.
#[derive(Clone, Copy)]
pub struct GlobList<'a> {
    pub option: &'a str,
    pub globs: &'a [String],
    pub has_cwd: bool,
}

pub fn for_globs(list: GlobList, root: &[u8]) -> Vec<String> {
    let hint = |(position, glob): (usize, &String)| {
        let (effect, body) = split_effect(glob);
        let why = if effect == Effect::Negate && position == 0 && body.starts_with('(') {
            format!("takes back '{body}'; for an extglob, write './{glob}' or '**/{glob}'")
        } else if has_plain_alternatives(body) {
            "has a '|' in parentheses that are plain text; for a choice, write '@(a|b)' or '{a,b}'".to_owned()
        } else if list.has_cwd || !body.contains('/') {
            return None;
        } else {
            misplaced(body, root)?
        };
        Some(path::display(format!("the glob '{glob}' in {} {why}", list.option).as_bytes()))
    };
    list.globs.iter().enumerate().filter_map(hint).collect()
}

/// As in `*.(js|ts)`.
fn has_plain_alternatives(glob: &str) -> bool {
    let Some((before, _)) = glob.split_once('|') else { return false };
    let is_only_group = before.matches('(').count() == 1 && !before.contains(')');
    is_only_group && before.split_once('(').is_some_and(|(start, _)| !start.ends_with(['@', '?', '*', '+', '!', '\\']))
}

/// What is wrong with a glob that was written from the working directory, though it starts at the root.
fn misplaced(glob: &str, root: &[u8]) -> Option<String> {
    let shape = PathShape::of(&syntax::parse(glob, Dialect::Filter).ok()?);
    let shown_root = String::from_utf8_lossy(root);
    if shape.levels_up > 0 {
        return Some(format!("matches nothing, since it leads out of the root '{shown_root}'; set cwd to use '../'"));
    }
    let names = shape.literal_names();
    let ends_root = |count: &usize| {
        path::names(root).rev().take(*count).eq(names[..*count].iter().rev().map(String::as_bytes))
            && *count < shape.segments.len()
    };
    let repeated = names[..(1..=names.len()).rfind(ends_root).filter(|_| !shape.has_leading_slash)?].join("/");
    if sys::stat(&path::join(root, names[0].as_bytes()), Links::Keep).is_ok() {
        return None;
    }
    Some(format!(
        "starts at the root '{shown_root}', which has no '{repeated}' in it; leave out '{repeated}/', or set cwd"
    ))
}

/// For a root in which git ignores all that is there, and all that may come. `rules` include the root's own.
pub fn for_gitignore(rules: &Rules, root: &[u8]) -> Option<String> {
    let any_name = path::join(root, b"watchpoint-any-name");
    if !rules.is_ignored(&any_name, false) || !rules.is_ignored(&any_name, true) {
        return None;
    }
    let mut shows_any = false;
    let listed = sys::list(root, Links::Follow, |DirEntry { name, kind, .. }| {
        let is_gits = name == gitignore::GIT_NAME || name == gitignore::FILE_NAME;
        shows_any = !is_gits && !rules.is_ignored(&path::join(root, name), kind == Some(Kind::Directory));
        if shows_any { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    (listed.is_ok() && !shows_any)
        .then(|| format!("a .gitignore hides everything in '{}'; turn gitignore off to see it", path::display(root)))
}
