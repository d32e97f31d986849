//! Checksum lists, as `b3sum`, `sha256sum` and BSD's tools write them and as editors then save them.

use super::digest::{Algorithm, Digest};
use crate::text;

#[derive(Debug, PartialEq)]
pub struct Listed {
    /// As written: relative paths are the caller's to resolve.
    pub path: Vec<u8>,
    pub digest: Digest,
    /// Only the tagged form says.
    pub algorithm: Option<Algorithm>,
}

#[derive(Debug, Default, PartialEq)]
pub struct List {
    pub entries: Vec<Listed>,
    /// The numbers, from 1, of lines that are neither a checksum, a `#` comment nor empty.
    pub malformed: Vec<u32>,
}

pub fn parse(file: &[u8]) -> List {
    let mut list = List::default();
    for (number, line) in (1..).zip(text::lines(file)) {
        let line = line.trim_ascii_start();
        match parse_line(line) {
            Some(entry) => list.entries.push(entry),
            None if line.is_empty() || line.starts_with(b"#") || line == b"\x1A" => {}
            None => list.malformed.push(number),
        }
    }
    list
}

fn parse_line(line: &[u8]) -> Option<Listed> {
    let (is_escaped, line) = line.strip_prefix(b"\\").map_or((false, line), |rest| (true, rest));
    let tags = [
        (&b"SHA256 ("[..], Algorithm::Sha256),
        (b"SHA2-256(", Algorithm::Sha256),
        (b"SHA256(", Algorithm::Sha256),
        (b"BLAKE3 (", Algorithm::Blake3),
    ];
    let tagged =
        tags.into_iter().find_map(|(tag, algorithm)| Some((line.strip_prefix(tag)?.trim_ascii_end(), algorithm)));
    let (hex, name) = match tagged {
        Some((rest, _)) => {
            let (name, hex) = rest.split_last_chunk::<64>()?;
            (hex, name.strip_suffix(b") = ").or(name.strip_suffix(b")= "))?)
        }
        None => match line.split_first_chunk::<64>()? {
            (hex, [b' ' | b'\t', b' ' | b'*', name @ ..] | [b' ' | b'\t', name @ ..]) => (hex, name),
            _ => return None,
        },
    };
    let path = if is_escaped { unescape(name)? } else { name.to_vec() };
    let digest = blake3::Hash::from_hex(hex).ok()?.into();
    (!path.is_empty() && !path.contains(&0)).then_some(Listed { path, digest, algorithm: tagged.map(|tag| tag.1) })
}

fn unescape(mut name: &[u8]) -> Option<Vec<u8>> {
    let mut path = Vec::new();
    loop {
        let (byte, rest) = match name {
            [b'\\', b'n', rest @ ..] => (b'\n', rest),
            [b'\\', b'r', rest @ ..] => (b'\r', rest),
            [b'\\', b'\\', rest @ ..] => (b'\\', rest),
            [b'\\', ..] => return None,
            [byte, rest @ ..] => (*byte, rest),
            [] => return Some(path),
        };
        path.push(byte);
        name = rest;
    }
}
