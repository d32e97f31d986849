//! Whether two files hold the same bytes, found by reading them side by side. It stops at the first difference.

use crate::error::{Context, Result};
use crate::hash::{Open, Reader};
use crate::progress::Meter;
use crate::stat::{Kind, Stat};
use crate::sys;

const ACTION: &str = "compare";

/// Fails if either file changes meanwhile. The meter counts the bytes of `a`.
pub fn open_files_are_equal(reader: &mut Reader, a: &Open, b: &Open, meter: &Meter) -> Result<bool> {
    let buffer = reader.buffer();
    let (a_buffer, b_buffer) = buffer.split_at_mut(buffer.len() / 2);
    let mut offset = 0;
    let is_equal = loop {
        meter.job.check()?;
        let a_count = sys::fill_at(a.file, a_buffer, offset).at(ACTION, a.path)?;
        let b_count = sys::fill_at(b.file, b_buffer, offset).at(ACTION, b.path)?;
        meter.advance(a.path, 0, a_count as u64);
        if a_buffer[..a_count] != b_buffer[..b_count] {
            break false;
        }
        if a_count < a_buffer.len() {
            break true;
        }
        offset += a_count as u64;
    };
    a.check_unchanged(ACTION)?;
    b.check_unchanged(ACTION)?;
    Ok(is_equal)
}

pub fn files_are_equal(reader: &mut Reader, a: &[u8], b: &[u8], meter: &Meter) -> Result<bool> {
    let ((a_file, a_stat), (b_file, b_stat)) = (sys::open_regular(ACTION, a)?, sys::open_regular(ACTION, b)?);
    let (a, b) = (Open { file: &a_file, stat: &a_stat, path: a }, Open { file: &b_file, stat: &b_stat, path: b });
    Ok(a_stat.size == b_stat.size && open_files_are_equal(reader, &a, &b, meter)?)
}

pub fn links_are_equal(a: &[u8], b: &[u8]) -> Result<bool> {
    let text = |link| sys::native_path(link).read_link().map(std::path::PathBuf::into_os_string).at(ACTION, link);
    Ok(text(a)? == text(b)?)
}

/// The bits of a mode that tell FIFOs, sockets and the two kinds of device apart.
pub fn type_bits(stat: &Stat) -> u32 {
    stat.mode & 0o170_000
}

pub fn have_same_type(a: &Stat, b: &Stat) -> bool {
    a.kind == b.kind && (a.kind != Kind::Other || type_bits(a) == type_bits(b))
}
