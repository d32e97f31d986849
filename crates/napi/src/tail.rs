//! Following a growing file.

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::tail::{self as core, Lines, Start};
use watchpoint_core::text::Encoding;

use crate::channel::Channel;
use crate::convert::{JsPath, Numbers, choose};

#[napi(object, object_to_js = false)]
pub struct TailInput {
    pub file: JsPath,
    /// Without one it starts at the end.
    pub offset: Option<f64>,
    pub encoding: Option<String>,
}

#[napi(object, object_from_js = false)]
pub struct LineBatch {
    /// Lines that each end in LF.
    pub text: JsPath,
    /// The offset after each line.
    pub ends: Numbers<f64>,
}

/// Each item is lines, or the offset at which reading goes on.
#[napi(catch_unwind)]
pub fn tail(input: TailInput) -> Result<Channel<Either<f64, LineBatch>>> {
    let TailInput { file, offset, encoding } = input;
    use Encoding::*;
    let encodings = [("utf8", Utf8), ("utf16le", Utf16Le), ("utf16be", Utf16Be), ("latin1", Latin1)];
    let encoding = encoding.map(|name| choose(&name.replace('-', ""), &encodings)).transpose()?;
    let lines = core::tail(file.0, offset.map_or(Start::End, |offset| Start::At(offset as u64)), encoding);
    Ok(Channel::new(lines, |lines| match lines {
        Lines::From(offset) => Either::A(offset as f64),
        Lines::Batch(text, ends) => {
            Either::B(LineBatch { text: JsPath(text), ends: Numbers(ends.into_iter().map(|end| end as f64).collect()) })
        }
    }))
}
