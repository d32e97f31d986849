//! Following a growing file.

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::tail::{self as core, Lines, Start};
use watchpoint_core::text::Encoding;

use crate::channel::Channel;
use crate::convert::{JsPath, Numbers, choose};

/// Without an offset it starts at the end. Each item is lines with the offset after each, or an offset alone.
#[napi(catch_unwind)]
pub fn tail(file: JsPath, offset: Option<f64>, encoding: Option<String>) -> Result<Channel> {
    use Encoding::*;
    let encodings = [("utf8", Utf8), ("utf16le", Utf16Le), ("utf16be", Utf16Be), ("latin1", Latin1)];
    let encoding = encoding.map(|name| choose(&name.replace('-', ""), &encodings)).transpose()?;
    let lines = core::tail(file.0, offset.map_or(Start::End, |offset| Start::At(offset as u64)), encoding);
    Ok(Channel::new(lines, |lines| match lines {
        Lines::From(offset) => Either::A(offset as f64),
        Lines::Batch(text, ends) => {
            Either::B((JsPath(text), Numbers(ends.into_iter().map(|end| end as f64).collect())))
        }
    }))
}
