//! One line of a checksum list.
//!
//! The GNU form is `<hex>  <name>`, with `*` for the second space in binary mode, or with one space alone. The tagged
//! form is `SHA256 (<name>) = <hex>`, from which OpenSSL leaves out two spaces. In both, a leading backslash says that
//! the name has `\\`, `\n` or `\r` escapes.

use std::borrow::Cow;

use crate::hash::digest::{Algorithm, Digest};

/// No system has paths that are this long, so a longer line is malformed.
const LONGEST_LINE: usize = 128 << 10;

#[derive(Debug, PartialEq)]
pub struct Entry<'a> {
    /// As written, but unescaped. It may be relative.
    pub name: Cow<'a, [u8]>,
    pub digest: Digest,
    /// Only the tagged form names its algorithm.
    pub algorithm: Option<Algorithm>,
}

/// Why a line can't be checked.
#[derive(Debug, PartialEq)]
pub enum Fault {
    Malformed,
    /// It is well formed, but its tag or its length is that of an algorithm which is not on offer.
    Unsupported(String),
}

/// `None` for an empty line, a `#` comment, or the Ctrl-Z with which DOS tools end a file.
pub fn parse_line(line: &[u8]) -> Option<Result<Entry<'_>, Fault>> {
    let line = line.trim_ascii_start();
    let is_blank = line.is_empty() || line.starts_with(b"#") || line == b"\x1A";
    (!is_blank).then(|| parse_entry(line))
}

fn parse_entry(line: &[u8]) -> Result<Entry<'_>, Fault> {
    if line.len() > LONGEST_LINE {
        return Err(Fault::Malformed);
    }
    let after_backslash = line.strip_prefix(b"\\");
    let line = after_backslash.unwrap_or(line);
    let fields = split_gnu(line).or_else(|| split_tagged(line)).ok_or(Fault::Malformed)?;
    let digest = Digest::from_hex(fields.hex).ok_or(Fault::Malformed)?;
    let algorithm = fields.tag.map(algorithm_of_tag).transpose()?;
    let fits = |algorithm: Algorithm| algorithm.digest_length() == digest.len();
    match (algorithm, digest.len()) {
        (Some(named), _) if fits(named) => {}
        (None, _) if Algorithm::ALL.into_iter().any(fits) => {}
        (None, 28) => return Err(Fault::Unsupported("SHA-224".into())),
        (None, 48) => return Err(Fault::Unsupported("SHA-384".into())),
        _ => return Err(Fault::Malformed),
    }
    let name = match after_backslash {
        Some(_) => Cow::Owned(unescape(fields.name).ok_or(Fault::Malformed)?),
        None => Cow::Borrowed(fields.name),
    };
    if name.is_empty() || name.contains(&0) {
        return Err(Fault::Malformed);
    }
    Ok(Entry { name, digest, algorithm })
}

struct Fields<'a> {
    tag: Option<&'a [u8]>,
    name: &'a [u8],
    hex: &'a [u8],
}

fn split_gnu(line: &[u8]) -> Option<Fields<'_>> {
    let (hex, rest) = line.split_at(line.iter().take_while(|byte| byte.is_ascii_hexdigit()).count());
    match rest {
        [b' ' | b'\t', b' ' | b'*', name @ ..] | [b' ' | b'\t', name @ ..] => Some(Fields { tag: None, name, hex }),
        _ => None,
    }
}

fn split_tagged(line: &[u8]) -> Option<Fields<'_>> {
    let line = line.trim_ascii_end();
    let (tag, rest) =
        line.split_at(line.iter().take_while(|&&byte| byte.is_ascii_alphanumeric() || byte == b'-').count());
    let rest = rest.trim_ascii_start().strip_prefix(b"(")?;
    let (rest, hex) = rest.split_at(rest.iter().rposition(|byte| !byte.is_ascii_hexdigit())? + 1);
    let name = rest.trim_ascii_end().strip_suffix(b"=")?.trim_ascii_end().strip_suffix(b")")?;
    (1..=16).contains(&tag.len()).then_some(Fields { tag: Some(tag), name, hex })
}

fn algorithm_of_tag(tag: &[u8]) -> Result<Algorithm, Fault> {
    match tag.to_ascii_uppercase().as_slice() {
        b"BLAKE3" => Ok(Algorithm::Blake3),
        b"SHA256" | b"SHA-256" | b"SHA2-256" => Ok(Algorithm::Sha256),
        b"SHA512" | b"SHA-512" | b"SHA2-512" => Ok(Algorithm::Sha512),
        b"SHA1" | b"SHA-1" => Ok(Algorithm::Sha1),
        b"MD5" => Ok(Algorithm::Md5),
        _ => Err(Fault::Unsupported(String::from_utf8_lossy(tag).into_owned())),
    }
}

fn unescape(mut escaped: &[u8]) -> Option<Vec<u8>> {
    let mut name = Vec::new();
    loop {
        let (byte, rest) = match escaped {
            [b'\\', b'n', rest @ ..] => (b'\n', rest),
            [b'\\', b'r', rest @ ..] => (b'\r', rest),
            [b'\\', b'\\', rest @ ..] => (b'\\', rest),
            [b'\\', ..] => return None,
            [byte, rest @ ..] => (*byte, rest),
            [] => return Some(name),
        };
        name.push(byte);
        escaped = rest;
    }
}

/// A line in the GNU form, with its LF. Windows' separators become `/`, so that the list works on any system.
pub fn format_line(hex: &str, name: &[u8]) -> Vec<u8> {
    let mut line = [hex.as_bytes(), b"  "].concat();
    for &byte in name {
        match byte {
            b'\\' if cfg!(windows) => line.push(b'/'),
            b'\\' => line.extend_from_slice(br"\\"),
            b'\n' => line.extend_from_slice(br"\n"),
            b'\r' => line.extend_from_slice(br"\r"),
            other => line.push(other),
        }
    }
    let has_escapes = line.len() > hex.len() + 2 + name.len();
    if has_escapes {
        line.insert(0, b'\\');
    }
    line.push(b'\n');
    line
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #[test]
        #[cfg(unix)]
        fn any_name_is_read_as_it_was_written(name in proptest::collection::vec(1..=255u8, 1..40)) {
            let line = format_line(&"ab".repeat(32), &name);
            let entry = parse_line(line.strip_suffix(b"\n").unwrap()).unwrap().unwrap();
            assert_eq!(*entry.name, name);
        }

        #[test]
        fn no_line_causes_a_panic(line in r"\\?(MD5|[a-f0-9]{0,34})[ (*]{0,2}.{0,3}[)= ]{0,4}[a-f0-9]{0,34}") {
            parse_line(line.as_bytes());
        }
    }
}
