//! Working with paths, which in this crate are absolute byte strings: the OS's own bytes on Unix, and WTF-8 on Windows.
//!
//! The functions here split and join them, and convert them for the OS, for JavaScript and for a terminal, so that no
//! name is ever altered on the way. Only [`real`] and [`real_or_given`] touch the disk.

use std::borrow::Cow;
use std::fmt::Write;
use std::path::Path;

pub const SEPARATOR: u8 = std::path::MAIN_SEPARATOR as u8;

pub fn bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_encoded_bytes()
}

#[cfg(unix)]
pub fn os(path: &[u8]) -> Cow<'_, Path> {
    use std::os::unix::ffi::OsStrExt;
    Cow::Borrowed(Path::new(std::ffi::OsStr::from_bytes(path)))
}

#[cfg(windows)]
pub fn os(path: &[u8]) -> Cow<'_, Path> {
    use std::os::windows::ffi::OsStringExt;
    match std::str::from_utf8(path) {
        Ok(text) => Cow::Borrowed(Path::new(text)),
        Err(_) => Cow::Owned(std::ffi::OsString::from_wide(&to_utf16(path)).into()),
    }
}

/// The path as JavaScript holds it. A byte that is not UTF-8 becomes a lone surrogate, U+DC80 to U+DCFF.
pub fn to_utf16(mut path: &[u8]) -> Vec<u16> {
    let mut units = Vec::with_capacity(path.len());
    while let Some(chunk) = path.utf8_chunks().next() {
        units.extend(chunk.valid().encode_utf16());
        path = match &path[chunk.valid().len()..] {
            [0xED, high @ 0xA0..=0xBF, low @ 0x80..=0xBF, rest @ ..] if cfg!(windows) => {
                units.push(0xD000 | u16::from(high & 0x3F) << 6 | u16::from(low & 0x3F));
                rest
            }
            [byte, rest @ ..] => {
                units.push(0xDC00 | u16::from(*byte));
                rest
            }
            [] => break,
        };
    }
    units
}

/// The inverse of [`to_utf16`].
pub fn from_utf16(units: &[u16]) -> Vec<u8> {
    if units.iter().fold(0, |all, unit| all | unit) < 0x80 {
        return units.iter().map(|&unit| unit as u8).collect();
    }
    let mut path = Vec::with_capacity(units.len());
    for decoded in char::decode_utf16(units.iter().copied()) {
        match decoded.map_err(|error| error.unpaired_surrogate()) {
            Ok(ascii) if ascii.is_ascii() => path.push(ascii as u8),
            Ok(other) => path.extend_from_slice(other.encode_utf8(&mut [0; 4]).as_bytes()),
            Err(unit) if cfg!(windows) => {
                path.extend([0xED, 0x80 | (unit >> 6) as u8 & 0x3F, 0x80 | unit as u8 & 0x3F])
            }
            Err(unit @ 0xDC80..=0xDCFF) => path.push(unit as u8),
            Err(_) => path.extend_from_slice("\u{FFFD}".as_bytes()),
        }
    }
    path
}

/// The path as text for a terminal: control characters, direction overrides and stray bytes are escaped.
pub fn display(path: &[u8]) -> String {
    let mut text = String::with_capacity(path.len());
    for chunk in path.utf8_chunks() {
        for character in chunk.valid().chars() {
            let _ = match character {
                '\n' | '\r' | '\t' => write!(text, "{}", character.escape_default()),
                '\0'..='\x1F' | '\x7F' => write!(text, "\\x{:02x}", character as u32),
                '\u{80}'..='\u{9F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' => {
                    write!(text, "\\u{:04x}", character as u32)
                }
                _ => text.write_char(character),
            };
        }
        for byte in chunk.invalid() {
            let _ = write!(text, "\\x{byte:02x}");
        }
    }
    text
}

pub fn push(path: &mut Vec<u8>, name: &[u8]) {
    if !name.is_empty() && path.last() != Some(&SEPARATOR) {
        path.push(SEPARATOR);
    }
    path.extend_from_slice(name);
}

pub fn join(directory: &[u8], name: &[u8]) -> Vec<u8> {
    let mut path = Vec::with_capacity(directory.len() + name.len() + 1);
    path.extend_from_slice(directory);
    push(&mut path, name);
    path
}

/// The directory and the last name. The top of a file system is its own directory, with an empty name.
pub fn split(path: &[u8]) -> (&[u8], &[u8]) {
    let Some(at) = path.iter().rposition(|&byte| byte == SEPARATOR) else { return (&[], path) };
    let is_top = at == 0 || cfg!(windows) && path[at - 1] == b':';
    (&path[..at + usize::from(is_top)], &path[at + 1..])
}

/// What follows `directory` in `path`: empty for the directory itself, `None` for a path outside it.
pub fn below<'a>(directory: &[u8], path: &'a [u8]) -> Option<&'a [u8]> {
    match path.strip_prefix(directory)? {
        [SEPARATOR, rest @ ..] => Some(rest),
        rest => (rest.is_empty() || directory.last() == Some(&SEPARATOR)).then_some(rest),
    }
}

/// Whether the two are the same path, or one lies below the other.
pub fn overlap(a: &[u8], b: &[u8]) -> bool {
    below(a, b).or(below(b, a)).is_some()
}

/// It has a star or a choice in braces, which names hardly ever do.
pub fn looks_like_glob(path: &[u8]) -> bool {
    path.contains(&b'*') || b"{,}".iter().all(|byte| path.contains(byte))
}

pub fn names(relative: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    relative.split(|&byte| byte == SEPARATOR).filter(|name| !name.is_empty())
}

/// The path with every link resolved.
pub fn real(path: &[u8]) -> std::io::Result<Vec<u8>> {
    Ok(bytes(&std::fs::canonicalize(os(path))?).to_vec())
}

/// Like [`real`], but a path that can't be resolved stays as it is.
pub fn real_or_given(path: &[u8]) -> Vec<u8> {
    real(path).unwrap_or_else(|_| path.to_vec())
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #[test]
        #[cfg(unix)]
        fn any_bytes_survive_javascript(path: Vec<u8>) {
            assert_eq!(from_utf16(&to_utf16(&path)), path);
        }

        #[test]
        #[cfg(windows)]
        fn any_units_survive_the_core(units: Vec<u16>) {
            assert_eq!(to_utf16(&from_utf16(&units)), units);
        }

        #[test]
        fn nothing_displayed_is_a_control_character(path: Vec<u8>) {
            assert!(!display(&path).chars().any(char::is_control));
        }
    }

    #[test]
    #[cfg(unix)]
    fn below_respects_name_boundaries() {
        assert_eq!(below(b"/a", b"/a/b"), Some(&b"b"[..]));
        assert_eq!(below(b"/", b"/a"), Some(&b"a"[..]));
        assert_eq!(below(b"/a", b"/a"), Some(&b""[..]));
        assert_eq!(below(b"/a", b"/ab"), None);
    }
}
