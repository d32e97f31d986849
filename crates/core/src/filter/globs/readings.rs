//! From the text of an `include` or `ignore` glob to its [`Reading`]s: what it does, and where it starts.

use super::list::{Anchor, Effect, Globs, Reading, Roots};
use super::program::{LeadingDots, PartialGlobstar};
use super::shape::{self, PathShape};
use super::syntax::{self, Dialect, Node};
use crate::error::{Error, Result};
use crate::path;

/// What the globs of one filter have in common.
#[derive(Clone, Copy)]
pub struct Settings<'a> {
    pub ignores_case: bool,
    /// Globs with a slash start here, and not at each root.
    pub cwd: Option<&'a [u8]>,
}

/// `option` is named in the error for a malformed glob.
pub fn compile(option: &str, globs: &[String], settings: Settings) -> Result<Globs> {
    let mut all = Vec::new();
    for (position, glob) in (0..).zip(globs) {
        let (effect, body) = split_effect(glob);
        let readings = read(body, settings).map_err(|why| malformed(option, glob, &why))?;
        all.extend(readings.into_iter().map(|reading| Reading { position, effect, ..reading }));
    }
    Ok(Globs::new(all, settings.ignores_case, LeadingDots::Match))
}

pub fn malformed(option: &str, glob: &str, why: &str) -> Error {
    let shown: String = glob.chars().take(200).collect();
    let more = if shown.len() < glob.len() { "..." } else { "" };
    Error::invalid(path::display(format!("malformed glob '{shown}{more}' in {option}: {why}").as_bytes()))
}

/// A leading `!` takes back, also before a name in parentheses, as in `!(auth)/**` or `!(*)`. It starts an extglob
/// where the parentheses hold a `|`, or a wildcard with other text.
pub fn split_effect(glob: &str) -> (Effect, &str) {
    let inside = glob.strip_prefix("!(").and_then(|rest| rest.split_once(')')).map(|(inside, _)| inside);
    let is_extglob = inside.is_some_and(|inside| inside != "*" && inside.contains(['|', '*', '?']));
    match glob.strip_prefix('!') {
        Some(body) if !is_extglob => (Effect::Negate, body),
        _ => (Effect::Select, glob),
    }
}

/// On Windows, a glob that starts with a drive was most likely made by `path.resolve`, so its backslashes are slashes.
pub fn with_slashes(glob: &str) -> String {
    if has_drive(glob) && glob.as_bytes()[2] == b'\\' { glob.replace('\\', "/") } else { glob.to_owned() }
}

fn has_drive(glob: &str) -> bool {
    cfg!(windows) && matches!(glob.as_bytes(), [letter, b':', b'/' | b'\\', ..] if letter.is_ascii_alphabetic())
}

/// The top of the file system that an absolute glob starts at, and the rest of the glob. `None` for any other glob.
pub fn split_top(mut shape: PathShape) -> Option<(Vec<u8>, PathShape)> {
    if shape.has_leading_slash {
        return Some((vec![path::SEPARATOR], shape));
    }
    let drive = syntax::as_literal(shape.segments.first()?)? + "\\";
    has_drive(&drive).then(|| {
        shape.segments.remove(0);
        (drive.into_bytes(), shape)
    })
}

/// The directory that lies `levels` above this one.
pub fn ancestor(directory: &[u8], levels: usize) -> Vec<u8> {
    (0..levels).fold(directory, |directory, _| path::split(directory).0).to_vec()
}

fn read(glob: &str, settings: Settings) -> Result<Vec<Reading>, String> {
    if glob.trim_start_matches("./").trim_matches('/').is_empty() {
        return Err("it is empty".into());
    }
    let glob = &with_slashes(glob);
    let nodes = syntax::parse(glob, Dialect::Filter)?;
    let mut readings = Vec::new();
    if glob.contains('/') {
        let expanded = shape::braces_change_shape(&nodes).then(|| shape::expand(&nodes)).flatten();
        for nodes in expanded.unwrap_or_else(|| vec![nodes]) {
            readings.extend(read_path(PathShape::of(&nodes), settings.cwd));
        }
        readings.extend(read_below_odd_directory(glob));
    } else {
        let mut shape = PathShape::of(&[Node::Globstar]);
        shape.segments.push(nodes);
        readings.push(Reading::new(shape, PartialGlobstar::IsStar));
    }
    readings.iter().try_for_each(|reading| reading.check(settings.ignores_case))?;
    Ok(readings)
}

fn read_path(shape: PathShape, cwd: Option<&[u8]>) -> Vec<Reading> {
    let reading =
        |anchor, roots, shape| Reading { anchor, roots, ..Reading::new(shape, PartialGlobstar::CrossesDirectories) };
    let mut readings = Vec::new();
    if let Some((top, rest)) = split_top(shape.clone()) {
        // A leading slash also stands for the root, so `/tmp/**` must not swallow a project that lies in /tmp.
        let names = rest.literal_names();
        let directory = names.iter().fold(top.clone(), |directory, name| path::join(&directory, name.as_bytes()));
        let roots = match cwd {
            Some(cwd) if path::below(cwd, &directory).is_some() => Roots::All,
            _ if names.len() > 1 => Roots::InLineWith(directory),
            _ => Roots::AtOrAbove(directory),
        };
        if !names.is_empty() {
            readings.push(reading(Anchor::Directory(top), roots, rest));
        }
    }
    match cwd {
        Some(cwd) => {
            // Whoever writes `**/node_modules` means it for a root beside the working directory too. In a root above it,
            // such a glob could match a directory on the way, and hide all of the working directory.
            if shape.starts_at_any_depth() {
                readings.push(reading(Anchor::Root, Roots::ApartFrom(cwd.to_vec()), shape.clone()));
            }
            readings.push(reading(Anchor::Directory(ancestor(cwd, shape.levels_up)), Roots::All, shape));
        }
        // Nothing lies above a root, so this matches nothing, and gets a hint.
        None if shape.levels_up > 0 => readings.push(reading(Anchor::Root, Roots::All, PathShape::of(&[]))),
        None => readings.push(reading(Anchor::Root, Roots::All, shape)),
    }
    readings
}

/// In `path.resolve('dist/**')`, the working directory's name may hold characters that have a meaning in globs. So from
/// the first such name on, each part of an absolute glob up to a slash is also read as a plain directory.
fn read_below_odd_directory(glob: &str) -> Vec<Reading> {
    /// It bounds the work for a glob that is very long.
    const MAX_READINGS: usize = 32;
    let is_absolute = glob.starts_with('/') || has_drive(glob);
    let Some(first_odd) = glob.find(['[', '{', '(', '\\']).filter(|_| is_absolute) else { return Vec::new() };
    let slashes = glob.match_indices('/').map(|(at, _)| at).filter(|&at| at > first_odd);
    let read_from = |at: usize| {
        let directory = glob[..at].replace('/', std::path::MAIN_SEPARATOR_STR).into_bytes();
        let shape = PathShape::of(&syntax::parse(&glob[at + 1..], Dialect::Filter).ok()?);
        let (anchor, roots) = (Anchor::Directory(directory.clone()), Roots::InLineWith(directory));
        Some(Reading { anchor, roots, ..Reading::new(shape, PartialGlobstar::CrossesDirectories) })
    };
    slashes.take(MAX_READINGS).filter_map(read_from).collect()
}
