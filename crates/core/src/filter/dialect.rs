//! Respelling patterns, where the `globset` and `ignore` crates would read them otherwise than git and shells do.
//!
//! A class allows escapes and never matches `/`. Git also has no `{a,b}`, and takes any run of stars for two.

use std::collections::BTreeSet;

/// Bytes as text, with a private-use character for each that is not UTF-8, so that they stay distinct.
pub fn as_text(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().filter_map(|&byte| char::from_u32(0xF700 + u32::from(byte))));
    }
    text
}

/// A glob of `include` or `ignore`, made to start at the root. `None` if it is malformed.
pub fn glob(mut rest: &str, has_slash: bool) -> Option<String> {
    let mut glob = String::from(if has_slash { "" } else { "**/" });
    while let Some(character) = take(&mut rest) {
        match character {
            '\\' => glob.extend(['\\', take(&mut rest)?]),
            '[' => glob.push_str(&class(&mut rest, false)?),
            '*' if rest.starts_with('*') => {
                rest = rest.trim_start_matches('*');
                // Only as a whole segment does it cross others by itself.
                let starts_segment = glob.is_empty() || glob.ends_with(['/', '{', ',']);
                let is_whole = starts_segment && (rest.is_empty() || rest.starts_with('/'));
                glob.push_str(if is_whole || !has_slash { "**" } else { "{*,*/**/*}" });
            }
            _ => glob.push(character),
        }
    }
    Some(glob)
}

/// `None` for a comment, and for a malformed pattern, which in git matches nothing.
pub fn gitignore_line(line: &str) -> Option<String> {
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
            '[' => glob.push_str(&class(&mut rest, true)?),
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

fn take(rest: &mut &str) -> Option<char> {
    let mut characters = rest.chars();
    let first = characters.next()?;
    *rest = characters.as_str();
    Some(first)
}

/// Reads a class from after its `[`, and spells it without escapes. To git, `[z-a]` is `[z]`.
fn class(rest: &mut &str, allows_backward: bool) -> Option<String> {
    let is_negated = rest.starts_with(['!', '^']) && take(rest).is_some();
    let unescaped = |rest: &mut &str| take(rest).and_then(|first| if first == '\\' { take(rest) } else { Some(first) });
    let (mut ascii, mut beyond, mut is_first) = (BTreeSet::new(), String::new(), true);
    while std::mem::take(&mut is_first) || !rest.starts_with(']') {
        let named = rest.strip_prefix("[:").and_then(|inner| inner.split_once(']'));
        if let Some((name, after)) = named.and_then(|(name, after)| Some((name.strip_suffix(':')?, after))) {
            ascii.extend(('\0'..='\x7F').filter(named_class(name)?));
            *rest = after;
            continue;
        }
        let low = unescaped(rest)?;
        let is_range = rest.starts_with('-') && !rest.starts_with("-]") && take(rest).is_some();
        let high =
            if is_range { unescaped(rest).filter(|&high| allows_backward || low <= high)?.max(low) } else { low };
        ascii.extend(low..=high.min('\x7F'));
        if !high.is_ascii() {
            beyond.extend([low.max('\u{80}'), '-', high]);
        }
    }
    take(rest);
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

fn named_class(name: &str) -> Option<fn(&char) -> bool> {
    Some(match name {
        "alnum" => char::is_ascii_alphanumeric,
        "alpha" => char::is_ascii_alphabetic,
        "blank" => |character| matches!(character, ' ' | '\t'),
        "cntrl" => char::is_ascii_control,
        "digit" => char::is_ascii_digit,
        "graph" => char::is_ascii_graphic,
        "lower" => char::is_ascii_lowercase,
        "print" => |character| !character.is_ascii_control(),
        "punct" => char::is_ascii_punctuation,
        "space" => |character| matches!(character, ' ' | '\t' | '\n' | '\r'),
        "upper" => char::is_ascii_uppercase,
        "xdigit" => char::is_ascii_hexdigit,
        _ => return None,
    })
}
