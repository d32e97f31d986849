//! Reading the names that rotation gives to files. Nothing here touches the disk.

use std::cmp::Ordering;

const COMPRESSED: [&[u8]; 7] = [b".gz", b".bz2", b".xz", b".zst", b".lz4", b".zip", b".Z"];

/// Whether `name` is like `app.log.1`, `app.log-20240131` or `app.2024-01-31.log`, for a log named `app.log`. A counter
/// before the extension must also pass `accepts_middle`.
pub fn is_rotation_of(log: &[u8], name: &[u8], accepts_middle: fn(&[u8]) -> bool) -> bool {
    let (stem, extension) = split_extension(log);
    let middle = strip_whole_prefix(stem, name).and_then(|rest| rest.strip_suffix(extension));
    strip_whole_prefix(log, name).is_some_and(is_counter)
        || middle.is_some_and(|middle| is_counter(middle) && accepts_middle(middle))
}

/// Orders two names that differ only in their number, and perhaps in a compressor's extension.
pub fn compare_numbers(a: &[u8], b: &[u8]) -> Ordering {
    let (a, b) = (without_compression(a), without_compression(b));
    a.len().cmp(&b.len()).then(a.cmp(b))
}

/// What follows `start` in `name`, unless that cuts a number in two: `worker10` is no rotation of `worker1`.
fn strip_whole_prefix<'a>(start: &[u8], name: &'a [u8]) -> Option<&'a [u8]> {
    let ends_in_digit = start.last().is_some_and(u8::is_ascii_digit);
    name.strip_prefix(start).filter(|rest| !(ends_in_digit && rest.first().is_some_and(u8::is_ascii_digit)))
}

/// A number, a date or a time, with its separators.
fn is_counter(text: &[u8]) -> bool {
    text.iter().any(u8::is_ascii_digit) && text.iter().all(|byte| byte.is_ascii_digit() || b".-_:TZ".contains(byte))
}

/// Whether a counter's digits begin with a year of this century, a month and a day. A worker's number, a port and a
/// process id are all shorter.
pub fn starts_with_date(counter: &[u8]) -> bool {
    let digits: Vec<u8> = counter.iter().copied().filter(u8::is_ascii_digit).collect();
    matches!(digits[..], [b'2', b'0', _, _, b'0'..=b'1', _, b'0'..=b'3', _, ..])
}

/// The name with each run of digits replaced by one `0`.
pub fn pattern(name: &[u8]) -> Vec<u8> {
    let mut pattern: Vec<u8> = name.iter().map(|&byte| if byte.is_ascii_digit() { b'0' } else { byte }).collect();
    pattern.dedup_by(|a, b| *a == b'0' && *b == b'0');
    pattern
}

pub fn without_compression(name: &[u8]) -> &[u8] {
    COMPRESSED.iter().find_map(|extension| name.strip_suffix(*extension)).unwrap_or(name)
}

/// The stem, and the extension with its dot.
pub fn split_extension(name: &[u8]) -> (&[u8], &[u8]) {
    name.split_at(name.iter().rposition(|&byte| byte == b'.').filter(|&at| at > 0).unwrap_or(name.len()))
}
