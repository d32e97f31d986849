//! Respelling the patterns of an ignore file, where the `ignore` crate would read them otherwise than git does.
//!
//! In git, a class allows escapes and never matches `/`, braces are plain text, and any run of stars counts as two.

use std::collections::BTreeSet;

use crate::filter::classes::{self, take};

/// Bytes as text, with a private-use character for each that is not UTF-8, so that they stay distinct.
pub fn as_text(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().filter_map(|&byte| char::from_u32(0xF700 + u32::from(byte))));
    }
    text
}

/// `None` for a comment, and for a malformed pattern, which in git matches nothing.
pub fn respell(line: &str) -> Option<String> {
    let (sign, pattern) = match line.chars().next()? {
        '#' => return None,
        '!' => line.split_at(1),
        _ => ("", line),
    };
    let (mut glob, mut rest) = (String::new(), pattern);
    while let Some(character) = take(&mut rest) {
        match character {
            '\\' if rest.trim_end_matches(' ') == "/" => return None,
            '\\' => glob.extend(['\\', take(&mut rest)?]),
            '{' | '}' => glob.extend(['\\', character]),
            '*' if rest.starts_with('*') => {
                rest = rest.trim_start_matches('*');
                glob.push_str("**");
            }
            '[' => glob.push_str(&class(&mut rest)?),
            _ => glob.push(character),
        }
    }
    // A class may have gained or lost a slash, which must not change where the pattern applies.
    let is_anchored =
        |text: &str| text.trim_end_matches(' ').rsplit_once('/').is_some_and(|(a, b)| a.contains('/') || !b.is_empty());
    let start = match (is_anchored(pattern), is_anchored(&glob)) {
        (false, true) => "**/",
        (true, false) => "/",
        _ => "",
    };
    Some([sign, start, &glob].concat())
}

/// Reads a class from after its `[`, and spells it without escapes.
fn class(rest: &mut &str) -> Option<String> {
    let classes::Bracketed { ranges, is_negated } = classes::read(rest).ok()?;
    let (mut ascii, mut beyond) = (BTreeSet::new(), String::new());
    for range in ranges {
        // To git, `[z-a]` is `[z]`.
        let (low, high) = (*range.start(), *range.end().max(range.start()));
        ascii.extend(low..=high.min('\x7F'));
        if !high.is_ascii() {
            beyond.extend([low.max('\u{80}'), '-', high]);
        }
    }
    if is_negated {
        ascii.insert('/')
    } else {
        ascii.remove(&'/')
    };
    // `]` can only come first and `-` last. No name has a NUL, which keeps `!` from coming first.
    let first = if ascii.remove(&']') { ']' } else { '\0' };
    let last = if ascii.remove(&'-') { "-" } else { "" };
    Some(format!("[{}{first}{}{beyond}{last}]", if is_negated { "!" } else { "" }, String::from_iter(ascii)))
}
