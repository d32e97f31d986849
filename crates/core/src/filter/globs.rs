//! The globs of `include` and `ignore`.

use std::sync::OnceLock;

use globset::{Candidate, Glob, GlobBuilder, GlobSet};
use regex_automata::meta::Regex;
use unicode_normalization::UnicodeNormalization;

use super::dialect;
use crate::error::{Error, Result};
use crate::path;

struct Rule {
    glob: Glob,
    takes_back: bool,
    directories_only: bool,
    /// globset works on bytes. Beyond ASCII, `?`, classes and letter case need characters.
    by_character: OnceLock<Option<Regex>>,
}

/// An ordered list of globs, of which the last that matches decides.
#[derive(Default)]
pub struct Globs {
    rules: Vec<Rule>,
    set: GlobSet,
}

impl Globs {
    /// `option` is named in the error for a malformed glob.
    pub fn new(option: &str, patterns: &[String], case_sensitive: bool) -> Result<Self> {
        let malformed = |pattern: &str, why: &dyn std::fmt::Display| {
            Error::invalid(path::display(format!("malformed glob '{pattern}' in {option}: {why}").as_bytes()))
        };
        let mut rules = Vec::new();
        for pattern in patterns {
            let composed: String = pattern.nfc().collect();
            let body = composed.strip_prefix('!').unwrap_or(&composed);
            let trimmed = body.trim_start_matches("./").trim_matches('/');
            if trimmed.is_empty() {
                return Err(malformed(pattern, &"it is empty"));
            }
            if trimmed.matches('{').count() > 100 {
                return Err(malformed(pattern, &"it has more than 100 pairs of braces"));
            }
            // globset refuses a malformed one too, and says why.
            let glob = GlobBuilder::new(dialect::glob(trimmed, body.contains('/')).as_deref().unwrap_or(trimmed))
                .literal_separator(true)
                .backslash_escape(true)
                .empty_alternates(true)
                .case_insensitive(!case_sensitive)
                .build()
                .map_err(|error| malformed(pattern, error.kind()))?;
            let (takes_back, directories_only) = (composed.starts_with('!'), body.ends_with('/'));
            rules.push(Rule { glob, takes_back, directories_only, by_character: OnceLock::new() });
        }
        let set = GlobSet::new(rules.iter().map(|rule| &rule.glob));
        Ok(Self { set: set.map_err(|error| malformed(&patterns.join(", "), error.kind()))?, rules })
    }

    /// Some glob selects paths, as opposed to taking them back.
    pub fn selects(&self) -> bool {
        self.rules.iter().any(|rule| !rule.takes_back)
    }

    /// `Some(true)` if the path is selected, `Some(false)` if it is taken back.
    pub fn decide(&self, relative: &[u8], is_directory: bool) -> Option<bool> {
        if self.rules.is_empty() {
            return None;
        }
        let applies = |rule: &&Rule| is_directory || !rule.directories_only;
        let rule = if relative.is_ascii() {
            let matches = self.set.matches_candidate(&Candidate::from_bytes(relative));
            matches.into_iter().rev().map(|index| &self.rules[index]).find(applies)
        } else {
            let text = String::from_utf8_lossy(relative).replace(std::path::MAIN_SEPARATOR, "/");
            let text: String = text.nfc().collect();
            self.rules.iter().rev().filter(applies).find(|rule| {
                match rule.by_character.get_or_init(|| by_character(&rule.glob)) {
                    Some(regex) => regex.is_match(&text),
                    None => rule.glob.compile_matcher().is_match(&text),
                }
            })
        };
        rule.map(|rule| !rule.takes_back)
    }
}

/// globset's regex, with its `\xNN` escapes read back as the characters that they spell.
fn by_character(glob: &Glob) -> Option<Regex> {
    let mut source = glob.regex().strip_prefix("(?-u)")?.as_bytes();
    let mut bytes = b"(?s)".to_vec();
    loop {
        source = match source {
            [b'\\', b'x', high, low, rest @ ..] => {
                bytes.push(u8::from_str_radix(std::str::from_utf8(&[*high, *low]).ok()?, 16).ok()?);
                rest
            }
            [b'\\', escaped, rest @ ..] => {
                bytes.extend([b'\\', *escaped]);
                rest
            }
            [byte, rest @ ..] => {
                bytes.push(*byte);
                rest
            }
            [] => return Regex::new(std::str::from_utf8(&bytes).ok()?).ok(),
        };
    }
}
