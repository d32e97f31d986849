//! Finding the user's global excludes file, as git does: `core.excludesFile`, or else `git/ignore` among their settings.
//!
//! Git's configuration files are read only for that one key, and for the files that they include. The `ignore` crate's
//! own search is not used, since it knows nothing of sections, includes or a repository's own setting.

use std::io::Read;

use crate::filter::globs::list::{Location, Match};
use crate::filter::globs::readings::{self, Settings};
use crate::{path, sys, text};

/// Git's own limit.
const MAX_INCLUDE_DEPTH: u32 = 10;
/// Files that include each other several times must not keep the search busy.
const MAX_FILES: usize = 100;
const MAX_FILE_BYTES: u64 = 1 << 20;

/// Where this user's settings for git are.
#[derive(Debug, Clone, Default)]
pub struct GlobalConfig {
    home: Option<Vec<u8>>,
    /// Weakest first.
    files: Vec<Vec<u8>>,
    default_excludes: Option<Vec<u8>>,
}

/// The repository that the setting is wanted for.
#[derive(Clone, Copy)]
pub struct Repository<'a> {
    pub work_tree: &'a [u8],
    pub git_directory: &'a [u8],
}

#[derive(Default)]
pub struct Excludes {
    /// It need not exist.
    pub file: Option<Vec<u8>>,
    /// The configuration files that were looked for. A change to one may name another excludes file.
    pub sources: Vec<Vec<u8>>,
}

impl GlobalConfig {
    /// `variable` gives the value of an environment variable.
    pub fn from_environment(variable: impl Fn(&str) -> Option<Vec<u8>>) -> Self {
        let non_empty = |name| variable(name).filter(|value| !value.is_empty());
        let home = non_empty("HOME").or_else(|| non_empty("USERPROFILE"));
        let in_home = |name| home.as_ref().map(|home| path::join(home, name));
        let settings = non_empty("XDG_CONFIG_HOME").or_else(|| in_home(b".config"));
        let in_settings = |name| settings.as_ref().map(|settings| path::join(&path::join(settings, b"git"), name));

        let mut files = Vec::new();
        if non_empty("GIT_CONFIG_NOSYSTEM").is_none_or(|value| matches!(&value[..], b"0" | b"false" | b"no" | b"off")) {
            files.extend(variable("GIT_CONFIG_SYSTEM").or_else(|| cfg!(unix).then(|| b"/etc/gitconfig".to_vec())));
        }
        match variable("GIT_CONFIG_GLOBAL") {
            Some(file) => files.push(file),
            None => files.extend([in_settings(b"config"), in_home(b".gitconfig")].into_iter().flatten()),
        }
        files.retain(|file| path::os(file).is_absolute());
        Self { default_excludes: in_settings(b"ignore"), home, files }
    }

    pub fn excludes(&self, repository: Repository) -> Excludes {
        let mut found = Excludes { file: self.default_excludes.clone(), sources: Vec::new() };
        for file in self.files.iter().chain([&path::join(repository.git_directory, b"config")]) {
            self.search(file, repository, 0, &mut found);
        }
        found
    }

    fn search(&self, file: &[u8], repository: Repository, depth: u32, found: &mut Excludes) {
        if depth > MAX_INCLUDE_DEPTH || found.sources.len() == MAX_FILES {
            return;
        }
        found.sources.push(file.to_vec());
        let mut content = Vec::new();
        let Ok((opened, _)) = sys::open_regular("read", file) else { return };
        // As in git, a file that can't be read says nothing.
        let _ = opened.take(MAX_FILE_BYTES).read_to_end(&mut content);
        let directory = path::split(file).0;
        let mut section = Vec::new();
        for line in text::split_lines(&text::decode_file(content)) {
            let mut line = line.trim_ascii();
            if let Some((header, rest)) = line.strip_prefix(b"[").and_then(|rest| split_at_byte(rest, b']')) {
                (section, line) = (header.to_vec(), rest);
            }
            let Some((key, value)) = split_at_byte(line, b'=') else { continue };
            let is_key = |name: &[u8]| key.trim_ascii().eq_ignore_ascii_case(name);
            if is_key(b"excludesFile") && section.eq_ignore_ascii_case(b"core") {
                found.file = self.resolve(&unquote(value), repository.work_tree);
            } else if is_key(b"path")
                && self.includes(&section, directory, repository)
                && let Some(included) = self.resolve(&unquote(value), directory)
            {
                self.search(&included, repository, depth + 1, found);
            }
        }
    }

    /// Whether a section is `[include]`, or an `[includeIf "gitdir:..."]` that holds for the repository.
    fn includes(&self, section: &[u8], directory: &[u8], repository: Repository) -> bool {
        let Some((name, condition)) = split_at_byte(section, b' ') else {
            return section.eq_ignore_ascii_case(b"include");
        };
        let condition = String::from_utf8_lossy(&unquote(condition)).into_owned();
        let Some((test @ ("gitdir" | "gitdir/i"), glob)) = condition.split_once(':') else { return false };
        let (start, glob) = match (glob.strip_prefix("~/"), glob.strip_prefix("./")) {
            (Some(rest), _) => (self.home.as_deref(), format!("./{rest}")),
            (_, Some(_)) => (Some(directory), glob.to_owned()),
            _ if path::os(glob.as_bytes()).has_root() => (None, glob.to_owned()),
            _ => (None, format!("**/{glob}")),
        };
        let glob = if glob.ends_with('/') { glob + "**" } else { glob };
        // The repository's path has its links resolved, and so must the directory that the glob starts at.
        let start = start.map(path::real_or_given);
        let settings = Settings { ignores_case: test == "gitdir/i", cwd: start.as_deref() };
        let globs = readings::compile("", &[glob], settings);
        let location = Location { path: repository.git_directory, root_length: 0 };
        name.eq_ignore_ascii_case(b"includeIf")
            && globs.is_ok_and(|globs| globs.decide(location, true) == Match::Selected)
    }

    /// The absolute path that a value names. An empty value names none.
    fn resolve(&self, value: &[u8], base: &[u8]) -> Option<Vec<u8>> {
        let (base, rest) = match value {
            [] => return None,
            [b'~', b'/', rest @ ..] => (self.home.as_deref()?, rest),
            _ => (base, value),
        };
        let joined: std::path::PathBuf = path::os(base).join(path::os(rest)).components().collect();
        Some(path::bytes(&joined).to_vec())
    }
}

fn split_at_byte(text: &[u8], byte: u8) -> Option<(&[u8], &[u8])> {
    text.iter().position(|&other| other == byte).map(|at| (&text[..at], &text[at + 1..]))
}

/// A value without its quotes, escapes, comment and surrounding space.
fn unquote(raw: &[u8]) -> Vec<u8> {
    let (mut value, mut kept, mut is_quoted) = (Vec::new(), 0, false);
    let mut bytes = raw.trim_ascii_start().iter().copied();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => is_quoted = !is_quoted,
            b'#' | b';' if !is_quoted => break,
            b'\\' => value.extend(bytes.next()),
            _ => value.push(byte),
        }
        if is_quoted || !byte.is_ascii_whitespace() {
            kept = value.len();
        }
    }
    value.truncate(kept);
    value
}
