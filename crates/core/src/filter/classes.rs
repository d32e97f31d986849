//! Reading a bracket expression, such as `[!a-z[:digit:]]`. Globs and `.gitignore` files spell them alike.

use std::ops::RangeInclusive;

pub struct Bracketed {
    /// As they were written, so one may run backwards.
    pub ranges: Vec<RangeInclusive<char>>,
    pub is_negated: bool,
}

/// Removes the first character of `rest`, and returns it.
pub fn take(rest: &mut &str) -> Option<char> {
    let mut characters = rest.chars();
    let first = characters.next()?;
    *rest = characters.as_str();
    Some(first)
}

/// Reads a class from after its `[` to after its `]`. A failure says what is wrong.
pub fn read(rest: &mut &str) -> Result<Bracketed, &'static str> {
    let is_negated = rest.starts_with(['!', '^']) && take(rest).is_some();
    let mut ranges = Vec::new();
    // A `]` that comes first is a member.
    while ranges.is_empty() || !rest.starts_with(']') {
        let named = rest.strip_prefix("[:").and_then(|inner| inner.split_once(']'));
        if let Some((name, after)) = named.and_then(|(name, after)| Some((name.strip_suffix(':')?, after))) {
            let is_member = named_class(name).ok_or("it names an unknown POSIX class")?;
            ranges.extend(('\0'..='\x7F').filter(is_member).map(|member| member..=member));
            *rest = after;
            continue;
        }
        let low = member(rest)?;
        let is_range = rest.starts_with('-') && !rest.starts_with("-]") && take(rest).is_some();
        ranges.push(low..=if is_range { member(rest)? } else { low });
    }
    take(rest);
    Ok(Bracketed { ranges, is_negated })
}

fn member(rest: &mut &str) -> Result<char, &'static str> {
    let unescaped = take(rest).and_then(|first| if first == '\\' { take(rest) } else { Some(first) });
    unescaped.ok_or("a class is never closed; write \\[ for the character")
}

fn named_class(name: &str) -> Option<fn(&char) -> bool> {
    Some(match name {
        "alnum" => char::is_ascii_alphanumeric,
        "alpha" => char::is_ascii_alphabetic,
        "ascii" => char::is_ascii,
        "blank" => |character| matches!(character, ' ' | '\t'),
        "cntrl" => char::is_ascii_control,
        "digit" => char::is_ascii_digit,
        "graph" => char::is_ascii_graphic,
        "lower" => char::is_ascii_lowercase,
        "print" => |character| !character.is_ascii_control(),
        "punct" => char::is_ascii_punctuation,
        "space" => |character| matches!(character, ' ' | '\t' | '\n' | '\r'),
        "upper" => char::is_ascii_uppercase,
        "word" => |character| character.is_ascii_alphanumeric() || *character == '_',
        "xdigit" => char::is_ascii_hexdigit,
        _ => return None,
    })
}
